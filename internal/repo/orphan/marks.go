package orphan

import (
	"errors"
	"fmt"
	"maps"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Facts is what a node knows of participants and their agents.
type Facts struct {
	Tree       *topictree.Tree
	Absences   *Absences
	Departures *Departures
	// Live reports whether an agent has resynchronised.
	Live func(agent string) bool
}

// orphaned reports whether a participant of a view needs adopting. One that the tree lacks
// does too: the view keeps it only because its agent may still return.
func (f Facts) orphaned(prefix rtps.GUIDPrefix) bool {
	if p, present := f.Tree.Participant(prefix); present {
		return f.Absences.IsOrphan(p)
	}
	return f.Absences.calm && !f.Departures.saidGoodbye(prefix)
}

// attended reports whether the repository has the word of a participant's agent on it, be that a goodbye.
func (f Facts) attended(prefix rtps.GUIDPrefix) bool {
	if p, present := f.Tree.Participant(prefix); present {
		return f.Live(p.Agent)
	}
	return f.Departures.saidGoodbye(prefix)
}

// vouched reports whether a record's removal from a view rests on more than its agent's silence.
func (f Facts) vouched(guid rtps.GUID) bool {
	_, released := f.Tree.Fingerprint(guid)
	_, present := f.Tree.Participant(guid.Prefix)
	return released || f.attended(guid.Prefix) || present && f.Departures.droppedEndpoints(guid.Prefix)
}

// Marks follows what one session's agent takes for orphans. The zero value is ready.
type Marks struct {
	// waiting holds the participants that the agent waits to hear are attended: true for
	// those that it has as orphaned, and false for those that it has only adopted.
	waiting map[rtps.GUIDPrefix]bool
	// claimed is what the agent says that it has adopted, and adopted what the leader was told of it.
	claimed, adopted dp.Prefixes
	// scanned is set while every orphan in the view is marked.
	scanned bool
}

// Take reads what an agent's update says of orphans.
func (m *Marks) Take(u *ttirv1.Update) error {
	marked, markedErr := dp.DecodePrefixes(u.GetOrphaned())
	claimed, claimedErr := dp.DecodePrefixes(u.GetAdopted().GetPrefixes())
	if err := errors.Join(markedErr, claimedErr); err != nil {
		return err
	}
	if len(claimed) > dp.MaxAdopted {
		return fmt.Errorf("an agent adopts %d participants, over the limit of %d", len(claimed), dp.MaxAdopted)
	}
	if m.waiting == nil || u.GetSynced() {
		m.waiting = marked
		for prefix := range m.claimed {
			m.await(prefix)
		}
	}
	if u.GetAdopted() == nil {
		return nil
	}
	for prefix := range claimed {
		if !m.claimed[prefix] {
			m.await(prefix)
		}
	}
	maps.DeleteFunc(m.waiting, func(prefix rtps.GUIDPrefix, isMarked bool) bool { return !isMarked && !claimed[prefix] })
	m.claimed = claimed
	return nil
}

func (m *Marks) await(prefix rtps.GUIDPrefix) {
	if !m.waiting[prefix] {
		m.waiting[prefix] = false
	}
}

// Rescan makes the next Collect look for orphans in the whole view.
func (m *Marks) Rescan() { m.scanned = false }

// Waiting reports whether Collect may have news when an agent or a participant returns.
func (m *Marks) Waiting() bool { return len(m.waiting) > 0 }

// Collect returns what the agent must hear with the changes that its view has just given. While the view has
// more, nobody is attended: the agent would believe the repository before it has heard all that it says.
func (m *Marks) Collect(f Facts, view *topictree.View, changes topictree.Delta, more bool) (orphaned, attended []rtps.GUIDPrefix) {
	due, back := dp.Prefixes{}, dp.Prefixes{}
	mark := func(prefix rtps.GUIDPrefix) { due[prefix], m.waiting[prefix] = true, true }
	for _, p := range changes.Participants {
		// A record that comes with no mark ends the earlier one.
		switch {
		case f.Absences.IsOrphan(p) || m.waiting[p.Prefix] && dp.CanBeOrphan(p) && !f.Live(p.Agent):
			mark(p.Prefix)
		case m.waiting[p.Prefix]:
			m.waiting[p.Prefix] = false
		}
	}
	for _, guid := range changes.Removed {
		if !m.waiting[guid.Prefix] && !f.vouched(guid) {
			mark(guid.Prefix)
		}
	}
	if !m.scanned {
		m.scanned = true
		for prefix := range view.Shown() {
			if !m.waiting[prefix] && f.orphaned(prefix) {
				mark(prefix)
			}
		}
	}
	if more {
		return due.Sorted(), nil
	}
	for prefix, isMarked := range m.waiting {
		switch {
		case f.attended(prefix):
			back[prefix] = true
			delete(m.waiting, prefix)
		case isMarked && view.Shows(prefix):
		case m.claimed[prefix]:
			m.waiting[prefix] = false
		default:
			delete(m.waiting, prefix)
		}
	}
	return due.Sorted(), back.Sorted()
}

// Adopted returns the managed participants of the view that the agent has adopted, and whether they changed since the last call.
func (m *Marks) Adopted(tree *topictree.Tree, view *topictree.View) (adopted []rtps.GUIDPrefix, changed bool) {
	if len(m.claimed)+len(m.adopted) == 0 {
		return nil, false
	}
	valid := maps.Clone(m.claimed)
	maps.DeleteFunc(valid, func(prefix rtps.GUIDPrefix, _ bool) bool {
		p, present := tree.Participant(prefix)
		return !present || p.External || !view.Shows(prefix)
	})
	if maps.Equal(valid, m.adopted) {
		return nil, false
	}
	m.adopted = valid
	return valid.Sorted(), true
}
