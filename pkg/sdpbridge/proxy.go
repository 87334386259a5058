package sdpbridge

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// proxy speaks to one station as one other participant.
type proxy struct {
	agendaSlot
	station *station
	header  rtps.Header
	// original is the participant's own announcement, and announcement what is replayed.
	original, announcement []byte
	locators               []netip.AddrPort // where the participant really is
	sequence               rtps.SequenceNumber
	// direct says that the station talks to the real participant.
	direct bool
	trial  *trial // nil if there is none under way
	// handover is nil unless it became direct when the station may have taken it.
	handover *handover
	tried    bool
	// inherited says that the station may know the participant from a predecessor.
	inherited bool
	// client says that the participant is that of a Discovery Server's client.
	client bool
	// looksUp says that the participant has the type lookup service.
	looksUp bool
	// succeeds says that the station may send its answers to another Engine for good. See [Announcement.Term].
	succeeds bool

	writers, readers feed
	bulletins        bulletins
	prompts          prompts

	repeat    repeater // of the announcement, or of the disposal once withdrawn
	owed      int      // announcements still to send even if the station has answered
	period    time.Duration
	refresh   time.Time
	withdrawn bool
	disposed  time.Time // when the last disposal went out
	// polled says that the station has just asked for heartbeats.
	polled bool
	// probeDue says that its trial needs a sign of life from the station.
	probeDue bool
	visitEnd time.Time // see visit
}

const (
	// Cyclone DDS takes in an announcement on another thread, and drops what follows too closely.
	firstIntroductionWait = 3 * time.Millisecond
	// Fast DDS takes it in at once but answers after 5 ms, so earlier repeats only load it.
	firstFastWait = 25 * time.Millisecond
	// introductionAttempts take five to seven seconds. After them only the refresh goes on.
	introductionAttempts = 16
	// blindAttempts are made of a message that nothing acknowledges.
	blindAttempts     = 6
	firstDisposalWait = 20 * time.Millisecond
	// revivalWait lets a disposal take effect. Cyclone DDS ignores a participant that it is still deleting.
	revivalWait = 50 * time.Millisecond
	// readerDelay lets a reader learn of a Fast DDS writer first. One that writes when it is matched and then
	// closes waits for no acknowledgement, so that sample would be lost. If its first heartbeat comes
	// too early, stored samples wait 70 ms for the reader's greeting. It ignores the greeting of
	// another vendor's reader, whose data then waits three seconds for the next heartbeat.
	readerDelay = 25 * time.Millisecond
)

// newProxy returns a proxy for m's station, which has yet to be given its announcement.
func (pr *presenter) newProxy(now time.Time, m *member, a Announcement) *proxy {
	after, of := pr.numbers.feedStart(now, pr.lease, pr.endless && pr.mayInherit(now, m)), a.Header.Prefix
	x := &proxy{
		station: m.station, header: a.Header, inherited: pr.mayInherit(now, m),
		direct:  a.Direct || m.secure || sameFastProcess(m.header, a.Header) || pr.alreadyMet(m.station, of),
		writers: feed{role: rtps.RoleWriter, after: after}, readers: feed{role: rtps.RoleReader, after: after},
	}
	if !x.direct {
		x.trial = pr.firstTrial(now, m, a)
	}
	if a.Term > 0 {
		x.succeed(a.Term)
	}
	return x
}

func (x *proxy) feeds() [2]*feed { return [2]*feed{&x.writers, &x.readers} }

func (x *proxy) feed(role rtps.Role) *feed {
	if role == rtps.RoleWriter {
		return &x.writers
	}
	return &x.readers
}

func (x *proxy) answered() bool { return x.writers.answered() && x.readers.answered() }
func (x *proxy) backlog() int   { return x.writers.backlog() + x.readers.backlog() }

// announce starts sending a new or changed announcement.
func (x *proxy) announce(pr *presenter, now time.Time) {
	if x.withdrawn {
		return // It gets its number when it is revived.
	}
	x.sequence, x.repeat = pr.numbers.announcement(now), repeater{}
	if x.direct || x.trial != nil {
		x.sequence = 1 // The participant's own updates must outnumber it.
	}
	if x.answered() || x.direct {
		x.owed = blindAttempts
	}
	pr.agenda.wake(x)
}

