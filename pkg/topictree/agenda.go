package topictree

import (
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// agenda holds what a view must look at again. Whatever may be as large as the tree is only
// noted here, and turned into marks a few at a time, as changes are collected.
type agenda struct {
	view *View

	marked map[rtps.GUID]struct{}
	// pruned is the size of marked when it was last pruned.
	pruned int
	// unswept counts the first slots of Tree.order that are still to be visited, from the last down.
	// A removal moves only the last participant, to a lower slot, so none is missed.
	unswept int
	// revisit lists participants that the viewer has, and allShown stands for all of them.
	revisit  []rtps.GUIDPrefix
	allShown bool
	// counterparts stands for those of all the members' endpoints.
	counterparts bool
}

func (a *agenda) empty() bool {
	return len(a.marked)+a.unswept+len(a.revisit) == 0 && !a.allShown && !a.counterparts
}

func (a *agenda) goStale() { a.view.tree.views.stale[a.view] = struct{}{} }

func (a *agenda) mark(guid rtps.GUID) {
	if len(a.marked) == 0 {
		a.marked = map[rtps.GUID]struct{}{}
		a.goStale()
	}
	a.marked[guid] = struct{}{}
	// Records that came and went uncollected are dropped once they outnumber the rest.
	if t := a.view.tree; len(a.marked) > a.pruned+2*(len(t.order)+t.endpoints)+1024 {
		maps.DeleteFunc(a.marked, func(other rtps.GUID, _ struct{}) bool {
			_, present := t.Fingerprint(other)
			return !present && !a.view.shown.has(other)
		})
		a.pruned = len(a.marked)
	}
}

// addTree notes that the view may see more of what its members have no counterpart for.
func (a *agenda) addTree() {
	a.unswept = len(a.view.tree.order)
	a.goStale()
}

// addAllShown notes that the view may see less.
func (a *agenda) addAllShown() {
	a.allShown = true
	a.goStale()
}

// addCounterparts notes that the members may have more counterparts.
func (a *agenda) addCounterparts() {
	a.counterparts = true
	a.goStale()
}

// addShown notes one participant that the viewer has, with its endpoints.
func (a *agenda) addShown(prefix rtps.GUIDPrefix, s *shown) {
	if !s.queued {
		s.queued, a.revisit = true, append(a.revisit, prefix)
		a.goStale()
	}
}

// take returns at most limit records to look at, sorted.
func (a *agenda) take(limit int) []rtps.GUID {
	a.expand(limit/2 + 1)
	guids := make([]rtps.GUID, 0, min(limit, len(a.marked)))
	for guid := range a.marked {
		if len(guids) == limit {
			break
		}
		guids = append(guids, guid)
	}
	if len(guids) == len(a.marked) {
		a.marked, a.pruned = nil, 0
	}
	for _, guid := range guids {
		delete(a.marked, guid)
	}
	if a.empty() {
		a.revisit = nil
		delete(a.view.tree.views.stale, a.view)
	}
	slices.SortFunc(guids, rtps.GUID.Compare)
	return guids
}

// expand visits participants until there are enough marks, or it has visited as many.
func (a *agenda) expand(enough int) {
	v := a.view
	if a.counterparts {
		a.counterparts = false
		a.markCounterparts()
	}
	if a.allShown {
		a.allShown = false
		for prefix, s := range v.shown.participants {
			a.addShown(prefix, s)
		}
	}
	a.unswept = min(a.unswept, len(v.tree.order))
	for visits := 0; visits < enough && len(a.marked) < enough; visits++ {
		switch {
		case a.unswept > 0:
			a.unswept--
			a.visit(v.tree.order[a.unswept].Prefix)
		case len(a.revisit) > 0:
			a.visit(a.revisit[0])
			a.revisit = a.revisit[1:]
		default:
			return
		}
	}
}

func (a *agenda) markCounterparts() {
	v := a.view
	for topic, own := range v.own {
		scope := v.tree.ScopeOf(topic.name)
		for _, e := range own {
			for other := range e.candidates() {
				if v.tree.inScope(scope, e.owner, other.owner) && !v.shown.has(other.guid()) {
					a.mark(other.guid())
				}
			}
		}
	}
}

// visit marks a participant's records that the viewer has, and those that it may see with no counterpart.
func (a *agenda) visit(prefix rtps.GUIDPrefix) {
	v := a.view
	if s := v.shown.participants[prefix]; s != nil {
		s.queued = false
		a.mark(prefix.GUID())
		for _, e := range s.endpoints {
			a.mark(rtps.GUID{Prefix: prefix, Entity: e.entity})
		}
	}
	p := v.tree.participants[prefix]
	switch {
	case p == nil:
	case v.seesBeyondCounterparts(p.space()):
		a.mark(prefix.GUID())
		for _, e := range p.endpoints {
			a.mark(e.guid())
		}
	case v.seesUnmatched(p):
		a.mark(prefix.GUID())
	}
}
