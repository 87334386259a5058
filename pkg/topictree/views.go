package topictree

import (
	"iter"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// viewIndex finds the open views that a change concerns, and marks it in them.
type viewIndex struct {
	byAgent       map[string]*View
	byParticipant map[rtps.GUIDPrefix]*View
	// wide has those with an observer, a secure participant or a ROS 2 node that has the whole graph.
	wide  map[*View]struct{}
	stale map[*View]struct{}
}

func newViewIndex() viewIndex {
	return viewIndex{
		byAgent: map[string]*View{}, byParticipant: map[rtps.GUIDPrefix]*View{},
		wide: map[*View]struct{}{}, stale: map[*View]struct{}{},
	}
}

func (vs *viewIndex) all(yield func(*View) bool) {
	for _, v := range vs.byAgent {
		if !yield(v) {
			return
		}
	}
	for _, v := range vs.byParticipant {
		if !yield(v) {
			return
		}
	}
}

// of yields the views that p is a member of.
func (vs *viewIndex) of(p *participant) iter.Seq[*View] {
	return func(yield func(*View) bool) {
		for _, v := range [...]*View{vs.byParticipant[p.Prefix], vs.byAgent[p.Agent]} {
			if v != nil && !yield(v) {
				return
			}
		}
	}
}

// markFor marks a record in the views that viewer is a member of.
func (vs *viewIndex) markFor(viewer *participant, guid rtps.GUID) {
	for v := range vs.of(viewer) {
		v.agenda.mark(guid)
	}
}

// markWide marks one of owner's records in the views that see it with no counterpart.
func (vs *viewIndex) markWide(owner *participant, guid rtps.GUID) {
	for v := range vs.wide {
		if v.seesBeyondCounterparts(owner.space()) || guid.IsParticipant() && v.seesUnmatched(owner) {
			v.agenda.mark(guid)
		}
	}
}
