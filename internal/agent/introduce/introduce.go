// Package introduce shows each application its counterparts.
package introduce

import (
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/fanout"
	"github.com/ttir-dds/ttir/internal/agent/graph"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Custody says which clients of a Discovery Server this agent shows to stock applications, and how many agents have done so before.
type Custody interface {
	Holds(rtps.GUIDPrefix) bool
	Term(rtps.GUIDPrefix) uint32
}

// Introducer passes what the tree's views say to the engines.
type Introducer struct {
	turn   *turn.Turn
	tree   *topictree.Tree
	apps   app.Table
	host   *hostnet.Host
	graph  *graph.Keeper
	fanout *fanout.Keeper
	// isOrphan reports whether a participant has no agent, and so can be shown nothing.
	isOrphan func(rtps.GUIDPrefix) bool
	// withheld has the participants that are not shown for the time being, each with the applications that await it.
	withheld map[rtps.GUIDPrefix]map[rtps.GUIDPrefix]bool
	custody  Custody
	// unheld has the clients that this agent does not hold, each with the stock applications that should see it.
	unheld map[rtps.GUIDPrefix]map[rtps.GUIDPrefix]bool
}

// New returns an introducer for the applications in a table.
func New(t *turn.Turn, tree *topictree.Tree, apps app.Table, host *hostnet.Host, g *graph.Keeper, f *fanout.Keeper, c Custody, isOrphan func(rtps.GUIDPrefix) bool) *Introducer {
	return &Introducer{
		turn: t, tree: tree, apps: apps, host: host, graph: g, fanout: f, isOrphan: isOrphan, custody: c,
		withheld: make(map[rtps.GUIDPrefix]map[rtps.GUIDPrefix]bool), unheld: make(map[rtps.GUIDPrefix]map[rtps.GUIDPrefix]bool),
	}
}

// Introduce passes the changes of each application's view to its engine. It returns when to call again.
func (i *Introducer) Introduce() time.Time {
	i.showChanges()
	if i.reconsider() {
		i.showChanges()
	}
	outdated, next := i.fanout.Flush()
	for _, sight := range outdated {
		if e, present := i.tree.Endpoint(sight.Reader); present {
			i.show(i.apps[sight.Viewer], topictree.Delta{Endpoints: []topictree.Endpoint{e}})
		}
	}
	return next
}

func (i *Introducer) showChanges() {
	for _, view := range i.tree.StaleViews() {
		if changes := view.Changes(); changes.Len() > 0 {
			i.show(i.apps[view.Prefix()], changes)
		}
	}
}

func (i *Introducer) show(p *app.App, changes topictree.Delta) {
	to, engine, narrow := p.Record.Prefix, p.Side.Engine, i.narrowerFor(p)
	for _, other := range changes.Participants {
		p.Sees[other.Prefix] = i.admits(p, other)
		if !p.Sees[other.Prefix] {
			continue
		}
		delete(p.KnownTo, other.Prefix)
		delete(p.Former, other.Prefix)
		shown, met := i.introduction(p, other)
		if narrow != nil && (!i.apps.Manages(other.Prefix) || narrow.OnLoopback()) {
			other.Data = shown.Data
			shown.Data = narrow.Participant(other)
		}
		if err := engine.ShowParticipant(i.turn.Now, to, shown); err != nil {
			i.turn.Refuse(other.Prefix.GUID(), err)
		} else if met {
			engine.Yield(i.turn.Now, to, other.Prefix)
		}
	}
	for _, e := range changes.Endpoints {
		if narrow != nil && (!i.apps.Manages(e.GUID.Prefix) || narrow.OnLoopback()) {
			e.Data = narrow.Endpoint(e)
		}
		if record, shown := i.graph.Shown(p, e); shown {
			record.Data = i.fanout.Shown(to, record)
			engine.ShowEndpoint(i.turn.Now, to, record)
		} else {
			i.fanout.Hidden(to, e.GUID)
			engine.Hide(i.turn.Now, to, e.GUID)
		}
	}
	for _, guid := range changes.Removed {
		i.fanout.Hidden(to, guid)
		engine.Hide(i.turn.Now, to, guid)
		if !guid.IsParticipant() {
			continue
		}
		if other, present := i.tree.Participant(guid.Prefix); present && p.Sees[guid.Prefix] && i.isOrphan(guid.Prefix) {
			p.KnownTo[guid.Prefix] = other
		}
		delete(p.Sees, guid.Prefix)
	}
}

// narrowerFor returns nil for an application that is shown locators as they are.
func (i *Introducer) narrowerFor(p *app.App) *hostnet.Narrower {
	if p.Record.Vendor != rtps.VendorCyclone || !p.Managed() || p.Record.Secure {
		return nil
	}
	return hostnet.NewNarrower(i.host.Links(i.turn.Now), app.Parsed(p.Record).DefaultUnicast)
}
