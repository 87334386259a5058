package repo

import (
	"errors"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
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
	// EventParticipant has GUID, Agent and Domain. State is "added", "changed" or "removed".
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

type watchers map[*watcher]struct{}

type watcher struct {
	wake   chan struct{}
	events []Event
}

func (c *core) emit(e Event) {
	e.Time, e.Revision = c.now, c.replica.head.Revision
	for w := range c.watchers {
		if len(w.events) >= maxWatcherEvents {
			w.events = []Event{{Type: EventReset, Time: e.Time, Revision: e.Revision}}
		}
		w.events = append(w.events, e)
		dp.Signal(w.wake)
	}
}

// observeRecords reports a delta that is about to be applied.
func (c *core) observeRecords(d topictree.Delta) {
	tree := c.replica.tree
	owners := map[rtps.GUIDPrefix]topictree.Participant{}
	stateOf := func(guid rtps.GUID) string {
		if _, exists := tree.Fingerprint(guid); exists {
			return "changed"
		}
		return "added"
	}
	participant := func(p topictree.Participant, state string) {
		c.emit(Event{Type: EventParticipant, State: state, GUID: p.Prefix.GUID(), Agent: p.Agent, Domain: p.Domain})
	}
	endpoint := func(e topictree.Endpoint, state string) {
		c.monitor.changed(e.Topic, c.now)
		p, listed := owners[e.GUID.Prefix]
		if !listed {
			p, _ = tree.Participant(e.GUID.Prefix)
		}
		c.emit(Event{Type: EventEndpoint, State: state, GUID: e.GUID, Agent: p.Agent, Domain: p.Domain, Topic: e.Topic, Role: e.Role})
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

// observePresence reports a presence that is about to be applied.
func (c *core) observePresence(p *ttirv1.Presence) {
	if old := c.replica.agents[p.GetAgent()]; old.GetState() != p.GetState() || old.GetNode() != p.GetNode() {
		c.emit(Event{Type: EventAgent, State: string(agentStates[p.GetState()]), Agent: p.GetAgent(), Node: p.GetNode()})
	}
}
