package sdpbridge

import (
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Two applications may find each other with no Engine in between, for one can have
// the other's host among its own peers. Each keeps the first announcement that it
// gets of the other: the real one, or a proxy's. A proxy's numbers would ruin a real
// exchange, so it starts with a trial that sends nothing harmful. An answer shows that
// its station took the proxy. If the other is another host's, the caller hears of a
// trial that gets none, and must have both ends [Engine.Yield]. If both are peers here:
//
//	both answer      the trials end, and the proxies go to work
//	neither answers  the two have found each other, and are left alone
//	one answers      it tells the other nothing, so they have no match to lose:
//	                 the other is made to forget the real one, and takes the proxy
type trial struct {
	answered bool
	// awake says that the station has shown a sign of life, and bypassed that it has still not answered a while later.
	awake, bypassed bool
	evictions       int
	// checkAt is when to see whether the station is awake, and asked when it was probed for that.
	checkAt, asked time.Time
	began          time.Time
}

const (
	// trialWait is each step's. It is well above the 70 ms after which Fast DDS greets a participant unasked.
	trialWait = 150 * time.Millisecond
	// unlikelyWait puts off the verdict on a pair that has no known way to meet, so that overload is not taken for that.
	unlikelyWait = 5 * time.Second
	// A late answer puts off verdicts for overloadFactor times its delay, up to longestOverload.
	overloadFactor, longestOverload = 16, 10 * time.Second
	// mostEvictions ends the trial of a station that answers only what a trial does not send.
	mostEvictions = 4
)

// trialHeartbeat draws a quick answer. It is the liveliness writer's, whose first heartbeat a real exchange can spare.
var trialHeartbeat = rtps.Heartbeat{First: 1, Last: 0, Count: idleHeartbeat.Count}

// neighbour returns the member that has a prefix, here or at another Engine, and its presenter.
func (pr *presenter) neighbour(prefix rtps.GUIDPrefix) (*presenter, *member) {
	if pr.presenterOf != nil {
		if other := pr.presenterOf(prefix); other != nil {
			return other, other.members[prefix]
		}
	}
	return nil, nil
}

// firstTrial returns the trial that a new proxy starts with, if any. Stations do not
// answer one for a participant that they remember from a predecessor.
func (pr *presenter) firstTrial(now time.Time, m *member, a Announcement) *trial {
	if other, q := pr.neighbour(a.Header.Prefix); q != nil {
		if pr.mayInherit(now, m) && other.mayInherit(now, q) {
			return nil
		}
		return new(trial)
	}
	switch {
	case pr.presenterOf == nil || !pr.isYounger(now, m) || m.station.returned:
		return nil
	case a.MayMeet:
		return new(trial)
	case m.header.Vendor == rtps.VendorFastDDS:
		// It alone never recovers from a proxy's counts, and a trial costs it no time.
		return &trial{checkAt: now.Add(unlikelyWait)}
	}
	return nil
}

// unheeded reports that a proxy which had no trial has got no answer to any attempt.
// A trial then finds out whether the two have met.
func (x *proxy) unheeded(pr *presenter, now time.Time) bool {
	if x.trial != nil || x.direct || !x.untaken() || x.repeat.sent < introductionAttempts || now.Before(x.repeat.at) {
		return false
	}
	_, other := pr.neighbour(x.header.Prefix)
	return other != nil || pr.presenterOf != nil && !x.station.returned &&
		slices.ContainsFunc(x.station.members, func(m *member) bool { return pr.isYounger(now, m) })
}

// alreadyMet reports whether a participant has found the station by itself. One more
// participant of a Cyclone DDS process then takes part in that from its start.
func (pr *presenter) alreadyMet(s *station, other rtps.GUIDPrefix) bool {
	_, opposites := pr.opposites(s, other)
	return slices.ContainsFunc(opposites, (*proxy).bypassed)
}

// opposites returns the proxies that speak as the members of s to another participant, and their presenter.
func (pr *presenter) opposites(s *station, at rtps.GUIDPrefix) (*presenter, []*proxy) {
	other, q := pr.neighbour(at)
	if q == nil {
		return nil, nil
	}
	var found []*proxy
	for _, m := range s.members {
		if x := q.station.proxies[m.header.Prefix]; x != nil && !x.withdrawn && !x.direct {
			found = append(found, x)
		}
	}
	return other, found
}

func (x *proxy) unconfirmed() bool { return x.trial != nil && !x.trial.answered }
func (x *proxy) bypassed() bool    { return x.unconfirmed() && x.trial.bypassed }

// untaken reports that nothing shows yet that the station has taken the proxy.
func (x *proxy) untaken() bool {
	return x.unconfirmed() || x.trial == nil && !x.tried && x.writers.writer == nil && x.readers.writer == nil
}

// confirm notes that the station has taken the proxy.
func (x *proxy) confirm(pr *presenter, now time.Time) {
	if !x.trial.began.IsZero() {
		pr.load.note(now, x.trial.began)
	}
	if x.trial.bypassed {
		pr.reportBypass(x)
	}
	x.trial.answered = true
	x.wakeOpposites(pr)
}

func (x *proxy) wakeOpposites(pr *presenter) {
	other, opposites := pr.opposites(x.station, x.header.Prefix)
	for _, o := range opposites {
		other.agenda.wake(o)
	}
}

func (pr *presenter) reportBypass(x *proxy) {
	for _, m := range x.station.members {
		pr.journal.add(Event{Kind: DirectChanged, GUID: m.header.Prefix.GUID(), Other: x.header.Prefix})
	}
}

// judge moves the trial on, and may end it. It returns when to judge again.
func (x *proxy) judge(pr *presenter, now time.Time) time.Time {
	t := x.trial
	_, opposites := pr.opposites(x.station, x.header.Prefix)
	awaited := slices.ContainsFunc(opposites, (*proxy).untaken)
	switch {
	case t.answered && awaited:
		return now.Add(trialWait) // An answer there wakes this proxy, but a withdrawal does not.
	case t.answered:
		x.endTrial(pr, now)
		return time.Time{}
	}
	if !t.bypassed {
		if next := x.awaitBypass(pr, now); !t.bypassed {
			return next
		}
	}
	if awaited || len(opposites) == 0 {
		return time.Time{} // An answer there wakes this proxy.
	}
	pr.reportBypass(x)
	if t.evictions == mostEvictions {
		x.endTrial(pr, now)
		return time.Time{}
	}
	pr.out.sendDisposal(x.station, x.header, pr.numbers.announcement(now))
	*t, x.repeat = trial{evictions: t.evictions + 1}, repeater{}
	for _, o := range opposites {
		for _, f := range o.feeds() {
			f.skipForeign(now)
		}
	}
	return x.awaitBypass(pr, now)
}

// awaitBypass tells a station that ignores the proxy from one that is slow, and returns when to look again.
// A wrong verdict makes the pair exchange everything, which overloads both further and so spreads to
// other pairs. A late one only delays a pair of which just one has met the other.
func (x *proxy) awaitBypass(pr *presenter, now time.Time) time.Time {
	t, members := x.trial, x.station.members
	if t.began.IsZero() {
		t.began = now
	}
	switch {
	case now.Before(t.checkAt):
		return t.checkAt
	case len(members) == 0:
		return time.Time{} // One that joins wakes the proxy.
	case t.checkAt.IsZero():
	case t.asked.IsZero():
		if from := x.trustedFrom(pr); now.Before(from) {
			t.checkAt = deadline.Earliest(from, now.Add(time.Second)) // Other trials may end meanwhile.
			return t.checkAt
		}
		t.asked, x.probeDue, x.refresh = now, true, now // A full queue may have lost every announcement so far.
	case !t.awake:
		t.awake = slices.ContainsFunc(members, func(m *member) bool { return m.heard.After(t.asked) })
		if !t.awake {
			x.station.load.note(now, t.asked)
		}
	case t.asked.Before(x.trustedFrom(pr)):
		t.asked, t.awake = time.Time{}, false
	default:
		t.bypassed = true
		pr.reportBypass(x)
	}
	t.checkAt = now.Add(trialWait)
	return t.checkAt
}

// trustedFrom returns from when the station's silence counts. A sign of life does not show that it has come
// to this trial, if answers have been late or it has many to give.
func (x *proxy) trustedFrom(pr *presenter) time.Time {
	var wait time.Duration
	for _, other := range x.station.proxies {
		if other.unconfirmed() && !other.bypassed() && !other.withdrawn {
			wait += trialWait
		}
	}
	return deadline.Latest(deadline.Latest(pr.load.until, x.station.load.until), x.trial.began.Add(min(wait, unlikelyWait)))
}

// overload lasts for a while after a late answer.
type overload struct{ until time.Time }

// note takes an answer that has been due since a time.
func (o *overload) note(now, since time.Time) {
	if delay := now.Sub(since); delay >= trialWait {
		o.until = deadline.Latest(o.until, now.Add(min(overloadFactor*delay, longestOverload)))
	}
}

func (x *proxy) endTrial(pr *presenter, now time.Time) {
	// Fast DDS answers a trial only for a participant that is new to it, so there is no need to ask where it stands.
	if x.trial.answered && x.trial.evictions == 0 && x.station.vendor == rtps.VendorFastDDS {
		for _, f := range x.feeds() {
			if f.writer == nil && f.sweepAt.IsZero() {
				f.start()
			}
		}
	}
	x.trial, x.tried = nil, true
	x.announce(pr, now)
}
