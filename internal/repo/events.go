package repo

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// EventType says what an Event is about, and which of its fields are set.
type EventType string

// The types of events.
const (
	// EventLeader has Node, which is empty when the leader is lost.
	EventLeader EventType = "leader"
	// EventReset means that the replica changed in ways that no events tell: read it again.
	EventReset EventType = "reset"
	// EventAgent has Agent and Node, and State is an AgentState or "gone".
	EventAgent EventType = "agent"
	// EventParticipant has GUID, Agent, Domain, and App if its application has a name. State is "added", "changed" or "removed".
	EventParticipant EventType = "participant"
	// EventEndpoint has Topic and Role besides.
	EventEndpoint EventType = "endpoint"
	// EventRoute has Name. State is the route's, or "deleted". Stages names the broken ones.
	EventRoute EventType = "route"
	// EventDrain has the drain's id in Name. State is "granted", "renewed" or "ended".
	EventDrain EventType = "drain"
	// EventPolicy has the branch in Name. State is the scope, or "deleted".
	EventPolicy EventType = "policy"
)

// Event is a change, as one node saw it.
type Event struct {
	Type     EventType
	State    string
	Time     time.Time
	Revision uint64

	Node, Agent string
	App         string
	GUID        rtps.GUID
	Domain      uint32
	Topic       string
	Role        rtps.Role
	Name        string
	Stages      []string
}

const (
	// MaxWatchers bounds the open Watchers of a node.
	MaxWatchers = 256
	// maxWatcherEvents bounds the events that wait for one Watcher.
	maxWatcherEvents = 50000
)

// ErrTooManyWatchers means that the node is at MaxWatchers.
var ErrTooManyWatchers = errors.New("the node is at its limit of event streams")

// events tells watchers, and the monitor, what happens to a replica.
type events struct {
	*env
	watchers map[*watcher]struct{}
	monitor  *monitor
}

func newEvents(e *env, m *monitor) *events {
	return &events{env: e, watchers: map[*watcher]struct{}{}, monitor: m}
}

type watcher struct {
	wake   chan struct{}
	events []Event
}

func (v *events) emit(r *replica, e Event) {
	e.Time, e.Revision = v.now, r.head.Revision
	for w := range v.watchers {
		if len(w.events) >= maxWatcherEvents {
			w.events = []Event{{Type: EventReset, Time: e.Time, Revision: e.Revision}}
		}
		w.events = append(w.events, e)
		dp.Signal(w.wake)
	}
}

// records reports a delta that is about to be applied.
func (v *events) records(r *replica, d topictree.Delta) {
	tree := r.tree
	owners := map[rtps.GUIDPrefix]topictree.Participant{}
	nameOf := v.namer(tree, d)
	stateOf := func(guid rtps.GUID) string {
		if _, exists := tree.Fingerprint(guid); exists {
			return "changed"
		}
		return "added"
	}
	participant := func(p topictree.Participant, state string) {
		v.emit(r, Event{Type: EventParticipant, State: state, App: nameOf(p), GUID: p.Prefix.GUID(), Agent: p.Agent, Domain: p.Domain})
	}
	endpoint := func(e topictree.Endpoint, state string) {
		v.monitor.changed(e.Topic, v.now)
		p, listed := owners[e.GUID.Prefix]
		if !listed {
			p, _ = tree.Participant(e.GUID.Prefix)
		}
		v.emit(r, Event{Type: EventEndpoint, State: state, App: nameOf(p), GUID: e.GUID, Agent: p.Agent, Domain: p.Domain, Topic: e.Topic, Role: e.Role})
	}
	for _, p := range d.Participants {
		owners[p.Prefix] = p
		participant(p, stateOf(p.Prefix.GUID()))
	}
	for _, e := range d.Endpoints {
		endpoint(e, stateOf(e.GUID))
	}
	for _, guid := range d.Removed {
		if e, ok := tree.Endpoint(guid); ok {
			endpoint(e, "removed")
		} else if p, ok := tree.Participant(guid.Prefix); ok && guid.IsParticipant() {
			for e := range tree.EndpointsOf(guid.Prefix) {
				endpoint(e, "removed")
			}
			participant(p, "removed")
		}
	}
}

// namer names participants as they will be after a delta, but with the endpoints that it removes, so that those keep their name.
func (v *events) namer(tree *topictree.Tree, d topictree.Delta) func(topictree.Participant) string {
	if len(v.watchers) == 0 {
		return func(topictree.Participant) string { return "" }
	}
	names, arriving := map[rtps.GUIDPrefix]string{}, map[rtps.GUIDPrefix][]topictree.Endpoint{}
	for _, e := range d.Endpoints {
		arriving[e.GUID.Prefix] = append(arriving[e.GUID.Prefix], e)
	}
	return func(p topictree.Participant) string {
		name, known := names[p.Prefix]
		if !known {
			name = naming.With(p, slices.Values(slices.AppendSeq(arriving[p.Prefix], tree.EndpointsOf(p.Prefix)))).Name
			names[p.Prefix] = name
		}
		return name
	}
}

// presence reports a presence that is about to be applied.
func (v *events) presence(r *replica, p *ttirv1.Presence) {
	if old := r.agents[p.GetAgent()]; old.GetState() != p.GetState() || old.GetNode() != p.GetNode() {
		v.emit(r, Event{Type: EventAgent, State: string(agentStates[p.GetState()]), Agent: p.GetAgent(), Node: p.GetNode()})
	}
}

var routingEvents = map[routing.Kind]EventType{routing.KindRoute: EventRoute, routing.KindDrain: EventDrain, routing.KindPolicy: EventPolicy}

// routing reports what documents did.
func (v *events) routing(r *replica, changes []routing.Change) {
	for _, c := range changes {
		v.emit(r, Event{Type: routingEvents[c.Kind], Name: c.Name, State: c.State})
	}
}

// Watcher follows a node's events. One that falls far behind gets EventReset in
// place of what it missed.
type Watcher struct {
	node *Node
	watcher
}

// Watch starts following events. The caller must close the Watcher.
func (n *Node) Watch() (*Watcher, error) {
	w := &Watcher{node: n, watcher: watcher{wake: make(chan struct{}, 1)}}
	n.mu.Lock()
	defer n.mu.Unlock()
	if len(n.core.events.watchers) >= MaxWatchers {
		return nil, ErrTooManyWatchers
	}
	n.core.events.watchers[&w.watcher] = struct{}{}
	return w, nil
}

// Next waits for events. It returns an error when ctx ends or the node stops.
func (w *Watcher) Next(ctx context.Context) ([]Event, error) {
	for {
		w.node.mu.Lock()
		events := w.events
		w.events = nil
		w.node.mu.Unlock()
		if len(events) > 0 {
			return events, nil
		}
		select {
		case <-w.wake:
		case <-w.node.stopped.Done():
			return nil, errStopping
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// Close stops following.
func (w *Watcher) Close() {
	w.node.mu.Lock()
	defer w.node.mu.Unlock()
	delete(w.node.core.events.watchers, &w.watcher)
}
