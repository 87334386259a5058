// Package adopt keeps the matches of applications whose agent is silent.
//
// Silence from an agent says nothing about its applications, so they are asked. When nobody
// would tell of a remote counterpart's departure, this agent greets it at its own address, as
// it would a stock application. It keeps the records for as long as the application answers,
// whatever the repository removes, and withdraws them when it stops.
package adopt

import (
	"errors"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/repository"
	"github.com/ttir-dds/ttir/internal/agent/status"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Config is what an [Adopter] is handed.
type Config struct {
	Turn       *turn.Turn
	Sockets    *hostnet.Sockets
	Host       *hostnet.Host
	Tree       *topictree.Tree
	Ledger     *ledger.Ledger
	Apps       app.Table
	Repository *repository.Connection
	// Orphaned reports whether the repository does not hear a participant's agent, and Meshed whether the fallback does.
	Orphaned func(rtps.GUIDPrefix) bool
	Meshed   func(topictree.Participant) bool
	Lease    time.Duration
	Limits   sdpbridge.Limits
}

// Adopter decides who is adopted, and watches them.
type Adopter struct {
	config Config
	turn   *turn.Turn
	ledger *ledger.Ledger

	wards map[rtps.GUIDPrefix]*ward
	posts map[uint32]*post
	// needy has when each participant that is no ward yet was first found in need.
	needy map[rtps.GUIDPrefix]time.Time
	// attended has those that were found so just after the start, and are therefore no ghosts from before it.
	attended map[rtps.GUIDPrefix]bool
	// reviewAt is zero while nothing has changed and no time is awaited.
	reviewAt, reviewed time.Time
	// connected is what the last review found of the repository, and believeAt when that has had time to mark its orphans.
	connected bool
	believeAt time.Time
	// reported are the wards that the repository was last told of.
	reported []rtps.GUIDPrefix
}

// reviewPeriod bounds the work in a burst of changes, since a review looks at all that is seen.
const reviewPeriod = 200 * time.Millisecond

// New returns an adopter with no wards. It opens no socket until it has one.
func New(c Config) *Adopter {
	return &Adopter{
		config: c, turn: c.Turn, ledger: c.Ledger, wards: make(map[rtps.GUIDPrefix]*ward), posts: make(map[uint32]*post),
		needy: make(map[rtps.GUIDPrefix]time.Time), attended: make(map[rtps.GUIDPrefix]bool),
	}
}

// Touch notes a change in the tree, or in who is heard.
func (a *Adopter) Touch() { a.awake(a.turn.Now) }

func (a *Adopter) awake(at time.Time) {
	if soonest := a.reviewed.Add(reviewPeriod); !at.IsZero() && at.Before(soonest) {
		at = soonest
	}
	a.reviewAt = deadline.Earliest(a.reviewAt, at)
}

// Flush does what is due. It reports whether the ledger may have changed, and returns when to call again.
func (a *Adopter) Flush() (busy bool, next time.Time) {
	if !a.reviewAt.IsZero() && !a.turn.Now.Before(a.reviewAt) {
		a.reviewAt, a.reviewed = time.Time{}, a.turn.Now
		a.review()
		busy = true
	}
	for _, p := range a.posts {
		events, due := p.engine.Flush(a.turn.Now)
		for _, event := range events {
			a.apply(event)
		}
		busy, next = busy || len(events) > 0, deadline.Earliest(next, due)
	}
	return busy, deadline.Earliest(next, a.reviewAt)
}

func (a *Adopter) evidenceOf(prefix rtps.GUIDPrefix) evidence {
	e := evidence{Standing: a.ledger.StandingOf(prefix), connected: a.config.Repository.Connected || a.config.Repository.InGap(), orphaned: a.config.Orphaned(prefix)}
	e.meshed = e.Mesh && a.config.Meshed(*e.Record)
	e.premature = a.wards[prefix] != nil && a.turn.Now.Before(a.believeAt)
	return e
}

// review adopts and releases.
func (a *Adopter) review() {
	if a.config.Repository.Connected && !a.connected {
		a.believeAt = a.turn.Now.Add(markWait)
	}
	a.connected = a.config.Repository.Connected
	if len(a.wards) > 0 && a.turn.Now.Before(a.believeAt) {
		a.awake(a.believeAt)
	}
	seen := make(map[rtps.GUIDPrefix]bool)
	for _, p := range a.config.Apps {
		for prefix := range p.Sees {
			seen[prefix] = true
		}
		for prefix := range p.KnownTo {
			if e := a.evidenceOf(prefix); e.vouched() && e.need() == attended {
				delete(p.KnownTo, prefix) // Its agent has withdrawn the application.
			} else if e.vouched() {
				seen[prefix] = true
			}
		}
	}
	for prefix := range a.needy {
		if !seen[prefix] || a.evidenceOf(prefix).need() == attended {
			delete(a.needy, prefix)
			a.ledger.Unpin(prefix, a.turn.Now.Add(ledger.Grace))
		}
	}
	for prefix, w := range a.wards {
		a.tend(w, a.evidenceOf(prefix), seen[prefix])
	}
	counterparts := sync.OnceValue(func() map[rtps.GUIDPrefix]bool { return counterpartsOf(a.config.Apps, a.config.Tree) })
	for prefix := range seen {
		if a.wards[prefix] == nil {
			a.consider(prefix, counterparts)
		}
	}
	a.report()
	for domain, p := range a.posts {
		if len(p.routes) == 0 && p.engine.Stats().Peers == 0 {
			p.close()
			delete(a.posts, domain)
		}
	}
}

// consider adopts a participant that has been in need for long enough.
func (a *Adopter) consider(prefix rtps.GUIDPrefix, counterparts func() map[rtps.GUIDPrefix]bool) {
	e, now := a.evidenceOf(prefix), a.turn.Now
	if e.need() == attended {
		if now.Sub(a.turn.Start) < startSpan {
			a.attended[prefix] = true
		}
		return
	}
	a.ledger.Pin(prefix) // What is only remembered must last until it has been asked.
	if _, known := a.needy[prefix]; !known {
		a.needy[prefix] = now
	}
	if at := a.needy[prefix].Add(e.patience(counterparts()[prefix])); now.Before(at) {
		a.awake(at)
		return
	}
	delete(a.needy, prefix)
	w := &ward{record: *e.Record, need: e.need(), since: now, retry: firstRetry}
	w.due = answerBy(a.turn.Start, now, app.Parsed(w.record).Lease, a.attended[prefix])
	a.wards[prefix] = w
	a.call(w)
	a.Touch()
	if w.need == unattended {
		a.turn.Noisy.Info().Func(a.turn.App(prefix)).Stringer("participant", prefix).Str("agent", w.record.Agent).Msg("adopting an application whose agent is silent")
	}
}

// Verify adopts a participant that is only remembered, and keeps it out of the tree unless it answers.
func (a *Adopter) Verify(record topictree.Participant) {
	a.ledger.SetAside(record.Prefix, true)
	a.wards[record.Prefix] = &ward{record: record, need: unattended, state: lost, since: a.turn.Now, due: a.turn.Now, retry: longestRetry, giveUpAt: a.turn.Now.Add(ledger.Grace)}
	a.Touch()
}

// tend moves a ward on, and releases it if it is no longer needed.
func (a *Adopter) tend(w *ward, e evidence, seen bool) {
	prefix, now := w.record.Prefix, a.turn.Now
	w.need = e.need()
	if w.state == lost {
		a.tendLost(w, e)
		return
	}
	if w.need == attended || !seen {
		a.release(w)
		return
	}
	if w.need == unattended {
		a.ledger.Pin(prefix)
	} else {
		a.ledger.Prolong(prefix, now.Add(ledger.Grace)) // It says itself which endpoints are gone, so there is no hurry.
	}
	if w.state == heard || w.need == unconfirmed {
		return
	}
	if !e.vouched() && e.connected {
		w.due = deadline.Earliest(w.due, w.since.Add(lateCall)) // The repository's grace period is over.
	}
	probe, over, next := w.await(now)
	if p := a.posts[w.record.Domain]; probe && p != nil {
		p.engine.Probe(prefix)
	}
	if over {
		a.lose(w)
	}
	a.awake(next)
}

func (a *Adopter) tendLost(w *ward, e evidence) {
	now := a.turn.Now
	if w.need == unattended {
		w.reliefAt = time.Time{}
	} else if w.reliefAt.IsZero() {
		w.reliefAt, w.due, w.retry = now.Add(reliefWait), now, firstRetry
	}
	if !e.vouched() && !now.Before(w.giveUpAt) {
		a.ledger.Retract(ledger.Memory, w.record.Prefix.GUID())
		e.Record = nil
	}
	if e.Record == nil || e.Heard || !w.reliefAt.IsZero() && !now.Before(w.reliefAt) {
		a.release(w)
		return
	}
	if !now.Before(w.due) {
		w.due, w.retry = now.Add(w.retry), min(2*w.retry, longestRetry)
		a.hangUp(w)
		a.call(w)
	}
	a.awake(deadline.Earliest(w.due, w.reliefAt))
}

// call greets a ward. One that cannot be called is left to the time that it has to answer in.
func (a *Adopter) call(w *ward) {
	r := w.record
	addresses := a.config.Host.Links(a.turn.Now).Reachable(app.Parsed(r).MetatrafficUnicast)
	p, err := a.postFor(r.Domain)
	if err == nil && len(addresses) == 0 {
		err = errors.New("it advertises no UDP address over IPv4 for discovery")
	}
	if err == nil {
		w.address, p.routes[addresses[0]] = addresses[0], addresses
		err = p.engine.Recall(a.turn.Now, w.address.Addr(), app.Announcement(r), a.ledger.Entities(r.Prefix))
	}
	if err != nil {
		a.turn.Noisy.Warn().Func(a.turn.App(r.Prefix)).Stringer("participant", r.Prefix).Err(err).Msg("cannot ask an application whose agent is silent whether it is alive")
	}
}

func (a *Adopter) postFor(domain uint32) (p *post, err error) {
	if p = a.posts[domain]; p != nil {
		return p, nil
	}
	admit := func(prefix rtps.GUIDPrefix) bool {
		return a.wards[prefix] != nil && a.wards[prefix].record.Domain == domain
	}
	if p, err = openPost(a.config, domain, admit, a.audienceOf); err == nil {
		a.posts[domain] = p
	}
	return p, err
}

func (a *Adopter) hangUp(w *ward) {
	if p := a.posts[w.record.Domain]; p != nil {
		p.engine.Forget(a.turn.Now, w.record.Prefix)
		delete(p.routes, w.address)
	}
}

// apply takes in what a ward says. It can end its own endpoints, but add none: it can be shown no counterpart for them.
func (a *Adopter) apply(event sdpbridge.Event) {
	w := a.wards[event.GUID.Prefix]
	switch {
	case w == nil:
	case event.Kind == sdpbridge.Answered:
		a.hear(w)
	case event.Kind != sdpbridge.Withdrawn && event.Kind != sdpbridge.Expired:
	case !event.GUID.IsParticipant():
		a.ledger.Retract(ledger.Mesh, event.GUID)
		a.ledger.Doubt(event.GUID)
	case w.state == lost:
	case w.need == unattended && (w.state == heard || event.Kind == sdpbridge.Withdrawn):
		a.lose(w)
		if event.Kind == sdpbridge.Withdrawn {
			w.giveUpAt = a.turn.Now
		}
	default: // The engine gives up sooner than it is due, or its own agent has the last word.
		w.state = called
		a.call(w)
	}
}

func (a *Adopter) hear(w *ward) {
	w.state, w.due, w.probes, w.reliefAt, w.retry = heard, time.Time{}, 0, time.Time{}, firstRetry
	if w.need == unattended {
		a.ledger.Pin(w.record.Prefix)
	}
	a.ledger.SetAside(w.record.Prefix, false)
	a.Touch()
}

// lose withdraws a ward from this host's applications.
func (a *Adopter) lose(w *ward) {
	prefix, now := w.record.Prefix, a.turn.Now
	w.giveUpAt = now.Add(lostMemory)
	if w.state == called && !a.attended[prefix] && w.since.Sub(a.turn.Start) < startSpan {
		w.giveUpAt = now.Add(ledger.Grace) // It most likely left before the start.
	}
	w.state, w.due = lost, now.Add(w.retry)
	for _, p := range a.config.Apps {
		if p.Sees[prefix] {
			p.KnownTo[prefix] = w.record
		}
	}
	a.turn.Noisy.Info().Func(a.turn.App(prefix)).Stringer("participant", prefix).Str("agent", w.record.Agent).Msg("an adopted application is gone")
	a.ledger.SetAside(prefix, true)
	a.Touch()
}

func (a *Adopter) release(w *ward) {
	prefix := w.record.Prefix
	a.hangUp(w)
	delete(a.wards, prefix)
	if w.state == lost {
		for _, p := range a.config.Apps {
			delete(p.KnownTo, prefix)
		}
	}
	a.ledger.SetAside(prefix, false)
	a.ledger.Unpin(prefix, a.turn.Now.Add(ledger.Grace))
}

// report tells the repository which of its orphans are alive, so that it keeps them.
func (a *Adopter) report() {
	var alive []rtps.GUIDPrefix
	for prefix, w := range a.wards {
		if w.state == heard && a.config.Orphaned(prefix) {
			alive = append(alive, prefix)
		}
	}
	slices.SortFunc(alive, rtps.GUIDPrefix.Compare)
	if !slices.Equal(alive, a.reported) {
		a.reported = alive
		a.config.Repository.SetAdopted(alive)
	}
}

// audienceOf returns the addresses of the applications here that know a ward. Stock ones have it from its own agent.
func (a *Adopter) audienceOf(prefix rtps.GUIDPrefix) (addresses []netip.AddrPort) {
	for _, p := range a.config.Apps {
		if shown, sees := p.Sees[prefix]; shown || sees && p.Stock() {
			if at := p.DiscoveryAddress(); at.IsValid() && !slices.Contains(addresses, at) {
				addresses = append(addresses, at)
			}
		}
	}
	return addresses
}

// Watches reports whether a participant is a ward.
func (a *Adopter) Watches(prefix rtps.GUIDPrefix) bool { return a.wards[prefix] != nil }

// IsOrphan reports whether a participant's agent is known to be silent. While the repository is away, it may only be out of reach.
func (a *Adopter) IsOrphan(prefix rtps.GUIDPrefix) bool {
	if !a.Watches(prefix) && !a.config.Orphaned(prefix) || a.config.Repository.Lost {
		return false
	}
	e := a.evidenceOf(prefix)
	// A client cannot be adopted, but can be shown no more than any other orphan.
	return e.need() == unattended || e.Record != nil && !e.Heard && !e.Mesh && app.IsClient(*e.Record)
}

// Describe lists the wards that have no agent and have not been given up.
func (a *Adopter) Describe() []status.Adopted {
	described := []status.Adopted{}
	for prefix, w := range a.wards {
		if w.need == unattended && w.state != lost {
			described = append(described, status.Adopted{
				Name: a.turn.NameOf(prefix), GUID: prefix.GUID().String(), Agent: cli.Printable(w.record.Agent), Answering: w.state == heard,
			})
		}
	}
	slices.SortFunc(described, func(x, y status.Adopted) int { return strings.Compare(x.GUID, y.GUID) })
	return described
}

// Close tells the wards that this agent no longer listens.
func (a *Adopter) Close() {
	for _, p := range a.posts {
		p.engine.Close(a.turn.Now)
	}
}
