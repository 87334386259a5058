package topictree

import "sync"

// relations counts, for a participant, the pairs of endpoints that connect it to each other one on
// topics that are not ScopeRelated. A participant's counts are made when they are first asked for, and
// then kept current. So a change of policy only has to forget them.
type relations struct {
	// asking lets the tree's readers ask together. Its writer runs alone.
	asking sync.Mutex
	counts map[*participant]map[*participant]int
}

// relationsOf must not be called in the middle of a change to the tree.
func (t *Tree) relationsOf(p *participant) map[*participant]int {
	r := &t.relations
	r.asking.Lock()
	defer r.asking.Unlock()
	if counts := r.counts[p]; counts != nil {
		return counts
	}
	counts := map[*participant]int{}
	for _, e := range p.endpoints {
		scope := t.ScopeOf(e.topic.name)
		if scope == ScopeRelated {
			continue
		}
		for other := range e.candidates() {
			if other.owner != p && t.inScope(scope, p, other.owner) {
				counts[other.owner]++
			}
		}
	}
	if r.counts == nil {
		r.counts = map[*participant]map[*participant]int{}
	}
	r.counts[p] = counts
	return counts
}

// markIfRelated marks an endpoint of a ScopeRelated topic for p. If p's relations are not counted, it
// marks in any case, and they will be when a view looks at the mark.
func (t *Tree) markIfRelated(p *participant, e *endpoint) {
	if t.relations.counts[p] == nil || t.inScope(ScopeRelated, p, e.owner) {
		t.views.markFor(p, e.guid())
	}
}

// relate counts for p a pair of endpoints that connects it to q, or no longer does.
func (t *Tree) relate(p, q *participant, direction int) {
	counts := t.relations.counts[p]
	if counts == nil || p == q || direction == 0 {
		return
	}
	before := counts[q]
	after := before + direction
	counts[q] = after
	if after == 0 {
		delete(counts, q)
	}
	if before != 0 && after != 0 {
		return
	}
	for _, e := range q.endpoints {
		if t.ScopeOf(e.topic.name) == ScopeRelated {
			t.views.markFor(p, e.guid())
		}
	}
}
