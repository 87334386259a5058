// Package roster follows each application from its first announcement to its end, and keeps the ledger and the exports in step.
package roster

import (
	"errors"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/bridge"
	"github.com/ttir-dds/ttir/internal/agent/clients"
	"github.com/ttir-dds/ttir/internal/agent/export"
	"github.com/ttir-dds/ttir/internal/agent/fanout"
	"github.com/ttir-dds/ttir/internal/agent/ghost"
	"github.com/ttir-dds/ttir/internal/agent/graph"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/hostproc"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/loopback"
	"github.com/ttir-dds/ttir/internal/agent/nodewatch"
	"github.com/ttir-dds/ttir/internal/agent/repository"
	"github.com/ttir-dds/ttir/internal/agent/saved"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Parts are what a [Roster] keeps in step with its applications.
type Parts struct {
	Turn       *turn.Turn
	Name       string // the agent's
	Tree       *topictree.Tree
	Ledger     *ledger.Ledger
	Apps       app.Table
	Host       *hostnet.Host
	Loopback   *loopback.Loopback
	Bridge     *bridge.Bridge
	Clients    *clients.Server // nil for an agent that serves none
	Custody    *export.Custody
	Repository *repository.Connection
	Exporter   *export.Exporter
	State      *saved.File
	Farewells  *ghost.Farewells
	Graph      *graph.Keeper
	Fanout     *fanout.Keeper
}

// Roster adds, updates and removes applications. It alone changes their table.
type Roster struct {
	turn      *turn.Turn
	name      string
	tree      *topictree.Tree
	ledger    *ledger.Ledger
	apps      app.Table
	host      *hostnet.Host
	local     *loopback.Loopback
	bridge    *bridge.Bridge
	clients   *clients.Server
	custody   *export.Custody
	repo      *repository.Connection
	exporter  *export.Exporter
	state     *saved.File
	farewells *ghost.Farewells
	graph     *graph.Keeper
	fanout    *fanout.Keeper
	processes *hostproc.Finder
	nodes     *nodewatch.Watch
}

// New returns a roster for an empty table.
func New(p Parts) *Roster {
	return &Roster{
		p.Turn, p.Name, p.Tree, p.Ledger, p.Apps, p.Host, p.Loopback, p.Bridge, p.Clients, p.Custody, p.Repository, p.Exporter, p.State, p.Farewells, p.Graph,
		p.Fanout, hostproc.New(), nodewatch.New(),
	}
}

// Flush lets one side's engine send, and takes in its events. It reports whether there were any, and the engine's deadline.
func (r *Roster) Flush(s *app.Side) (learned bool, next time.Time) {
	events, next := s.Engine.Flush(r.turn.Now)
	if s == &r.local.Side {
		var release time.Time
		events, release = r.local.Doorstep.Pass(r.turn.Now, events)
		next = deadline.Earliest(next, release)
	}
	for _, event := range events {
		r.Apply(s, event)
	}
	return len(events) > 0, next
}

// CatchUp applies the events that wait on the doorstep, so that the table has every application that the engine does.
// It must go before a recall, since the engine withdraws no recalled endpoint of one that it has heard already.
func (r *Roster) CatchUp() {
	for _, event := range r.local.Doorstep.Release() {
		r.Apply(&r.local.Side, event)
	}
}

// Apply takes in an event of one side's engine.
func (r *Roster) Apply(s *app.Side, event sdpbridge.Event) {
	if event.Kind == sdpbridge.Refused {
		r.turn.Refuse(event.GUID, event.Err)
		return
	}
	if event.Kind == sdpbridge.ParticipantAnnounced {
		r.announce(s, event)
		return
	}
	p := r.apps[event.GUID.Prefix]
	if p == nil || p.Side != s {
		return
	}
	switch event.Kind {
	case sdpbridge.EndpointAnnounced:
		r.exporter.Starters.Touch(r.turn.Now, event.GUID.Prefix)
		r.putEndpoint(p, r.graph.Record(p, event))
		if diagnose.ShowsNode(event.Endpoint.Topic) {
			r.noteNodes(p, false)
		}
	case sdpbridge.Sampled:
		r.exporter.Starters.Touch(r.turn.Now, event.GUID.Prefix)
		sample, err := r.graph.Take(event)
		if err != nil {
			r.turn.Refuse(event.GUID, err)
			return
		}
		r.nodes.Sample(event.GUID.Prefix, sample.Nodes)
		r.noteNodes(p, false)
	case sdpbridge.Synced:
		if p.Managed() && !p.Inherited && !p.Synced {
			r.exporter.Starters.Add(r.turn.Now, event.GUID.Prefix, p.Latency, appenv.IsNode(new(app.Parsed(p.Record))))
		}
		p.Synced = true
		r.local.Bells.NoteSynced(r.turn.Now, event.GUID.Prefix)
		r.exporter.Export(p)
		r.Probe(event.GUID.Prefix)
	case sdpbridge.Answered:
		p.Answered, p.Latency = true, r.turn.Now.Sub(p.Found)
		if p.Client() { // It has now accepted a prefix for its server.
			r.state.Touch(r.turn.Now)
		}
	case sdpbridge.DirectChanged:
		r.state.Touch(r.turn.Now)
		r.noteMeeting(p, event.Other)
	case sdpbridge.Alive:
		r.repo.Alive(r.turn.Now, event.GUID.Prefix)
	case sdpbridge.Withdrawn, sdpbridge.Expired:
		if event.GUID.IsParticipant() {
			r.remove(p, event.Kind == sdpbridge.Withdrawn)
			return
		}
		r.ledger.Retract(s.Source, event.GUID)
		r.ledger.Doubt(event.GUID)
		r.fanout.NoteEndpoint(event.GUID)
		r.exporter.Withdraw(p, event.GUID)
	}
}

func (r *Roster) announce(s *app.Side, event sdpbridge.Event) {
	d := event.Participant
	record := app.ParticipantRecord(d, reach.Strip(event.Data))
	if s.Source == ledger.Local {
		r.Evict(d.Prefix)
	}
	old := r.apps[d.Prefix]
	if old != nil && (old.Side != s || old.Record.Domain != d.Domain) {
		r.turn.Refuse(d.Prefix.GUID(), errors.New("its GUID is in use in another domain"))
		return
	}
	record.External = s.Source == ledger.Stock
	switch {
	case s.Clients:
		record = r.clients.Describe(record, d, event.From.Addr())
	case !record.External:
		record.Agent = r.name
		note := reach.Note{Reach: r.local.Reach(d, event.Written, old), Host: hostnet.ID()}
		if old != nil {
			note.Met = reach.Read(old.Record.Data).Met
		}
		record.Data = note.In(record.Data)
	default:
		record.Data = reach.Note{Reach: r.bridge.Reach(d, event.From.Addr(), old), AnnouncingPort: event.AnnouncingPort}.In(record.Data)
	}
	record = r.withNames(record, old)
	record.Observer = record.Observer || !record.External && (r.local.IsObserver(d) || old != nil && old.Record.Observer)
	if old != nil {
		old.Address = event.From.Addr() // It decides whether the new record is exported.
	}
	if p := r.put(s, record); p != nil {
		p.Address = event.From.Addr()
		if old == nil {
			p.Inherited = !event.Written.After(r.turn.Start) || event.Written.After(r.turn.Now)
			p.Starting = p.Managed() && !p.Inherited && !record.Secure && r.repo.Connected
			r.noteNodes(p, p.Managed() || !p.Inherited)
			r.turn.Noisy.Info().Func(r.turn.App(d.Prefix)).Stringer("participant", d.Prefix).Stringer("vendor", d.Vendor).Uint32("domain", d.Domain).
				Bool("stock", p.Stock()).Bool("client", p.Client()).Msg("application found")
		}
	}
}

// put adds or updates an application. It returns nil if the record is refused.
func (r *Roster) put(s *app.Side, record topictree.Participant) *app.App {
	p := r.apps[record.Prefix]
	if err := r.ledger.VouchParticipant(s.Source, record); err != nil {
		r.turn.Refuse(record.Prefix.GUID(), err)
		if p == nil {
			s.Engine.Forget(r.turn.Now, record.Prefix)
		}
		return nil
	}
	if p == nil {
		p = &app.App{
			Found: r.turn.Now, Side: s, View: r.tree.ParticipantView(record.Prefix),
			Sees: make(map[rtps.GUIDPrefix]bool), KnownTo: make(map[rtps.GUIDPrefix]topictree.Participant),
		}
		if p.Managed() {
			r.host.Forget() // Its link may have only just come up.
		}
		if !p.Stock() {
			r.bridge.CountManaged(record.Domain, 1)
		}
		if appenv.IsNode(new(app.Parsed(record))) && !record.Secure {
			r.nodes.Add(r.turn.Now, record.Prefix)
		}
		r.apps[record.Prefix] = p
	}
	p.Record = record
	r.fanout.Note(record)
	if record.Observer && p.Managed() {
		s.Engine.Observe(record.Prefix)
	}
	r.exporter.Export(p)
	return p
}

func (r *Roster) putEndpoint(p *app.App, record topictree.Endpoint) {
	if err := r.ledger.VouchEndpoint(p.Side.Source, record); err != nil {
		r.turn.Refuse(record.GUID, err)
		return
	}
	if p.Managed() && r.tree.AsksForGraph(record.GUID) {
		p.Side.Engine.Observe(record.GUID.Prefix) // It too is shown participants that do not know it.
	}
	r.fanout.NoteEndpoint(record.GUID)
	r.exporter.ExportEndpoint(p, record)
	if p.Client() {
		r.clients.NoteEndpoint(p, record)
	}
}

func (r *Roster) remove(p *app.App, saidGoodbye bool) {
	prefix := p.Record.Prefix
	r.turn.Noisy.Info().Func(r.turn.App(prefix)).Stringer("participant", prefix).Bool("goodbye", saidGoodbye).Msg("application gone")
	if p.Managed() {
		r.farewells.Leave(p)
	}
	p.View.Close()
	delete(r.apps, prefix)
	r.local.Bells.Forget(prefix)
	r.graph.Forget(prefix)
	r.fanout.Forget(prefix)
	r.nodes.Forget(prefix)
	if !p.Client() || !r.custody.Release(p, saidGoodbye) {
		r.ledger.Retract(p.Side.Source, prefix.GUID())
	}
	if saidGoodbye || !r.repo.Connected {
		r.ledger.Doubt(prefix.GUID())
	}
	r.exporter.Withdraw(p, prefix.GUID())
	if !p.Stock() {
		r.bridge.CountManaged(p.Record.Domain, -1)
	} else if record := r.ledger.Participant(ledger.Repository, prefix); record != nil && !saidGoodbye {
		r.bridge.Invite(*record)
	}
}

// Recall resumes with an application from before a restart.
func (r *Roster) Recall(s *app.Side, at netip.Addr, record topictree.Participant, endpoints []topictree.Endpoint) {
	r.recall(s, at, record, endpoints, app.Announcement(record))
}

// RecallClient resumes with a client, unless none are served now. Its address, and the prefix that it knew its server by, may be zero.
func (r *Roster) RecallClient(at netip.Addr, server rtps.GUIDPrefix, record topictree.Participant, endpoints []topictree.Endpoint) {
	if r.clients == nil || r.apps[record.Prefix] != nil {
		return
	}
	if !at.IsValid() {
		at = r.clients.AddressOf(record)
	}
	announcement := app.Announcement(record)
	announcement.Server = server
	r.recall(&r.clients.Side, at, r.clients.Redescribe(record, at), endpoints, announcement)
}

func (r *Roster) recall(s *app.Side, at netip.Addr, record topictree.Participant, endpoints []topictree.Endpoint, announcement sdpbridge.Announcement) {
	ids := make([]rtps.EntityID, len(endpoints))
	for i, e := range endpoints {
		ids[i] = e.GUID.Entity
	}
	announcement.Running = s.Source == ledger.Local && r.local.IsRunning(record)
	if err := s.Engine.Recall(r.turn.Now, at, announcement, ids); err != nil {
		r.turn.Refuse(record.Prefix.GUID(), err)
		return
	}
	if appname.ProcessOf(record.Data) == (appname.Process{}) { // An earlier release may have made the record.
		record = r.withNames(record, nil)
	}
	if p := r.put(s, record); p != nil {
		p.Address, p.Inherited, p.Recalled = at, true, true
		for _, e := range endpoints {
			r.graph.Recall(e)
			r.putEndpoint(p, e)
		}
		r.noteNodes(p, false)
		if p.Managed() {
			r.recallReach(p)
		}
	}
}

// Evict drops a stock participant whose GUID turns out to be a managed one's.
func (r *Roster) Evict(prefix rtps.GUIDPrefix) {
	if p := r.apps[prefix]; p != nil && !p.Managed() {
		p.Side.Engine.Forget(r.turn.Now, prefix)
		r.remove(p, false)
	}
}

// Invite passes on a stock participant that only the repository has told of.
func (r *Roster) Invite(p topictree.Participant) { r.bridge.Invite(p) }

// Dismiss removes all the applications of a side that is closing.
func (r *Roster) Dismiss(s *app.Side) {
	for _, p := range r.apps {
		if p.Side == s {
			r.remove(p, false)
		}
	}
}

// Probe draws the sign of life that the repository waits for, if any. An inherited
// stock participant may not have been heard yet, and is then probed once it is.
func (r *Roster) Probe(prefix rtps.GUIDPrefix) {
	if r.repo.Asked(prefix) && r.apps[prefix] != nil {
		r.apps[prefix].Side.Engine.Probe(prefix)
	}
}
