package sdpbridge

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// ServerConfig makes an [Engine] a Fast DDS Discovery Server, whose peers are its clients.
//
// A client listens to nobody but its servers. So the Engine does not speak as the participants
// that it shows, but relays their records as samples of its own writers.
type ServerConfig struct {
	// Unconfirmed reports whether a record may have left during an outage. It is sent only once
	// that is no longer so, since another server may have withdrawn it.
	Unconfirmed func(rtps.GUID) bool
	// Visitor returns the address at which a participant that is no client answers a request
	// for a type. What arrives there belongs in [Engine.ReceiveAnswer].
	Visitor func(netip.Addr) netip.AddrPort
}

// server takes the place of the greeter and of the proxies in an Engine with a [ServerConfig].
type server struct {
	config  Config
	out     *outbox
	numbers *numbering
	agenda  *agenda
	learner *learner
	lookups *lookups
	// deserted has what the clients that fell silent still hold.
	deserted legacies
}

// session is a client as the server knows it.
type session struct {
	// header is the server's toward this client. Its prefix is zero until the client has told which it expects.
	header rtps.Header
	// choosy marks a client that does expect one.
	choosy bool
	search search
	// domain is the client's, and moves what the server's announcement was made for.
	domain       uint32
	moves        rtps.SequenceNumber
	announcement []byte

	participants, writers, readers, replies channel
	showcase                                showcase
	asker                                   *asker // nil for a client that looks up no types

	refresh time.Time
	// ackDue is the last number of a heartbeat from the client's SPDP writer that awaits its answer, and ackCount that of the last answer.
	ackDue   rtps.SequenceNumber
	ackCount int32
	// callAt is when readers that have heard nothing may next call their writers.
	callAt time.Time
	// stalledAt is when to give up on readers that get nothing, and rereads how often that was done.
	stalledAt time.Time
	rereads   int
}

const (
	// firstServerWait is well below the 450 ms at which a client looks whether it has found a server.
	firstServerWait = 50 * time.Millisecond
	// patientAttempts go unanswered before a predecessor is taken to have outrun the clock with its counts.
	patientAttempts = 5
	callWait        = time.Second
	// A reader that gets nothing is asking for what an earlier one acknowledged. If none is known of, the client is more likely slow.
	stallWait, newStallWait = 1500 * time.Millisecond, 3 * time.Second

	requestReader, replyWriter = 1 << 13, 1 << 14
)

func newServer(now time.Time, c Config, out *outbox, numbers *numbering, a *agenda, l *learner) *server {
	l.ackCount = numbers.tick(now)              // A client remembers the counts of its server's readers too.
	l.backoff = rtps.Backoff{Min: callWait / 2} // A client repeats a record each time that it is asked.
	return &server{config: c, out: out, numbers: numbers, agenda: a, learner: l, lookups: newLookups(now, c, out, a, l.reassembler)}
}

func (s *session) channels() []*channel {
	if s.asker == nil {
		return []*channel{&s.participants, &s.writers, &s.readers}
	}
	return []*channel{&s.participants, &s.writers, &s.readers, &s.replies}
}

func (s *session) open() bool {
	return !slices.ContainsFunc(s.channels(), func(c *channel) bool { return !c.open() })
}

// resumed reports whether the client has had a session with this server's prefix before.
func (s *session) resumed() bool {
	return s.showcase.inherited || slices.ContainsFunc(s.channels(), func(c *channel) bool { return c.resumed })
}

func (s *session) patience() time.Duration {
	if s.resumed() {
		return stallWait
	}
	return newStallWait
}

