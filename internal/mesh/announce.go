package mesh

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// repeatDelay is when a liveliness message follows a change, in case that was lost.
const repeatDelay = 250 * time.Millisecond

// announcer is the state of the agent's own announcements.
type announcer struct {
	payload  []byte // of the bootstrap message
	sequence rtps.SequenceNumber
	version  uint32
	interest []byte // as last computed
	inline   []byte // interest, if the bootstrap message carries it

	stale       bool // the interest may have changed
	reconfigure bool // sessions need a configuration even if it has not
	refreshAt   time.Time

	bootstrapAt, aliveAt time.Time
	urgent               int  // announcements to send even when quiet
	greeted              bool // the first bootstrap message, which asks for the peers', has gone

	seedAt   time.Time
	seedWait time.Duration
}

// hurry announces a change of state at once, and once more.
func (a *announcer) hurry(now time.Time) { a.aliveAt, a.urgent = now, 2 }

func (m *Mesh) startAnnouncer(now time.Time) error {
	// Counting from the clock keeps the numbers above those of an earlier run.
	m.announcer = announcer{sequence: rtps.SequenceNumber(max(now.UnixMilli(), 0)), version: uint32(m.config.Random.Uint64()), stale: true}
	m.announcer.hurry(now)
	return m.encodeBootstrap()
}

func (m *Mesh) encodeBootstrap() (err error) {
	a := &m.announcer
	a.sequence++
	a.version++
	w := rtps.NewParameterWriter(nil)
	m.config.Participant.Encode(w)
	w.Raw(pidMesh, bootstrap{
		version: a.version, protocols: m.config.protocols(),
		period: m.config.LivelinessPeriod, lease: m.config.Lease, interest: a.inline,
	}.encode())
	a.payload, err = w.Finish()
	return err
}

// refresh announces a changed interest: in the bootstrap message if every peer
// needs it and it is small, and otherwise in each session's configuration. It
// does nothing while no one would use it.
func (m *Mesh) refresh(now time.Time, next *deadline) {
	a := &m.announcer
	needed := !m.repository || a.inline != nil || slices.ContainsFunc(m.peers, (*peer).active)
	if !a.stale || !needed || !next.reached(now, a.refreshAt) {
		return
	}
	interest := m.local.interest()
	changed := !bytes.Equal(interest, a.interest)
	var inline []byte
	if !m.repository && len(interest) <= maxBootstrapBytes {
		inline = interest
	}
	a.interest = interest
	if !bytes.Equal(inline, a.inline) {
		a.inline = inline
		if len(m.peers) > 0 { // Later ones ask for it.
			a.bootstrapAt = now
			a.hurry(now)
		}
		_ = m.encodeBootstrap() // Only the participant can be too large, and New encoded that.
	}
	if a.reconfigure || changed && inline == nil {
		for _, p := range m.peers {
			if p.session != nil {
				p.session.configurationDue = true
			}
		}
	}
	if changed {
		a.refreshAt = now.Add(m.config.ConfigurationPeriod)
	}
	a.stale, a.reconfigure = false, false
}

// announce sends the periodic message: a bootstrap, or between them a liveliness
// message if anyone depends on hearing from this agent soon.
func (m *Mesh) announce(now time.Time, send Send, next *deadline) {
	m.announceToSeeds(now, send, next)
	a := &m.announcer
	watched := m.election.gateway || !m.repository || slices.ContainsFunc(m.peers, (*peer).active)
	whole := next.reached(now, a.bootstrapAt)
	alive := (watched || a.urgent > 0) && next.reached(now, a.aliveAt)
	if !whole && !alive {
		return
	}
	if m.config.Multicast.IsValid() {
		m.sendAnnouncement(m.config.Multicast, whole, flagMulticast|bit(!a.greeted, flagAsk), send)
	}
	for _, p := range m.peers {
		if (p.deaf || now.Before(p.unicastUntil)) && (p.session != nil || m.mayReply(now, p.Address)) {
			m.sendAnnouncement(p.Address, whole, bit(p.deaf, flagDeaf), send)
		}
	}
	a.greeted, a.aliveAt = true, now.Add(m.config.LivelinessPeriod)
	if a.urgent = max(a.urgent-1, 0); a.urgent > 0 {
		a.aliveAt = now.Add(min(repeatDelay, m.config.LivelinessPeriod))
	}
	if whole {
		a.bootstrapAt = now.Add(m.config.BootstrapPeriod)
	}
	next.add(a.bootstrapAt)
	if watched || a.urgent > 0 {
		next.add(a.aliveAt)
	}
}

// announceToSeeds calls on each seed at which no agent is known, with back-off.
func (m *Mesh) announceToSeeds(now time.Time, send Send, next *deadline) {
	a := &m.announcer
	due := !now.Before(a.seedAt)
	for _, seed := range m.config.Seeds {
		if slices.ContainsFunc(m.peers, func(p *peer) bool { return p.Address == seed && !p.departed }) {
			continue
		}
		if !due {
			break
		}
		m.sendAnnouncement(seed, true, flagAsk|flagDeaf, send)
	}
	if due {
		a.seedWait = min(max(2*a.seedWait, repeatDelay), 2*m.config.LivelinessPeriod)
		a.seedAt = now.Add(a.seedWait)
	}
	if len(m.config.Seeds) > 0 {
		next.add(a.seedAt)
	}
}

