package topictree

import "slices"

// Snapshot has the records of a tree as they were, however the tree has changed since.
// The zero value is empty.
type Snapshot struct {
	rest []snapshotEntry
}

type snapshotEntry struct {
	record    Participant
	endpoints []*endpoint
}

// Snapshot copies the participants' records, and only a pointer for each endpoint.
func (t *Tree) Snapshot() Snapshot {
	entries, all := make([]snapshotEntry, len(t.order)), make([]*endpoint, 0, t.endpoints)
	for i, p := range t.order {
		all = append(all, p.endpoints...)
		entries[i] = snapshotEntry{p.Participant, all[len(all)-len(p.endpoints):]}
	}
	return Snapshot{entries}
}

// Next takes out whole participants, until it has that many records or none is left. It counts as reading the tree.
func (s *Snapshot) Next(records int) (d Delta) {
	participants, endpoints := 0, 0
	for ; participants < len(s.rest) && participants+endpoints < records; participants++ {
		endpoints += len(s.rest[participants].endpoints)
	}
	d.Endpoints = slices.Grow(d.Endpoints, endpoints)
	for _, p := range s.rest[:participants] {
		d.Participants = append(d.Participants, p.record)
		for _, e := range p.endpoints {
			d.Endpoints = append(d.Endpoints, e.record())
		}
	}
	s.rest = s.rest[participants:]
	if len(s.rest) == 0 {
		s.rest = nil
	}
	return d
}