// join starts a new peer's session.
func (sv *server) join(now time.Time, p *peer, d *rtps.ParticipantData) {
	count := sv.numbers.tick(now)
	s := &session{
		header: rtps.Header{Version: rtps.ProtocolVersion{Major: 2, Minor: 3}, Vendor: rtps.VendorFastDDS},
		choosy: !fastdds.TakesAnyServer(d), domain: d.Domain, ackCount: count,
		participants: channel{writerID: rtps.EntitySPDPWriter, readerID: rtps.EntitySPDPReader, count: count, given: 1},
		writers:      channel{writerID: rtps.EntityPublicationsWriter, readerID: rtps.EntityPublicationsReader, count: count},
		readers:      channel{writerID: rtps.EntitySubscriptionsWriter, readerID: rtps.EntitySubscriptionsReader, count: count},
		replies:      channel{writerID: rtps.EntityTypeLookupReplyWriter, readerID: rtps.EntityTypeLookupReplyReader, count: count},
	}
	s.showcase = newShowcase(now, &p.member, s, sv.config.Server.Unconfirmed)
	if s.choosy {
		p.repeat.at = now.Add(searchWait)
	} else {
		s.header.Prefix = sv.config.Prefix
		if d.Builtin&rtps.TypeLookupEndpoints != 0 {
			s.asker = sv.lookups.newAsker(p, count)
		}
	}
	if held, ok := sv.deserted.take(d.Prefix); ok {
		s.showcase.inherit(now, held)
	}
	p.session, p.assisted = s, make(map[rtps.GUIDPrefix][]netip.AddrPort)
}

// recall resumes the session of a predecessor, which the client knew under a prefix.
func (sv *server) recall(now time.Time, p *peer, as rtps.GUIDPrefix) {
	p.session.showcase.inherit(now, nil)
	p.name(as)
}

// name takes the prefix that a choosy client expects, until the client has accepted one.
func (p *peer) name(prefix rtps.GUIDPrefix) {
	s := p.session
	if !s.choosy || s.participants.open() || prefix == s.header.Prefix || prefix == (rtps.GUIDPrefix{}) {
		return
	}
	if s.header.Prefix == (rtps.GUIDPrefix{}) {
		p.repeat = repeater{}
	}
	s.header.Prefix, s.announcement = prefix, nil
}

// leave ends a peer's session, as Withdrawn or Expired.
func (sv *server) leave(p *peer, why EventKind) {
	sv.lookups.forget(p.session.asker)
	if held := p.session.showcase.legacy(); why == Expired && len(held) > 0 {
		sv.deserted.add(legacy{p.header.Prefix, held}, sv.config.Limits.Peers)
	}
}

// receive takes a client's submessage, and reports whether it is one for the learner.
func (sv *server) receive(now time.Time, p *peer, m *rtps.Submessage) bool {
	s := p.session
	s.showcase.hear(now, p.lease.length)
	p.name(m.Destination)
	sv.agenda.wake(p)
	switch {
	case m.Destination != s.header.Prefix && m.Destination != rtps.GUIDPrefix{}:
	case isAcknowledgement(m):
		sv.acknowledged(now, p, m)
	case m.Writer == rtps.EntitySPDPWriter:
		if m.Kind == rtps.KindHeartbeat && !m.Heartbeat.Final {
			s.ackDue = m.Heartbeat.Last
		}
	case m.Writer == rtps.EntityTypeLookupRequestWriter:
		sv.lookups.receiveRequests(now, s.asker, m)
	default:
		if m.Writer.Announces() != 0 && m.Kind != rtps.KindHeartbeat && !s.stalledAt.IsZero() {
			s.stalledAt = now.Add(s.patience())
		}
		if m.Writer.Announces() != 0 && !p.answered { // It has just matched the server's SEDP endpoints.
			s.writers.polled, s.readers.polled = true, true
		}
		return true
	}
	return false
}

// acknowledged takes an ACKNACK or a NACK_FRAG for one of the server's writers.
func (sv *server) acknowledged(now time.Time, p *peer, m *rtps.Submessage) {
	s := p.session
	i := slices.IndexFunc(s.channels(), func(c *channel) bool { return c.writerID == m.Writer })
	if i < 0 {
		p.livelinessDue = p.livelinessDue || m.Writer == rtps.EntityParticipantMessageWriter && !m.AckNack.Final
		return
	}
	switch c := s.channels()[i]; {
	case s.announcement == nil:
		return // Nothing was asked yet.
	case !c.open() && !c.learn(m):
		return
	case c == &s.writers && !c.writer.Answered():
		p.repeat.at = now // The readers' turn has come.
	case c != &s.participants:
	case !c.writer.Answered():
		sv.introduceSelf(p)
	case m.Kind == rtps.KindAckNack && m.AckNack.Missing.Base <= 1 && c.writer.Acknowledged() > 0 && p.answered:
		// It has outlived the server's lease, and has kept no withdrawals for a reader that it did not know.
		sv.reread(now, p)
	}
	s.channels()[i].writer.Receive(m)
}

