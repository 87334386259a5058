package topictree

import (
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// A ROS 2 node lists the endpoints that it does not match too, so its view has the whole graph.
// That changes nothing about who meets whom.

// AsksForGraph reports whether an endpoint makes its participant see the whole ROS 2 graph.
func (t *Tree) AsksForGraph(guid rtps.GUID) bool {
	e := t.endpoint(guid)
	return e != nil && t.asksForGraph(e, false)
}

// asksForGraph reports whether an endpoint is a ROS 2 node's graph reader, as its agent
// has noted, with no policy that narrows the graph topic.
func (t *Tree) asksForGraph(e *endpoint, inAgentView bool) bool {
	if e.role != rtps.RoleReader || e.topic.name != rosgraph.Topic || !t.hasGraph() {
		return false
	}
	// Neither a confined node nor a stock one is shown other agents' participants.
	if inAgentView && (e.owner.External || e.owner.reach.Has(reach.Confined)) {
		return false
	}
	_, noted := rosgraph.NoteOf(e.topic.name, e.data)
	return noted
}

func (t *Tree) hasGraph() bool { return t.ScopeOf(rosgraph.Topic) == ScopeGlobal }

// recountGraphReaders follows a change in hasGraph.
func (t *Tree) recountGraphReaders() {
	for v := range t.views.wide {
		for where, count := range v.graphReaders {
			v.widen(v.graphReaders, where, -count)
		}
	}
	b := t.root.find([]string{rosgraph.Topic}, false)
	if b == nil {
		return
	}
	for _, topic := range b.topics {
		for _, e := range topic.side(rtps.RoleReader).all {
			for v := range t.views.of(e.owner) {
				v.countGraphReader(e, 1)
			}
		}
	}
}

// inGraph reports whether e belongs to the graph of a view's nodes.
//
// A node matches what it knows as soon as it creates an endpoint, before its agent hears of that.
// So it is shown only what it would be allowed to meet.
func inGraph(v *View, scope Scope, e *endpoint) bool {
	if e.owner.Secure || !v.reaches(e.owner) {
		return false
	}
	if v.byAgent { // The agent decides for each of its nodes.
		return scope != ScopeHost || e.owner.Observer
	}
	future := endpoint{role: e.role.Opposite(), owner: v.tree.participants[v.prefix], topic: e.topic}
	future.held = v.tree.isHeld(&future)
	return v.tree.allowed(scope, &future, e)
}

// markGraphs marks all that nodes may see without having a counterpart for it.
func (vs *viewIndex) markGraphs() {
	for v := range vs.wide {
		if len(v.graphReaders) > 0 && !v.byAgent {
			v.agenda.addTree()
		}
	}
}
