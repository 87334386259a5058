package roster

import (
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/doorbell"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Review applies what was overheard of known applications: doorbells, multicasts, datagrams
// to the observers' address, and graph samples. It returns when to call again.
func (r *Roster) Review() time.Time {
	r.confineRingers()
	for prefix := range r.local.Observing {
		r.makeObserver(prefix)
	}
	for prefix := range r.bridge.Multicasting {
		if p := r.apps[prefix]; p != nil && p.Stock() && p.Reach().Has(reach.Confined) {
			r.noteMulticaster(p)
		}
	}
	silent, next := r.local.Bells.Expire(r.turn.Now)
	for _, prefix := range silent { // They rang no doorbell, and so are let out.
		if p := r.apps[prefix]; p != nil {
			marks := app.MarksOf(p.Record)
			r.setReach(p, marks.Reach&^marks.Assumed)
		}
	}
	started, nextStart := r.exporter.Starters.Release(r.turn.Now)
	for _, prefix := range started {
		r.graph.Hurry(prefix)
	}
	next = deadline.Earliest(next, nextStart, r.reviewGraph(), r.reviewNodes())
	for _, prefix := range started {
		if p := r.apps[prefix]; p != nil {
			p.Starting = false
			r.exporter.Export(p)
		}
	}
	return next
}

// Confine takes a node as having rung a doorbell.
func (r *Roster) Confine(prefix rtps.GUIDPrefix) {
	r.local.Bells.Ring(prefix)
	r.confineRingers()
}

func (r *Roster) confineRingers() {
	for _, prefix := range r.local.TakeRings() {
		if p := r.apps[prefix]; p != nil && p.Managed() && app.MarksOf(p.Record).Unsettled {
			r.setReach(p, app.MarksOf(p.Record).Reach|reach.LocalhostRange)
		}
	}
}

// noteMulticaster takes a datagram to a domain's group as the sign of a participant that is not confined.
func (r *Roster) noteMulticaster(p *app.App) {
	wider := p.Reach() &^ reach.LocalhostRange
	if d := app.Parsed(p.Record); reach.LoopbackOnly(&d) {
		wider |= reach.Confined
	}
	if wider != p.Reach() {
		r.setReach(p, wider)
	}
}

// recallReach goes on listening for a managed participant from before a restart.
func (r *Roster) recallReach(p *app.App) {
	d := app.Parsed(p.Record)
	if p.Reach().Has(reach.Provisional) {
		r.setReach(p, r.local.Reach(&d, r.turn.Now, nil))
	} else if appenv.MarksOf(&d).Unsettled {
		r.local.Bells.Install(doorbell.Bell{Domain: d.Domain, Vendor: d.Vendor})
	}
}

func (r *Roster) setReach(p *app.App, to reach.Reach) {
	note := reach.Read(p.Record.Data)
	note.Reach = to
	r.setNote(p, note)
}

func (r *Roster) setNote(p *app.App, note reach.Note) {
	record := p.Record
	record.Data = note.In(record.Data)
	r.put(p.Side, record)
}

// noteMeeting tells another host's agent, through the application's record, that the
// application has met one of that agent's unaided. That one may have missed the answer.
func (r *Roster) noteMeeting(p *app.App, other rtps.GUIDPrefix) {
	engine, note := p.Side.Engine, reach.Read(p.Record.Data)
	if r.apps[other] != nil || slices.Contains(note.Met, other) || !slices.Contains(engine.Direct(p.Record.Prefix), other) {
		return
	}
	engine.Yield(r.turn.Now, p.Record.Prefix, other)
	note.Met = append(slices.DeleteFunc(note.Met, func(prefix rtps.GUIDPrefix) bool {
		_, present := r.tree.Participant(prefix)
		return !present
	}), other)
	r.setNote(p, note)
}
