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
	return e != nil && asksForGraph(e, false)
}

// asksForGraph reports whether an endpoint is a ROS 2 node's graph reader, as its agent
// has noted, with no policy that narrows the graph topic.
func asksForGraph(e *endpoint, inAgentView bool) bool {
	// Neither a confined node nor a stock one is shown other agents' participants.
	if e.Role != rtps.RoleReader || e.topic.scope != ScopeGlobal || inAgentView && (e.owner.External || e.owner.reach.Has(reach.Confined)) {
		return false
	}
	_, noted := rosgraph.NoteOf(e.Topic, e.Data)
	return noted
}

// inGraph reports whether e belongs to the graph of a view's nodes.
//
// A node matches what it knows as soon as it creates an endpoint, before its agent hears of that.
// So it is shown only what it would be allowed to meet.
func inGraph(v *View, e *endpoint) bool {
	if e.owner.Secure || !v.reaches(e.owner) {
		return false
	}
	if v.byAgent { // The agent decides for each of its nodes.
		return e.topic.scope != ScopeHost || e.owner.Observer
	}
	future := endpoint{Endpoint: Endpoint{Role: e.Role.Opposite(), Topic: e.Topic}, owner: v.tree.participants[v.prefix], topic: e.topic}
	future.held = v.tree.isHeld(&future)
	return allowed(e, &future)
}

// markGraphs marks all that nodes may see without having a counterpart for it.
func (vs *viewIndex) markGraphs() {
	for v := range vs.wide {
		for where := range v.graphReaders {
			if !v.byAgent {
				v.markSpace(where, true)
			}
		}
	}
}
