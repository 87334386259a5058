package sdpbridge

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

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
	// blind says that no acknowledgement will come: within one process Fast DDS
	// hands them to the real writer.
	blind bool

	writers [2]*rtps.Writer // by role
	delayed []Record        // readers that wait until release
	release time.Time

	repeat    repeater // of the announcement, or of the disposal once withdrawn
	owed      int      // announcements still to send although the station has answered
	period    time.Duration
	refresh   time.Time
	withdrawn bool
	disposed  time.Time // when the last disposal went out
	restarted bool      // the station was told to forget the participant, to get an answer
	// livelinessDue says that the station waits for a heartbeat from the liveliness writer.
	livelinessDue bool
}

const (
	// Cyclone DDS takes in an announcement on another thread, and drops what follows too closely.
	firstIntroductionWait = 4 * time.Millisecond
	// introductionAttempts take about five seconds. After them only the refresh goes on.
	introductionAttempts = 16
	// blindAttempts are made of a message that nothing acknowledges.
	blindAttempts     = 6
	firstDisposalWait = 20 * time.Millisecond
	// revivalWait lets a disposal take effect. Cyclone DDS ignores a participant that it is still deleting.
	revivalWait = 50 * time.Millisecond
	// readerDelay lets a reader learn of a writer first. Fast DDS ignores the
	// greeting of another vendor's reader, so if its own first heartbeat comes too
	// early, data waits three seconds for the next.
	readerDelay = 25 * time.Millisecond
)

func (e *Engine) newProxy(now time.Time, s *station, h rtps.Header, direct bool) *proxy {
	x := &proxy{station: s, header: h, direct: direct}
	x.blind = s.vendor == rtps.VendorFastDDS && h.Vendor == s.vendor && [8]byte(h.Prefix[:]) == [8]byte(s.founder[:])
	after := e.numbers.next(now)
	for _, role := range []rtps.Role{rtps.RoleWriter, rtps.RoleReader} {
		writer, reader := role.SEDP()
		x.writers[role-rtps.RoleWriter] = rtps.NewWriter(rtps.WriterConfig{Writer: writer, Reader: reader, After: after})
	}
	s.proxies[h.Prefix] = x
	e.stats.Introductions++
	return x
}

func (x *proxy) writer(role rtps.Role) *rtps.Writer { return x.writers[role-rtps.RoleWriter] }
func (x *proxy) answered() bool                     { return x.writers[0].Answered() || x.writers[1].Answered() }
func (x *proxy) backlog() int                       { return x.writers[0].Len() + x.writers[1].Len() }

// announce starts sending a new or changed announcement.
func (x *proxy) announce(e *Engine, now time.Time) {
	if x.withdrawn {
		return // It gets its number when it is revived.
	}
	x.sequence, x.repeat = e.numbers.next(now).Sequence, repeater{}
	if x.direct {
		x.sequence = 1 // The participant's own updates must outnumber it.
	}
	if x.answered() || x.direct || x.blind {
		x.owed = blindAttempts
	}
	e.agenda.wake(x)
}

func (x *proxy) withdraw(e *Engine, now time.Time) {
	x.withdrawn, x.sequence, x.repeat = true, e.numbers.next(now).Sequence, repeater{}
	e.agenda.wake(x)
}

// revive introduces a participant again. The station may or may not have got the
// disposal, so the writers carry on with their history, withdrawals included.
func (x *proxy) revive(e *Engine, now time.Time) {
	x.withdrawn = false
	x.announce(e, now)
	// An answer could date from before the disposal, so it does not end the repeats.
	x.repeat.at, x.owed = x.disposed.Add(revivalWait), introductionAttempts/2
	x.resend()
}

func (x *proxy) resend() {
	x.writers[0].Resend()
	x.writers[1].Resend()
}

func (x *proxy) show(e *Engine, now time.Time, r Record) {
	old, known := x.writer(r.Role).Get(r.GUID)
	switch {
	case known && bytes.Equal(old, r.Data):
		return
	case !known && r.Role == rtps.RoleReader && x.station.vendor == rtps.VendorFastDDS && x.header.Vendor != x.station.vendor:
		if len(x.delayed) == 0 {
			x.release = now.Add(readerDelay)
		}
		x.delayed = append(x.delayed, r)
	default:
		x.writer(r.Role).Write(r.GUID, r.Data)
	}
	x.changed(e)
}

func (x *proxy) hide(e *Engine, guid rtps.GUID) {
	x.delayed = slices.DeleteFunc(x.delayed, func(r Record) bool { return r.GUID == guid })
	role := rtps.RoleReader // A delayed one may be known from before a restart.
	if _, ok := x.writer(rtps.RoleWriter).Get(guid); ok {
		role = rtps.RoleWriter
	}
	x.writer(role).Dispose(guid)
	x.changed(e)
}

func (x *proxy) changed(e *Engine) {
	if x.blind && !x.withdrawn {
		x.repeat.sent, x.owed = 0, max(x.owed, blindAttempts)
	}
	e.agenda.wake(x)
}

