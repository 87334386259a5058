package topictree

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
	for ; len(s.rest) > 0 && d.Len() < records; s.rest = s.rest[1:] {
		d.Participants = append(d.Participants, s.rest[0].record)
		for _, e := range s.rest[0].endpoints {
			d.Endpoints = append(d.Endpoints, e.record())
		}
	}
	if len(s.rest) == 0 {
		s.rest = nil
	}
	return d
}