func (x *proxy) withdraw(pr *presenter, now time.Time) {
	x.withdrawn, x.sequence, x.repeat = true, pr.numbers.announcement(now), repeater{}
	pr.agenda.wake(x)
}

// revive introduces a participant again. The station may or may not have got the
// disposal, so the feeds carry on with their history, withdrawals included.
func (x *proxy) revive(pr *presenter, now time.Time) {
	x.withdrawn = false
	x.announce(pr, now)
	// An answer could date from before the disposal, so it does not end the repeats.
	x.repeat.at, x.owed = x.disposed.Add(revivalWait), introductionAttempts/2
	for _, f := range x.feeds() {
		if f.writer != nil {
			f.writer.Resend()
		}
	}
}

func (x *proxy) show(pr *presenter, now time.Time, r Record, delay time.Duration) {
	if r.Latched != nil {
		r = x.bulletins.post(r, pr.locator(x.station.address.Addr()))
	} else {
		x.bulletins.end(r.GUID.Entity)
	}
	x.feed(r.Role).put(now, r, delay)
	x.insist()
	pr.agenda.wake(x)
}

func (x *proxy) hide(pr *presenter, now time.Time, guid rtps.GUID, role rtps.Role) {
	x.bulletins.end(guid.Entity)
	x.feed(role).put(now, Record{GUID: guid}, 0)
	x.insist()
	pr.agenda.wake(x)
}

// receive takes an ACKNACK or a NACK_FRAG from the station.
func (x *proxy) receive(pr *presenter, now time.Time, s *rtps.Submessage) {
	x.unseat(pr, now)
	if x.unconfirmed() {
		x.confirm(pr, now)
		pr.agenda.wake(x)
	}
	if x.withdrawn || x.direct || x.trial != nil {
		return
	}
	if x.bulletins.receive(s) {
		pr.agenda.wake(x)
		return
	}
	role := s.Writer.Announces()
	if role != 0 {
		if x.untaken() {
			x.wakeOpposites(pr)
		}
		x.feed(role).receive(now, s)
	}
	if s.Kind == rtps.KindAckNack && !s.AckNack.Final && (role == 0 || x.feed(role).writer == nil) {
		x.polled = true
	}
	pr.agenda.wake(x)
}

func (x *proxy) act(pr *presenter, now time.Time) time.Time {
	if !pr.loopback && !x.direct && x.station.unproven() {
		return time.Time{} // Its announcement may be forged. An answer wakes the proxy.
	}
	if x.withdrawn {
		return x.dispose(pr, now)
	}
	if x.repeat.sent == 0 && now.Before(x.repeat.at) {
		return x.repeat.at
	}
	var next time.Time
	if x.unheeded(pr, now) {
		x.trial = &trial{evictions: mostEvictions} // The station may have matches from a predecessor.
	}
	if x.trial != nil {
		next = x.judge(pr, now)
	}
	pr.out.Reset(x.header, x.station.destination())
	repeated := x.repeating() && x.repeat.due(now, x.firstWait())
	announce := repeated || !now.Before(x.refresh)
	if announce {
		pr.out.addAnnouncement(x.sequence, x.announcement)
		x.owed, x.refresh = max(x.owed-1, 0), pr.numbers.beat(now, x.period)
	}
	switch {
	case x.direct:
		next = x.handover.check(now, &pr.out.Builder)
	case x.trial == nil:
		if repeated {
			x.leap(pr, now)
		}
		next = x.addEndpoints(pr, now, announce)
	case announce && x.unconfirmed():
		pr.out.Heartbeat(rtps.EntityParticipantMessageReader, rtps.EntityParticipantMessageWriter, trialHeartbeat)
	}
	pr.out.sendTo(x.station, announce)
	if !x.direct && x.trial == nil {
		next = deadline.Earliest(next, x.bulletins.deliver(pr, now, x), x.prompts.deliver(pr.out, now, x))
	}
	if x.repeating() || x.unheeded(pr, x.repeat.at) {
		next = deadline.Earliest(next, x.repeat.at)
	}
	return deadline.Earliest(next, x.refresh)
}

