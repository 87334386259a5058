package sdpbridge

import (
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// relay passes on what must reach the real participant behind a proxy: liveliness
// messages and the type lookup service. It reads the presenter's members and proxies.
type relay struct {
	prefix   rtps.GUIDPrefix // the Engine's own
	locator  func(netip.Addr) netip.AddrPort
	audience func(rtps.GUIDPrefix) []netip.AddrPort // nil for most Engines
	out      *outbox
	members  map[rtps.GUIDPrefix]*member

	assertions map[rtps.GUIDPrefix]*assertion
	// passed has when each member's last sign of life went to the audience.
	passed    map[rtps.GUIDPrefix]time.Time
	observers map[rtps.GUIDPrefix]observer
	relayed   uint64 // datagrams
}

func newRelay(c Config, out *outbox, members map[rtps.GUIDPrefix]*member) *relay {
	return &relay{
		prefix: c.Prefix, locator: c.Locator, audience: c.Audience, out: out, members: members, passed: make(map[rtps.GUIDPrefix]time.Time),
		assertions: make(map[rtps.GUIDPrefix]*assertion), observers: make(map[rtps.GUIDPrefix]observer),
	}
}

// forget ends all that the relay does for a member.
func (r *relay) forget(prefix rtps.GUIDPrefix) {
	delete(r.assertions, prefix)
	delete(r.observers, prefix)
	delete(r.passed, prefix)
}

// idleHeartbeat stands in for a built-in writer that has not been relayed yet, so
// that readers stop asking after it. Its count is below any that follows.
var idleHeartbeat = rtps.Heartbeat{First: 1, Last: 0, Count: 1, Final: true}

const (
	// Vendors assert just before a lease ends, so one lost assertion would report
	// a live writer dead. Nothing acknowledges it, so it is simply repeated.
	livelinessCopies    = 2
	firstLivelinessWait = 15 * time.Millisecond
)

// assertion is a peer's latest liveliness message, while copies of it are due.
type assertion struct {
	repeater
	sample      rtps.Data
	timedTopics map[string]int // see source
}

// assert passes a peer's assertion straight to the participants that read
// from one of its writers with a finite lease. For the others it ends here.
func (r *relay) assert(now time.Time, m *member, timedTopics map[string]int, sample rtps.Data) {
	r.assertions[m.header.Prefix] = &assertion{sample: sample, timedTopics: timedTopics}
	r.repeatAssertion(now, m)
}

// repeatAssertion sends the copy that is due, and returns when the next is.
func (r *relay) repeatAssertion(now time.Time, m *member) time.Time {
	a := r.assertions[m.header.Prefix]
	if a == nil {
		return time.Time{}
	}
	if !a.due(now, firstLivelinessWait) {
		return a.at
	}
	// The heartbeat tells a reader not to wait for earlier samples. Both numbers
	// come from the peer's own, so they keep rising when the Engine restarts.
	sequence := a.sample.Sequence
	skip := rtps.Heartbeat{First: sequence, Last: sequence - 1, Count: int32(sequence) + 1, Final: true}
	compose := func(to rtps.GUIDPrefix) {
		r.out.Reset(m.header, to)
		r.out.Heartbeat(rtps.EntityParticipantMessageReader, rtps.EntityParticipantMessageWriter, skip)
		r.out.Sample(rtps.EntityParticipantMessageReader, rtps.EntityParticipantMessageWriter, a.sample, 0)
	}
	if r.audience != nil {
		compose(rtps.GUIDPrefix{})
		r.sendToAudience(m)
	}
	done := make(map[rtps.GUIDPrefix]bool)
	for guid, seen := range m.shown {
		if seen.role != rtps.RoleReader || a.timedTopics[seen.topic] == 0 || done[guid.Prefix] {
			continue
		}
		done[guid.Prefix] = true
		compose(guid.Prefix)
		r.send(m.station.proxies[guid.Prefix])
		r.sendAll(m.assisted[guid.Prefix])
	}
	if a.sent < livelinessCopies {
		return a.at
	}
	delete(r.assertions, m.header.Prefix)
	return time.Time{}
}

// passSignOfLife renews the lease that the audience holds for a member that was just heard.
// Any message in its name does that, and an outdated heartbeat does nothing else.
func (r *relay) passSignOfLife(now time.Time, m *member) {
	if r.audience == nil || now.Sub(r.passed[m.header.Prefix]) < shortestLease {
		return
	}
	r.passed[m.header.Prefix] = now
	r.out.Reset(m.header, rtps.GUIDPrefix{})
	r.out.Heartbeat(rtps.EntityParticipantMessageReader, rtps.EntityParticipantMessageWriter, idleHeartbeat)
	r.sendToAudience(m)
}

func (r *relay) sendToAudience(m *member) { r.sendAll(r.audience(m.header.Prefix)) }

func (r *relay) sendAll(addresses []netip.AddrPort) {
	for _, to := range addresses {
		r.relayed++
		r.out.send(to)
	}
}

func isTypeLookup(writer rtps.EntityID) bool {
	return writer == rtps.EntityTypeLookupRequestWriter || writer == rtps.EntityTypeLookupReplyWriter
}

// passTypeLookup passes on the type lookup service, whose own reliability works
// from end to end. The greetings of writers that have never written are answered
// here, so that pairs who look nothing up cost no traffic between hosts.
func (r *relay) passTypeLookup(now time.Time, m *member, s *rtps.Submessage) {
	pass := func(x *proxy) {
		if x == nil || x.direct || x.withdrawn || x.bypassed() {
			return
		}
		r.visit(now, m, x, s)
		reader := s.Writer + 1
		r.out.Reset(x.header, m.header.Prefix)
		switch ack := &s.AckNack; {
		case s.Kind == rtps.KindHeartbeat && s.Heartbeat.Last == 0:
			// Fast DDS does not repeat the heartbeat of a writer that holds nothing.
			if !s.Heartbeat.Final && m.header.Vendor != rtps.VendorFastDDS {
				r.out.AckNack(reader, s.Writer, rtps.AckNack{Missing: rtps.Set[rtps.SequenceNumber]{Base: 1}, Count: 1, Final: true})
			}
			r.out.sendTo(m.station, false)
		case s.Kind == rtps.KindAckNack && ack.Missing.Base <= 1 && ack.Missing.Empty():
			if !ack.Final {
				r.out.Heartbeat(reader, s.Writer, idleHeartbeat)
			}
			r.out.sendTo(m.station, false)
		default:
			r.out.Reset(s.Source, x.header.Prefix)
			r.out.Timestamp(s.Timestamp)
			r.out.Raw(s.Raw)
			r.send(x)
		}
	}
	if s.Destination != (rtps.GUIDPrefix{}) {
		pass(m.station.proxies[s.Destination])
		return
	}
	for _, x := range m.station.proxies {
		pass(x)
	}
}

// send transmits the message to the participant that x stands for.
func (r *relay) send(x *proxy) {
	if x != nil && !x.bypassed() {
		r.sendAll(r.addressesOf(x))
	}
}

// addressesOf returns where the participant that x stands for really listens.
func (r *relay) addressesOf(x *proxy) []netip.AddrPort {
	if here := r.members[x.header.Prefix]; here != nil {
		return []netip.AddrPort{here.station.target()}
	}
	return x.locators
}