// introduceSelf makes the server's announcement the first sample of a channel that has just opened.
func (sv *server) introduceSelf(p *peer) {
	s := p.session
	s.participants.writer.Write(s.header.Prefix.GUID(), s.announcement)
	if !s.choosy {
		// A client that has as many servers as addresses no longer looks for new ones, and would never send
		// its endpoints. It may still count the one that had this address. A stranger's departure makes it look.
		stranger := s.header.Prefix
		stranger[len(stranger)-1] ^= 0xff
		s.participants.writer.Dispose(stranger.GUID())
	}
	p.repeat = repeater{}
}

// reread asks for all of a client's endpoints again. Only a new reader's first ACKNACK makes it
// repeat what was acknowledged, and only if that has a higher count than the last.
func (sv *server) reread(now time.Time, p *peer) {
	s := p.session
	d, _ := rtps.ParseParticipant(p.data) // it was accepted
	d.Vendor = p.header.Vendor
	usual := sv.learner.ackCount
	sv.learner.ackCount = sv.leap(now, usual, s.rereads)
	sv.learner.reopen(&p.source, &d)
	sv.learner.ackCount = usual // One client's leap is not another's.
	s.stalledAt, s.callAt = now.Add(s.patience()), now
}

// leap returns a count that is higher by more with each attempt.
func (sv *server) leap(now time.Time, count int32, attempts int) int32 {
	return int32(max(int64(count), min(int64(count)+8<<(3*min(attempts, 9)), sv.numbers.ceiling(now))))
}

// announce makes the server's announcement for a client, when it has none or the client has moved.
func (sv *server) announce(p *peer) {
	s := p.session
	if s.announcement != nil && s.moves == p.moves {
		return
	}
	here := []rtps.Locator{rtps.UDPLocator(sv.config.Locator(p.station.address.Addr()))}
	own := rtps.ParticipantData{
		Prefix: s.header.Prefix, Version: s.header.Version, Vendor: s.header.Vendor, Name: "ttir-server",
		Domain: s.domain, HasDomain: true, Lease: sv.config.Lease, Properties: fastdds.ServerProperties(),
		Builtin: rtps.ParticipantAnnouncer | rtps.ParticipantDetector | rtps.PublicationsAnnouncer | rtps.PublicationsDetector |
			rtps.SubscriptionsAnnouncer | rtps.SubscriptionsDetector | rtps.ParticipantMessageReader,
		MetatrafficUnicast: here, DefaultUnicast: here,
	}
	if s.asker != nil {
		own.Builtin |= requestReader | replyWriter
	}
	s.announcement, _ = own.AppendBinary(nil) // its size is fixed
	s.moves = p.moves
	if s.participants.open() {
		s.participants.writer.Write(s.header.Prefix.GUID(), s.announcement)
	}
}

// speak sends a client all that is due, with a probe if one is. It returns when to speak again.
func (sv *server) speak(now time.Time, p *peer, probe bool) (next time.Time) {
	s, attempts := p.session, greetingAttempts
	if p.answered {
		attempts = introductionAttempts
	}
	unmet := func() bool { return (!p.answered || !s.open()) && p.repeat.sent < attempts }
	greet := unmet() && p.repeat.due(now, firstServerWait)
	if unmet() {
		next = p.repeat.at
	}
	if s.header.Prefix == (rtps.GUIDPrefix{}) {
		if greet {
			s.search.call(now, sv.out, s.header, p.station)
		}
		return next
	}
	sv.announce(p)
	sv.out.Reset(s.header, p.header.Prefix)
	// Until a client answers, which one with a forged address cannot, all keeps to the pace of the greetings.
	ask := greet || probe && (p.answered || p.recalled)
	if p.answered {
		if !now.Before(s.refresh) {
			ask, s.refresh = true, sv.numbers.beat(now, sv.config.Lease/4)
		}
		next = deadline.Earliest(next, s.refresh, s.showcase.flush(now), sv.lookups.flushAsker(now, s.asker))
	}
	next = deadline.Earliest(next, sv.addChannels(now, p, ask), sv.addReaders(now, p, ask))
	sv.addAnswers(p)
	if probe && p.answered {
		sv.addProbe(s)
	}
	s.showcase.addIdleWriters(&sv.out.Builder, ask)
	sv.out.sendTo(p.station, false)
	return next
}

