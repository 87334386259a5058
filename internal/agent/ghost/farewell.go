package ghost

import (
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/cyclone"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Farewells tells applications on other hosts that a counterpart on this one has left them.
//
// Their own agent does that sooner. But if it has just died, nobody knows that yet, and
// once the counterpart has left, this agent would no longer be told. So a farewell always goes out.
type Farewells struct {
	turn *turn.Turn
	tree *topictree.Tree
	apps app.Table
	host *hostnet.Host
	// watched reports whether a participant is known to lack an agent.
	watched func(rtps.GUIDPrefix) bool
	send    Send

	owed map[rtps.GUIDPrefix]*farewell
	due  time.Time // no later than any of theirs
}

// farewell is what one remote application has yet to be told.
type farewell struct {
	to   topictree.Participant
	gone map[rtps.Header]int // with the copies still to send
	at   time.Time
	wait time.Duration // doubles with each copy
	// orphan says that it lacked an agent when the latest of them left.
	orphan bool
}

const (
	// farewellWait gathers the departures of a host that is shutting down, and lets an application return at once.
	farewellWait = time.Second
	// Nothing acknowledges a farewell, so it is repeated: to an orphan for some minutes, since it has no other way to learn.
	farewellCopies, orphanCopies = 2, 9
	// mostFormer bounds the past counterparts that are remembered for one application.
	mostFormer = 1024
)

// NewFarewells returns farewells from the applications in a table.
func NewFarewells(t *turn.Turn, tree *topictree.Tree, apps app.Table, host *hostnet.Host, watched func(rtps.GUIDPrefix) bool, send Send) *Farewells {
	return &Farewells{turn: t, tree: tree, apps: apps, host: host, watched: watched, send: send, owed: make(map[rtps.GUIDPrefix]*farewell)}
}

// Leave takes a managed application that is gone.
func (f *Farewells) Leave(p *app.App) {
	for prefix, shown := range p.Sees {
		if other, present := f.tree.Participant(prefix); present && shown {
			f.part(p, other)
		}
	}
	for _, other := range p.KnownTo {
		f.part(p, other)
	}
	for _, other := range p.Former {
		f.part(p, other)
	}
}

// postpone owes a participant a farewell for when an application leaves.
func postpone(p *app.App, other topictree.Participant) {
	if p.Former == nil {
		p.Former = make(map[rtps.GUIDPrefix]topictree.Participant)
	}
	delete(p.Former, other.Prefix)
	for prefix := range p.Former {
		if len(p.Former) < mostFormer {
			break
		}
		delete(p.Former, prefix)
	}
	p.Former[other.Prefix] = other
}

func (f *Farewells) part(p *app.App, other topictree.Participant) {
	if f.apps[other.Prefix] != nil || !app.Adoptable(other) {
		return
	}
	w := f.owed[other.Prefix]
	if w == nil {
		w = &farewell{to: other, gone: make(map[rtps.Header]int)}
		f.owed[other.Prefix] = w
	}
	w.at, w.wait = deadline.Earliest(w.at, f.turn.Now.Add(farewellWait)), farewellWait
	f.due = deadline.Earliest(f.due, w.at)
	w.gone[app.Header(p.Record)] = farewellCopies
	if w.orphan = f.watched(other.Prefix); w.orphan {
		w.gone[app.Header(p.Record)] = orphanCopies
	}
}

// Flush sends what is due, and returns when to call again.
func (f *Farewells) Flush() time.Time {
	now := f.turn.Now
	if f.due.IsZero() || now.Before(f.due) {
		return f.due
	}
	f.due = time.Time{}
	for prefix, w := range f.owed {
		if !now.Before(w.at) {
			addresses := f.host.Links(now).Reachable(app.Parsed(w.to).MetatrafficUnicast)
			recipientOf(w.to, addresses...).notify(now, f.take(w), f.send)
			w.at, w.wait = now.Add(w.wait), 2*w.wait
		}
		if len(w.gone) == 0 {
			delete(f.owed, prefix)
		} else {
			f.due = deadline.Earliest(f.due, w.at)
		}
	}
	return f.due
}

// take returns who is still gone, and counts a copy for each.
//
// One that is back under its prefix is gone only for an orphan. Any other application may have been
// shown it again already, since two agents do not learn of a pair at the same moment. That one is told when it leaves again.
func (f *Farewells) take(w *farewell) (gone []rtps.Header) {
	orphan := w.orphan || f.watched(w.to.Prefix)
	for h := range w.gone {
		w.gone[h]--
		switch back := f.apps[h.Prefix]; {
		case back != nil && seesProcessOf(back, w.to):
			w.gone[h] = 0
		case back == nil || orphan && back.Synced && !back.Starting:
			gone = append(gone, h)
		default:
			postpone(back, w.to)
		}
		if w.gone[h] == 0 {
			delete(w.gone, h)
		}
	}
	return gone
}

// seesProcessOf reports whether an application is shown a participant, or one that shares its memory.
func seesProcessOf(p *app.App, other topictree.Participant) bool {
	for prefix, shown := range p.Sees {
		if shown && (prefix == other.Prefix || other.Vendor == rtps.VendorCyclone && cyclone.SameProcess(prefix, other.Prefix)) {
			return true
		}
	}
	return false
}