// receive takes an ACKNACK or a NACK_FRAG from the station.
func (x *proxy) receive(e *Engine, s *rtps.Submessage) {
	if x.withdrawn || x.direct {
		return
	}
	if s.Writer == rtps.EntityParticipantMessageWriter {
		if s.Kind != rtps.KindAckNack || s.AckNack.Final {
			return
		}
		x.livelinessDue = true
	}
	x.writers[0].Receive(s)
	x.writers[1].Receive(s)
	e.agenda.wake(x)
}

func (x *proxy) act(e *Engine, now time.Time) time.Time {
	if x.withdrawn {
		return x.dispose(e, now)
	}
	if x.repeat.sent == 0 && now.Before(x.repeat.at) {
		return x.repeat.at
	}
	if x.unheeded(now) {
		x.restarted, x.disposed = true, now
		e.sendDisposal(x.station, x.header, e.numbers.next(now).Sequence)
		x.revive(e, now)
		return x.repeat.at
	}
	e.builder.Reset(x.header, x.station.destination())
	announce := x.repeating() && x.repeat.due(now, firstIntroductionWait) || !now.Before(x.refresh)
	if announce {
		e.addAnnouncement(x.sequence, x.announcement)
		x.owed, x.refresh = max(x.owed-1, 0), e.numbers.beat(now, x.period)
	}
	next := x.refresh
	if !x.direct {
		next = sooner(next, x.addEndpoints(e, now, announce))
	}
	e.send(x.station.address)
	if x.repeating() || x.unheeded(x.repeat.at) {
		next = sooner(next, x.repeat.at)
	}
	return next
}

func (x *proxy) repeating() bool {
	return x.owed > 0 || !x.direct && !x.blind && !x.answered() && x.repeat.sent < introductionAttempts
}

// unheeded reports that a live station has ignored every attempt. It then
// remembers higher counts from a predecessor whose position was lost, and only
// forgetting the participant helps.
func (x *proxy) unheeded(now time.Time) bool {
	if x.restarted || x.direct || x.blind || x.answered() || x.repeat.sent < introductionAttempts || now.Before(x.repeat.at) {
		return false
	}
	const recently = 4 * time.Second
	return slices.ContainsFunc(x.station.members, func(p *peer) bool { return p.answered && now.Sub(p.heard) < recently })
}

// addEndpoints appends what the SEDP writers have to send, and returns their deadline.
func (x *proxy) addEndpoints(e *Engine, now time.Time, announced bool) (next time.Time) {
	if len(x.delayed) > 0 && now.Before(x.release) {
		next = x.release
	} else {
		for _, r := range x.delayed {
			x.writer(r.Role).Write(r.GUID, r.Data)
		}
		x.delayed = nil
	}
	if announced && !x.answered() || x.livelinessDue {
		e.builder.Heartbeat(rtps.EntityParticipantMessageReader, rtps.EntityParticipantMessageWriter, idleHeartbeat)
		x.livelinessDue = false
	}
	for _, w := range x.writers {
		switch {
		case x.answered():
			next = sooner(next, w.Flush(now, &e.builder))
		case announced:
			// Until the station answers, the records keep to the pace of the announcements.
			w.Resend()
			w.Flush(now, &e.builder)
		case x.repeat.sent < introductionAttempts:
			w.Flush(now, &e.builder)
		}
		e.numbers.used(w.Position())
	}
	if x.blind && announced {
		x.sendBlind(e, now)
	}
	return next
}

// sendBlind sends the whole history by acknowledging each burst on the station's behalf.
func (x *proxy) sendBlind(e *Engine, now time.Time) {
	for i, w := range x.writers {
		id, _ := (rtps.RoleWriter + rtps.Role(i)).SEDP()
		ack := rtps.Submessage{Kind: rtps.KindAckNack, Writer: id}
		for more := true; more; {
			before := e.builder.Len()
			ack.AckNack = rtps.AckNack{Missing: rtps.Set[rtps.SequenceNumber]{Base: 1}, Count: ack.AckNack.Count + 1, Final: true}
			w.Receive(&ack)
			w.Flush(now, &e.builder)
			more = e.builder.Len()-before > rtps.DefaultDatagramSize
		}
		if x.owed > 0 {
			w.Resend()
		} else {
			ack.AckNack.Missing.Base = w.Position().Sequence + 1
			w.Receive(&ack)
		}
	}
}

// dispose repeats the withdrawal, and then ends the proxy. With no member to
// hear it, the proxy stays until the station would have forgotten by itself.
func (x *proxy) dispose(e *Engine, now time.Time) time.Time {
	s := x.station
	if !x.direct && x.repeat.sent < blindAttempts {
		if x.repeat.due(now, firstDisposalWait) {
			e.sendDisposal(s, x.header, x.sequence)
			x.disposed = now
		}
		return x.repeat.at
	}
	if end := x.disposed.Add(e.config.Lease); len(s.members) == 0 && now.Before(end) {
		return end
	}
	delete(s.proxies, x.header.Prefix)
	e.stats.Introductions--
	if len(s.members) == 0 && len(s.proxies) == 0 {
		e.demolish(s)
	}
	return time.Time{}
}