func (x *proxy) firstWait() time.Duration {
	if x.station.vendor == rtps.VendorFastDDS {
		return firstFastWait
	}
	return firstIntroductionWait
}

func (x *proxy) repeating() bool {
	if x.trial != nil {
		return x.unconfirmed() && !x.bypassed() && x.repeat.sent < introductionAttempts
	}
	return x.owed > 0 || !x.direct && !x.answered() && x.repeat.sent < introductionAttempts
}

// leap raises the heartbeat counts after several unanswered attempts, in case a
// predecessor had outrun the clock. If the station is awake, the clock may even have
// been set back by years.
func (x *proxy) leap(pr *presenter, now time.Time) {
	const patient, recently = 6, 4 * time.Second
	if x.repeat.sent <= patient {
		return
	}
	step := int64(1) << (2 * min(x.repeat.sent-patient, 7))
	if x.inherited && slices.ContainsFunc(x.station.members, func(m *member) bool { return m.answered && now.Sub(m.heard) < recently }) {
		step = 2 << (3 * min(x.repeat.sent-patient, 10))
	}
	for _, f := range x.feeds() {
		if count := int64(f.after.Heartbeat); f.writer == nil {
			f.after.Heartbeat = int32(max(count, min(count+step, pr.numbers.ceiling(now))))
		}
	}
}

// addEndpoints appends what the feeds have to send, and returns their deadline.
func (x *proxy) addEndpoints(pr *presenter, now time.Time, announced bool) (next time.Time) {
	ask := announced && !x.answered() || x.polled
	x.polled = false
	if ask {
		pr.out.Heartbeat(rtps.EntityParticipantMessageReader, rtps.EntityParticipantMessageWriter, idleHeartbeat)
	}
	if ask && x.looksUp && x.station.vendor == rtps.VendorFastDDS {
		// It would ask after each of these in a datagram of its own.
		pr.out.Heartbeat(rtps.EntityTypeLookupRequestReader, rtps.EntityTypeLookupRequestWriter, idleHeartbeat)
		pr.out.Heartbeat(rtps.EntityTypeLookupReplyReader, rtps.EntityTypeLookupReplyWriter, idleHeartbeat)
	}
	for _, f := range x.feeds() {
		if ask && !f.answered() {
			f.ask(&pr.out.Builder)
		}
		// Until the station answers, a feed keeps to the pace of the announcements.
		if f.answered() {
			next = deadline.Earliest(next, f.flush(now, &pr.out.Builder, x.header.Prefix))
		} else if ask {
			f.flush(now, &pr.out.Builder, x.header.Prefix)
		}
		if !x.succeeds {
			pr.numbers.used(f.position())
		}
	}
	return next
}

// dispose repeats the withdrawal, and then ends the proxy. With no member to
// hear it, the proxy stays until the station would have forgotten by itself.
func (x *proxy) dispose(pr *presenter, now time.Time) time.Time {
	s := x.station
	if !x.direct && x.repeat.sent < blindAttempts {
		// A disposal would also end what the two have begun by themselves.
		_, alive := pr.neighbour(x.header.Prefix)
		if x.repeat.due(now, firstDisposalWait) && (!x.unconfirmed() || alive == nil) {
			pr.out.sendDisposal(s, x.header, x.sequence)
			x.disposed = now
		}
		return x.repeat.at
	}
	if len(s.members) == 0 && pr.endless {
		return time.Time{} // One that returns wakes the proxy.
	}
	if end := x.disposed.Add(pr.lease); len(s.members) == 0 && now.Before(end) {
		return end
	}
	delete(s.proxies, x.header.Prefix)
	pr.introductions--
	if len(s.members) == 0 && len(s.proxies) == 0 {
		pr.demolish(s)
	}
	return time.Time{}
}
