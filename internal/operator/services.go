package operator

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/diagnose"
)

// foldedNode sums up the built-in services of a ROS 2 node.
type foldedNode struct {
	nodeKey
	services         map[string]bool
	writers, readers int
	health           rest.Condition
}

type nodeKey struct {
	name   string
	domain uint32
	tag    rest.Name
	scope  string
}

// foldServices takes the built-in services out of a list of topics. It leaves those with a conflict,
// and those that the prefix singles out by going past their node's name.
func foldServices(topics []rest.Topic, prefix string) (kept []rest.Topic, nodes []foldedNode) {
	listed := map[string]bool{}
	for _, t := range topics {
		listed[string(t.Name)] = true
	}
	byKey := map[nodeKey]foldedNode{}
	for _, t := range topics {
		node, builtin := diagnose.BuiltinService(string(t.Name), func(name string) bool { return listed[name] })
		h := t.Health
		if !builtin || h.Conflicts > 0 || strings.Contains(prefix, node+"/") {
			kept = append(kept, t)
			continue
		}
		key := nodeKey{node, t.Domain, t.Tag, t.Scope}
		n, known := byKey[key]
		if !known {
			n = foldedNode{nodeKey: key, services: map[string]bool{}}
		}
		n.services[rest.ROSNameOf(t.Name).Name], n.writers, n.readers = true, n.writers+t.Writers, n.readers+t.Readers
		n.health = rest.Condition{
			FanOut: max(n.health.FanOut, h.FanOut), IntroduceMillis: max(n.health.IntroduceMillis, h.IntroduceMillis),
			Unmatched: n.health.Unmatched + h.Unmatched, Drained: n.health.Drained + h.Drained, Confined: n.health.Confined + h.Confined,
			ChurnPerMinute: n.health.ChurnPerMinute + h.ChurnPerMinute, Damped: n.health.Damped || h.Damped, Estimated: n.health.Estimated || h.Estimated,
		}
		byKey[key] = n
	}
	return kept, slices.SortedFunc(maps.Values(byKey), func(a, b foldedNode) int {
		return cmp.Or(cmp.Compare(a.name, b.name), cmp.Compare(a.domain, b.domain), cmp.Compare(a.tag, b.tag), cmp.Compare(a.scope, b.scope))
	})
}

func nodeRows(nodes []foldedNode) (rows [][]string) {
	for _, n := range nodes {
		notes := flagged("ROS node's "+count(len(n.services), "built-in service")+" (--all lists them)", scopeNote(n.scope))
		rows = append(rows, healthRow(n.name, space(n.domain, n.tag), n.writers, n.readers, n.health, notes))
	}
	return rows
}