func (m *Mesh) stateFlags() flags {
	return bit(m.repository, flagRepository) | bit(m.election.gateway, flagGateway)
}

func (m *Mesh) sendAnnouncement(to netip.AddrPort, whole bool, extra flags, send Send) {
	m.builder.Reset(m.header, rtps.GUIDPrefix{})
	if whole {
		m.appendBootstrap(&m.builder)
	}
	m.builder.Raw(signal{kind: signalAlive, flags: m.stateFlags() | extra, version: m.announcer.version}.encode())
	m.transmit(to, send)
}

func (m *Mesh) appendBootstrap(b *rtps.Builder) {
	b.Data(rtps.EntityUnknown, rtps.EntitySPDPWriter, rtps.Data{Sequence: m.announcer.sequence, Payload: m.announcer.payload})
}

// Announcement returns the SPDP datagram of the agent's participant, to answer a stock one with.
func (m *Mesh) Announcement() []byte {
	var b rtps.Builder
	b.Reset(m.header, rtps.GUIDPrefix{})
	m.appendBootstrap(&b)
	return slices.Collect(b.Datagrams())[0]
}

// receiveBootstrap reports whether the SPDP sample was an agent's.
func (m *Mesh) receiveBootstrap(now time.Time, from netip.AddrPort, s *rtps.Submessage) bool {
	parameters, _ := rtps.ParseParameters(s.Data.Payload)
	value, _ := parameters.Get(pidMesh)
	if !bytes.HasPrefix(value, []byte(bootstrapMagic)) {
		return false
	}
	b, valid := decodeBootstrap(value)
	data, err := rtps.ParseParticipant(s.Data.Payload)
	if !valid || err != nil || data.Prefix != s.Source.Prefix || len(data.Name) > maxNameLength {
		m.stats.Malformed++
		return true
	}
	if data.Domain != m.config.Participant.Domain {
		return true
	}
	p := m.byPrefix[data.Prefix]
	if p == nil {
		if p = m.addPeer(now, Peer{Name: data.Name, Prefix: data.Prefix, Address: from}); p == nil {
			return true
		}
	} else if !m.admit(now, p, from) {
		return true
	}
	if p.session == nil && len(p.participants) == 0 {
		p.Name = data.Name
	}
	fresh := p.protocols == nil || p.version != b.version
	if p.session == nil {
		p.protocols = append(make([]Protocol, 0, len(b.protocols)), b.protocols...)
		p.period = min(max(b.period, minPeriod), maxLease/missedPeriods)
		p.lease = min(max(b.lease, missedPeriods*p.period), maxLease)
		p.quietLease = min(max(data.Lease, p.lease), maxLease)
	}
	if fresh {
		p.version, p.announced = b.version, nil
		if len(b.interest) > maxBootstrapBytes {
			p.announced = unusable(problemOversized)
		} else if len(b.interest) > 0 {
			p.announced = decodeInterest(b.interest)
		}
		if p.session != nil && p.session.configured != nil {
			m.offerAll(p.session, p.interest())
		}
	}
	return true
}

// receiveSignal reports whether the vendor submessage was an agent's.
func (m *Mesh) receiveSignal(now time.Time, from netip.AddrPort, s *rtps.Submessage, afterBootstrap bool) bool {
	sig, valid := decodeSignal(s.Raw)
	if !valid {
		return false
	}
	switch p := m.byPrefix[s.Source.Prefix]; {
	case sig.kind > signalHello || p == nil && sig.kind == signalGoodbye:
	case p == nil && afterBootstrap: // That was refused, and asking would only bring it again.
	case p == nil:
		m.greetStranger(now, from, sig)
	case sig.kind == signalHello:
		m.receiveHello(now, from, p, sig)
	case sig.kind == signalGoodbye:
		// Anyone can forge the multicast copy, so it cannot end a session.
		if p.session != nil && s.Destination == sessionName(p.nonce, p.session.theirs) {
			m.endSession(p)
			p.departed = true
		} else if p.session == nil && p.isAt(from) {
			p.departed = true
		}
	case m.admit(now, p, from):
		m.receiveAlive(now, from, p, sig)
	}
	return true
}

// greetStranger asks an agent whose bootstrap message was missed for it.
func (m *Mesh) greetStranger(now time.Time, from netip.AddrPort, sig signal) {
	asks := sig.kind == signalAlive && sig.flags.has(flagAsk)
	m.queueReply(now, reply{to: from, whole: asks, flags: flagAsk | sig.flags&flagDeaf})
}

func (m *Mesh) receiveAlive(now time.Time, from netip.AddrPort, p *peer, sig signal) {
	switch {
	case sig.flags.has(flagMulticast):
		p.deaf = !m.config.Multicast.IsValid()
	case sig.flags.has(flagDeaf):
		p.deaf = p.deaf || !p.signalled
		p.unicastUntil = now.Add(p.quietLease)
	default:
		p.unicastUntil = time.Time{}
	}
	p.signalled, p.gateway = true, sig.flags.has(flagGateway)
	p.believeRepository(sig.flags.has(flagRepository))
	if asks, behind := sig.flags.has(flagAsk), sig.version != p.version; asks || behind {
		m.queueReply(now, reply{to: from, whole: asks, flags: bit(behind, flagAsk) | bit(p.deaf, flagDeaf)})
	}
}
