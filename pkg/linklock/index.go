package linklock

import (
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// multimap keeps no key without a value.
type multimap[K, V comparable] map[K][]V

func (m multimap[K, V]) add(key K, value V) { m[key] = append(m[key], value) }

func (m multimap[K, V]) remove(key K, value V) {
	if m[key] = slices.DeleteFunc(m[key], func(v V) bool { return v == value }); len(m[key]) == 0 {
		delete(m, key)
	}
}

func (m multimap[K, V]) addUnder(keys []K, value V) {
	for _, key := range keys {
		m.add(key, value)
	}
}

func (m multimap[K, V]) removeUnder(keys []K, value V) {
	for _, key := range keys {
		m.remove(key, value)
	}
}

// without returns the items that are not dropped. It copies only if there are any that are.
func without[T any](items []T, drop func(T) bool) []T {
	i := slices.IndexFunc(items, drop)
	if i < 0 {
		return items
	}
	return append(slices.Clone(items[:i]), slices.DeleteFunc(slices.Clone(items[i+1:]), drop)...)
}

func inOrder[V any](m map[string]V) []V {
	values := make([]V, 0, len(m))
	for _, key := range slices.Sorted(maps.Keys(m)) {
		values = append(values, m[key])
	}
	return values
}

func distinct(names []string) []string { return slices.Compact(slices.Sorted(slices.Values(names))) }

func distinctPrefixes(prefixes []rtps.GUIDPrefix) []rtps.GUIDPrefix {
	return slices.Compact(slices.SortedFunc(slices.Values(prefixes), rtps.GUIDPrefix.Compare))
}

// selector is one entry of a hold. Exactly one field is set.
type selector struct {
	topic, agent, app string
	participant       rtps.GUIDPrefix
	// stock stands for all stock participants, of which a hold takes those at its addresses.
	stock bool
}

func selectorsOf(h topictree.Hold) []selector {
	var selectors []selector
	for _, t := range h.Topics {
		selectors = append(selectors, selector{topic: t.Name})
	}
	for _, prefix := range h.Participants {
		selectors = append(selectors, selector{participant: prefix})
	}
	for _, agent := range h.Agents {
		selectors = append(selectors, selector{agent: agent})
	}
	for _, app := range h.Apps {
		selectors = append(selectors, selector{app: app.Name})
	}
	if len(h.Addresses) > 0 {
		selectors = append(selectors, selector{stock: true})
	}
	return selectors
}

// holdIndex finds the drains that hold an endpoint without visiting the others.
type holdIndex multimap[selector, *Drain]

// anyApp is the key of all drains that hold applications. Trying them is cheaper than reading a participant's names.
var anyApp = selector{app: "@"}

func keysOf(d *Drain) []selector {
	if len(d.Hold.Apps) == 0 {
		return selectorsOf(d.Hold)
	}
	return append(selectorsOf(d.Hold), anyApp)
}

func (x holdIndex) add(d *Drain) {
	multimap[selector, *Drain](x).addUnder(keysOf(d), d)
}

func (x holdIndex) remove(d *Drain) {
	multimap[selector, *Drain](x).removeUnder(keysOf(d), d)
}

// holders may list a drain more than once.
func (x holdIndex) holders(p topictree.Participant, e topictree.Endpoint) []*Drain {
	if len(x) == 0 {
		return nil
	}
	found := slices.Concat(x[selector{topic: e.Topic}], x[selector{participant: p.Prefix}], x[selector{agent: p.Agent}], x[anyApp])
	if p.External {
		found = append(found, x[selector{stock: true}]...)
	}
	return slices.DeleteFunc(found, func(d *Drain) bool { return !d.Hold.Selects(p, e) })
}
