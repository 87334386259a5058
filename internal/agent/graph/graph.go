// Package graph stands in for ROS 2 nodes on their graph topic.
//
// Under plain SDP every node matches every other on that topic. Here the agent reads the sample of each
// of its own nodes, which then travels in the record of the node's graph writer. The agents of other
// nodes deliver it in that writer's name. A pair meets on the topic only if one of the two is not served.
package graph

import (
	"maps"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Latched is [sdpbridge.Config.Latched] for managed applications.
func Latched(owner *rtps.ParticipantData, e *rtps.EndpointData) bool {
	return rosgraph.IsEndpoint(e) && appenv.IsNode(owner)
}

// Keeper follows the graph endpoints and the samples of an agent's ROS 2 participants.
type Keeper struct {
	turn  *turn.Turn
	tree  *topictree.Tree
	tools rosgraph.Tools

	nodes map[rtps.GUIDPrefix]*node
	// changed has those with a sample that is not in their record yet.
	changed map[rtps.GUIDPrefix]*node
	// watchers are tools that have not been made observers, and outdated those to be shown the graph topic again.
	watchers, outdated map[rtps.GUIDPrefix]bool
}

// node is a participant that has had an endpoint on the graph topic.
type node struct {
	// served never changes: libraries do not reliably follow a match from one address to another.
	served bool
	layout rosgraph.Layout
	// writer is the one that the engine reads, and latest the note with its sample.
	writer rtps.GUID
	latest rosgraph.Note
	// due is when to put the sample in the record, and recorded when that was last done.
	due, recorded time.Time
}

const (
	// A node writes a sample for each endpoint that it creates or deletes. gatherWait
	// takes a burst as one, and recordPeriod bounds what a restless node costs.
	gatherWait   = 40 * time.Millisecond
	recordPeriod = 300 * time.Millisecond
)

// New returns a keeper with no nodes. The tools are those beyond the usual ones.
func New(t *turn.Turn, tree *topictree.Tree, tools rosgraph.Tools) *Keeper {
	return &Keeper{
		turn: t, tree: tree, tools: tools, nodes: make(map[rtps.GUIDPrefix]*node), changed: make(map[rtps.GUIDPrefix]*node),
		watchers: make(map[rtps.GUIDPrefix]bool), outdated: make(map[rtps.GUIDPrefix]bool),
	}
}

// Record returns the record of an endpoint that an application has announced, with a note if it is a node's graph endpoint.
func (k *Keeper) Record(p *app.App, event sdpbridge.Event) topictree.Endpoint {
	e := event.Endpoint
	record := app.EndpointRecord(e, rosgraph.Strip(e.Topic, event.Data))
	if e.Topic != rosgraph.Topic {
		return record
	}
	n := k.nodes[e.GUID.Prefix]
	if n == nil {
		n = &node{served: event.Latched, layout: rosgraph.LikelyLayout(e)}
		k.nodes[e.GUID.Prefix] = n
		if p.Record.Observer {
			k.outdated[e.GUID.Prefix] = true
		}
	}
	// A client is shown only its counterparts, as by the real server.
	if p.Record.Secure || p.Client() || !Latched(new(app.Parsed(p.Record)), e) {
		return record
	}
	note := rosgraph.Note{Served: n.served && event.Latched}
	if event.Latched && e.Role == rtps.RoleWriter {
		if n.writer != e.GUID {
			n.writer, n.latest = e.GUID, note
		}
		note = n.latest
	}
	record.Data = note.In(record.Data)
	return record
}

// Recall takes a record from before a restart. A node that an earlier release did not serve stays unserved.
func (k *Keeper) Recall(record topictree.Endpoint) {
	if record.Topic != rosgraph.Topic {
		return
	}
	e, _ := rtps.ParseEndpoint(record.Data, record.Role) // A malformed one has no user data.
	note, _ := rosgraph.NoteOf(record.Topic, record.Data)
	n := k.nodes[record.GUID.Prefix]
	if n == nil {
		n = &node{layout: rosgraph.LikelyLayout(&e)}
		k.nodes[record.GUID.Prefix] = n
	}
	n.served = n.served || note.Served
	if sample, err := rosgraph.Parse(note.Sample, record.GUID.Prefix); err == nil {
		n.writer, n.latest, n.layout = record.GUID, note, sample.Layout
	}
}

// Take takes a sample that the engine has read. If that is refused, the node keeps the names that it had.
func (k *Keeper) Take(event sdpbridge.Event) (rosgraph.Sample, error) {
	prefix := event.GUID.Prefix
	sample, err := rosgraph.Parse(event.Data, prefix)
	n := k.nodes[prefix]
	if err != nil || n == nil || n.writer != event.GUID {
		return sample, err
	}
	n.latest.Sample, n.latest.Sequence = event.Data, event.Sequence
	if k.changed[prefix] == nil {
		k.changed[prefix], n.due = n, k.turn.Now.Add(max(gatherWait, n.recorded.Add(recordPeriod).Sub(k.turn.Now)))
	}
	if n.layout != sample.Layout {
		n.layout, k.outdated[prefix] = sample.Layout, true
	}
	if slices.ContainsFunc(sample.Nodes, k.tools.Include) {
		k.watchers[prefix] = true
	}
	return sample, nil
}

// Hurry makes a node's latest sample due now.
func (k *Keeper) Hurry(prefix rtps.GUIDPrefix) {
	if n := k.changed[prefix]; n != nil {
		n.due = k.turn.Now
	}
}

// Due returns the records that take a new sample now, and when to call again.
func (k *Keeper) Due() (records []topictree.Endpoint, next time.Time) {
	for prefix, n := range k.changed {
		if k.turn.Now.Before(n.due) {
			next = deadline.Earliest(next, n.due)
			continue
		}
		delete(k.changed, prefix)
		if record, present := k.tree.Endpoint(n.writer); present {
			record.Data, n.recorded = n.latest.In(record.Data), k.turn.Now
			records = append(records, record)
		}
	}
	return records, next
}

// IsTool reports whether an application has a node that lives by the graph, and has not been made an observer for that.
func (k *Keeper) IsTool(prefix rtps.GUIDPrefix) bool { return k.watchers[prefix] }

// TakeObservers returns the tools that must become observers, because a policy keeps the graph from other nodes.
func (k *Keeper) TakeObservers() []rtps.GUIDPrefix {
	if len(k.watchers) == 0 || k.tree.ScopeOf(rosgraph.Topic) == topictree.ScopeGlobal {
		return nil
	}
	defer clear(k.watchers)
	return slices.Collect(maps.Keys(k.watchers))
}

// Forget ends all that is kept of an application.
func (k *Keeper) Forget(prefix rtps.GUIDPrefix) {
	delete(k.nodes, prefix)
	delete(k.changed, prefix)
	delete(k.watchers, prefix)
	delete(k.outdated, prefix)
}
