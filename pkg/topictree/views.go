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
		v.mark(guid)
	}
}

// markWide marks one of owner's records in the views that see it with no counterpart.
func (vs *viewIndex) markWide(owner *participant, guid rtps.GUID) {
	for v := range vs.wide {
		if where := owner.space(); v.observes(where) || v.graphReaders[where] > 0 || guid.IsParticipant() && v.seesUnmatched(owner) {
			v.mark(guid)
		}
	}
}

// relate counts a pair of endpoints that connects p and q, or no longer does.
func (vs *viewIndex) relate(p, q *participant, direction int) {
	if p == q {
		return
	}
	for _, ends := range [2][2]*participant{{p, q}, {q, p}} {
		from, to := ends[0], ends[1]
		if from.related == nil {
			from.related = map[*participant]int{}
		}
		before := from.related[to]
		after := before + direction
		from.related[to] = after
		if after == 0 {
			delete(from.related, to)
		}
		if before != 0 && after != 0 {
			continue
		}
		for _, e := range to.endpoints {
			// An endpoint has no topic until it is first linked.
			if e.topic != nil && e.topic.scope == ScopeRelated {
				vs.markFor(from, e.GUID)
			}
		}
	}
}
