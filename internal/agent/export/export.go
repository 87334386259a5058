// Package export tells the repository and other agents of the applications that this agent hears.
package export

import (
	"slices"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/bridge"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/repository"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/mesh"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Exporter decides who is told of each application.
type Exporter struct {
	Starters Starters

	turn    *turn.Turn
	name    string
	tree    *topictree.Tree
	ledger  *ledger.Ledger
	apps    app.Table
	repo    *repository.Connection
	bridge  *bridge.Bridge
	drains  []client.Drain
	custody *Custody
}

// New returns the exporter of the agent with a name.
func New(t *turn.Turn, name string, tree *topictree.Tree, l *ledger.Ledger, apps app.Table, repo *repository.Connection, b *bridge.Bridge) *Exporter {
	return &Exporter{turn: t, name: name, tree: tree, ledger: l, apps: apps, repo: repo, bridge: b}
}

// Export tells the repository and the mesh of an application and all its endpoints.
func (x *Exporter) Export(p *app.App) {
	if d := x.meshDomain(p); d != nil {
		x.share(d, p)
	}
	if p.Client() && p.Synced && !x.custody.consider(p.Record.Prefix) {
		x.repo.Unregister(p.Record.Prefix)
		return
	}
	// Waiting for the first connection lets the repository say what it still holds of ours.
	if !p.Synced || !x.repo.EverConnected || p.Reach().Has(reach.Provisional) || x.Starters.holds(p.Record.Prefix) {
		return
	}
	if p.Stock() && !x.bridge.Imports(p) {
		if p.Resident() && x.repo.Connected {
			x.repo.Unregister(p.Record.Prefix) // It may have seemed confined.
		}
		return
	}
	if err := x.repo.Replace(x.registered(p.Record), x.ledger.Endpoints(p.Side.Source, p.Record.Prefix)); err != nil {
		x.turn.Refuse(p.Record.Prefix.GUID(), err)
	}
}

// registered returns a record as the repository gets it.
func (x *Exporter) registered(record topictree.Participant) topictree.Participant {
	if reach.Of(record.Data).Has(reach.Confined) {
		record.Tag = reach.ConfinedTag(record.Tag, x.name)
	}
	record.Data = x.custody.stamp(record)
	return record
}

// ExportEndpoint tells of one new or changed endpoint.
func (x *Exporter) ExportEndpoint(p *app.App, e topictree.Endpoint) {
	if !p.Synced {
		return
	}
	if d := x.meshDomain(p); d != nil && !p.Reach().Has(reach.Confined) {
		x.shareEndpoint(d, p, e)
	}
	if handle := x.repo.Handle(e.GUID.Prefix); handle != nil {
		if err := handle.Put(e); err != nil {
			x.turn.Refuse(e.GUID, err)
		}
	}
}

// Withdraw withdraws one of an application's endpoints, or all of it.
func (x *Exporter) Withdraw(p *app.App, guid rtps.GUID) {
	if d := x.meshDomain(p); d != nil {
		d.Mesh.Withdraw(guid)
	}
	switch handle := x.repo.Handle(guid.Prefix); {
	case handle == nil:
	case !guid.IsParticipant():
		handle.Remove(guid.Entity)
	case !x.custody.offers(guid.Prefix):
		x.repo.Unregister(guid.Prefix)
	}
}

// meshDomain returns the domain whose mesh should know of an application, or nil.
func (x *Exporter) meshDomain(p *app.App) *bridge.Domain {
	if p.Stock() {
		return nil
	}
	return x.bridge.Domains[p.Record.Domain]
}

// share gives the mesh a managed application or a client, and its endpoints.
func (x *Exporter) share(d *bridge.Domain, p *app.App) {
	if !p.Synced {
		return
	}
	r := p.Record
	if p.Reach().Has(reach.Confined) {
		d.Mesh.Withdraw(r.Prefix.GUID())
		return
	}
	if err := d.Mesh.Publish(mesh.Record{GUID: r.Prefix.GUID(), Vendor: r.Vendor, Version: r.Version, Payload: r.Data, Observer: r.Observer}); err != nil {
		x.turn.Refuse(r.Prefix.GUID(), err)
		return
	}
	for _, e := range x.ledger.Endpoints(p.Side.Source, r.Prefix) {
		x.shareEndpoint(d, p, e)
	}
}

// shareEndpoint holds back a drained endpoint, since other agents may not know of the drain.
func (x *Exporter) shareEndpoint(d *bridge.Domain, p *app.App, e topictree.Endpoint) {
	if slices.ContainsFunc(x.drains, func(drain client.Drain) bool { return drain.Hold.Selects(p.Record, e) }) {
		d.Mesh.Withdraw(e.GUID)
	} else if err := d.Mesh.Publish(mesh.Record{GUID: e.GUID, Role: e.Role, Payload: e.Data, WantsAll: x.tree.AsksForGraph(e.GUID)}); err != nil {
		x.turn.Refuse(e.GUID, err)
	}
}

// SetDrains takes the drains in force, and holds back from the mesh what they select.
func (x *Exporter) SetDrains(drains []client.Drain) {
	x.drains = drains
	for _, d := range x.bridge.Domains {
		x.ShareAll(d)
	}
}

// ShareAll gives a domain's mesh all its managed applications and clients.
func (x *Exporter) ShareAll(d *bridge.Domain) {
	for _, p := range x.apps {
		if x.meshDomain(p) == d {
			x.share(d, p)
		}
	}
}

// ReviewImports registers and withdraws stock participants as the gateway changes.
func (x *Exporter) ReviewImports() {
	if !x.repo.Connected {
		return // The role is in doubt too, and is reviewed at the reconnection.
	}
	for prefix := range x.repo.Registered() {
		if p := x.apps[prefix]; p == nil && !x.custody.offers(prefix) || p != nil && p.Stock() && !x.bridge.Imports(p) {
			x.repo.Unregister(prefix)
		}
	}
	for prefix, p := range x.apps {
		if p.Stock() && x.repo.Handle(prefix) == nil {
			x.Export(p)
		}
	}
}