// addChannels appends what the server's writers have to say, and returns their deadline.
func (sv *server) addChannels(now time.Time, p *peer, ask bool) (next time.Time) {
	s, b := p.session, &sv.out.Builder
	for _, c := range s.channels() {
		switch {
		case c.open() && (p.answered || ask):
			if ask && c == &s.participants {
				c.writer.Remind() // It renews the lease, and shows a client that has forgotten the server what it lacks.
			}
			if due := c.writer.Flush(now, b); p.answered {
				next = deadline.Earliest(next, due)
			}
			sv.numbers.used(rtps.Position{Heartbeat: c.writer.Position().Heartbeat})
		case !c.open() && (c.polled || ask && (c == &s.participants || s.participants.open())):
			if c == &s.participants {
				sv.out.addAnnouncement(1, s.announcement)
			}
			if !c.polled && p.repeat.sent > patientAttempts {
				c.count = sv.leap(now, c.count, c.leaps)
				c.leaps++
			}
			c.ask(b)
		}
	}
	return next
}

// addReaders appends what the readers of a client's endpoints have to say, and returns their deadline.
//
// A reader that has heard nothing calls its writer, which then sends all its records again. So
// it calls seldom, and a new client, whose writers speak unasked, only if they seem not to.
func (sv *server) addReaders(now time.Time, p *peer, ask bool) (next time.Time) {
	s := p.session
	if !s.writers.open() && !p.answered && !s.showcase.inherited {
		return time.Time{}
	}
	if s.stalledAt.IsZero() {
		s.stalledAt = now.Add(s.patience())
		if !s.resumed() {
			s.callAt = now.Add(callWait)
		}
	}
	free := p.answered || ask
	if !p.source.swept && free && !now.Before(s.stalledAt) {
		s.rereads++
		sv.reread(now, p)
	}
	call := free && !now.Before(s.callAt)
	for _, r := range p.source.readers {
		if r.Heard() {
			next = deadline.Earliest(next, r.Flush(now, &sv.out.Builder))
		} else if call {
			r.Probe()
			r.Flush(now, &sv.out.Builder)
			s.callAt = now.Add(callWait)
		}
		if !r.Heard() && p.answered {
			next = deadline.Earliest(next, s.callAt)
		}
	}
	if !p.source.swept && p.answered {
		next = deadline.Earliest(next, s.stalledAt)
	}
	return next
}

// addProbe draws a heartbeat from the client's SPDP writer, which has the least to repeat.
func (sv *server) addProbe(s *session) {
	s.ackCount++
	sv.out.AckNack(rtps.EntitySPDPReader, rtps.EntitySPDPWriter, rtps.AckNack{Count: s.ackCount})
}

// addAnswers appends the answers to a client's SPDP writer and liveliness reader, which repeat themselves until they get one.
func (sv *server) addAnswers(p *peer) {
	s := p.session
	if last := s.ackDue; last > 0 {
		s.ackDue, s.ackCount = 0, s.ackCount+1
		ack := rtps.AckNack{Missing: rtps.Set[rtps.SequenceNumber]{Base: last + 1}, Count: s.ackCount, Final: true}
		if p.sequence < last {
			ack.Missing.Base = last
			ack.Missing.Add(last)
		}
		sv.out.AckNack(rtps.EntitySPDPReader, rtps.EntitySPDPWriter, ack)
	}
	if p.livelinessDue {
		p.livelinessDue = false
		sv.out.Heartbeat(rtps.EntityParticipantMessageReader, rtps.EntityParticipantMessageWriter, idleHeartbeat)
	}
}

// sayGoodbye makes a client forget the server, and keep its matches. It then takes any successor from the start.
func (sv *server) sayGoodbye(p *peer) {
	if s := p.session; s.participants.open() && p.answered {
		// No heartbeat may follow it: the client would hold that one's numbers against the successor.
		sv.out.sendDisposal(p.station, s.header, s.participants.writer.Position().Sequence+1)
	}
}
