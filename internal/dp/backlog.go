package dp

import (
	"iter"
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// backlog merges changes that wait for a consumer, so that a slow one costs no more
// memory than the records themselves.
type backlog struct {
	participants map[rtps.GUIDPrefix]topictree.Participant
	endpoints    map[rtps.GUID]topictree.Endpoint
	removed      map[rtps.GUID]struct{}
	// unseen holds the waiting records that the consumer does not have in any version.
	unseen map[rtps.GUID]struct{}
}

func newBacklog() backlog {
	return backlog{
		participants: map[rtps.GUIDPrefix]topictree.Participant{},
		endpoints:    map[rtps.GUID]topictree.Endpoint{},
		removed:      map[rtps.GUID]struct{}{},
		unseen:       map[rtps.GUID]struct{}{},
	}
}

// add merges d, and applies it to known, which lists the records after all earlier changes.
func (b *backlog) add(d topictree.Delta, known Inventory) {
	put := func(guid rtps.GUID, fingerprint uint64) *holding {
		_, present := known.get(guid)
		if _, removed := b.removed[guid]; !present && !removed {
			b.unseen[guid] = struct{}{}
		}
		delete(b.removed, guid)
		return known.set(guid, fingerprint)
	}
	for _, p := range d.Participants {
		h := put(p.Prefix.GUID(), p.Fingerprint())
		h.agent, h.external = p.Agent, !CanBeOrphan(p)
		b.participants[p.Prefix] = p
	}
	for _, e := range d.Endpoints {
		put(e.GUID, e.Fingerprint())
		b.endpoints[e.GUID] = e
	}
	for _, guid := range d.Removed {
		if _, present := known.get(guid); !present {
			continue
		}
		if guid.IsParticipant() {
			for entity := range known[guid.Prefix].fingerprints {
				b.drop(rtps.GUID{Prefix: guid.Prefix, Entity: entity})
			}
			delete(b.participants, guid.Prefix)
		} else {
			b.drop(guid)
		}
		known.remove(guid)
	}
}

func (b *backlog) drop(guid rtps.GUID) {
	if _, unseen := b.unseen[guid]; !unseen {
		b.removed[guid] = struct{}{}
	}
	delete(b.unseen, guid)
	delete(b.endpoints, guid)
}

func (b *backlog) take() topictree.Delta {
	if len(b.participants)+len(b.endpoints)+len(b.removed) == 0 {
		return topictree.Delta{}
	}
	d := topictree.Delta{
		Participants: collect(maps.Values(b.participants), len(b.participants)),
		Endpoints:    collect(maps.Values(b.endpoints), len(b.endpoints)),
		Removed:      collect(maps.Keys(b.removed), len(b.removed)),
	}
	Sort(d)
	*b = newBacklog()
	return d
}

func collect[T any](items iter.Seq[T], count int) []T {
	return slices.AppendSeq(slices.Grow([]T(nil), count), items)
}

// Sort orders each list of a delta by GUID, with removed participants last.
func Sort(d topictree.Delta) {
	slices.SortFunc(d.Participants, func(a, b topictree.Participant) int { return a.Prefix.Compare(b.Prefix) })
	slices.SortFunc(d.Endpoints, func(a, b topictree.Endpoint) int { return a.GUID.Compare(b.GUID) })
	slices.SortFunc(d.Removed, func(a, b rtps.GUID) int {
		switch {
		case a.IsParticipant() == b.IsParticipant():
			return a.Compare(b)
		case a.IsParticipant():
			return 1
		}
		return -1
	})
}

// Append adds the lists of more to those of d.
func Append(d *topictree.Delta, more topictree.Delta) {
	d.Participants = append(d.Participants, more.Participants...)
	d.Endpoints = append(d.Endpoints, more.Endpoints...)
	d.Removed = append(d.Removed, more.Removed...)
}
