package mesh

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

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
	p := m.peers.byPrefix[data.Prefix]
	if p == nil {
		if p = m.addPeer(now, Peer{Name: data.Name, Prefix: data.Prefix, Address: from}); p == nil {
			return true
		}
	} else if !m.peers.admit(now, p, from) {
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
		m.exchange.adopt(p, b.version, b.interest)
	}
	return true
}

// receiveSignal reports whether the vendor submessage was an agent's.
func (m *Mesh) receiveSignal(now time.Time, from netip.AddrPort, s *rtps.Submessage, afterBootstrap bool) bool {
	sig, valid := decodeSignal(s.Raw)
	if !valid {
		return false
	}
	switch p := m.peers.byPrefix[s.Source.Prefix]; {
	case sig.kind > signalFilter || p == nil && sig.kind == signalGoodbye:
	case p == nil && afterBootstrap: // That was refused, and asking would only bring it again.
	case p == nil: // Its bootstrap message was missed, so ask for it.
		m.replies.add(now, reply{to: from, form: answer(sig), flags: flagAsk | sig.flags&flagDeaf})
	case sig.kind == signalHello:
		m.handshake.receiveHello(now, m.ownFlags(), from, p, sig)
	case sig.kind == signalGoodbye:
		// Anyone can forge the multicast copy, so it cannot end a session.
		if p.session != nil && s.Destination == sessionName(p.nonce, p.session.theirs) {
			m.handshake.endSession(p)
			p.departed = true
		} else if p.session == nil && p.isAt(from) {
			p.departed = true
		}
	case m.peers.admit(now, p, from):
		m.receiveAlive(now, from, p, sig)
	}
	return true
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
	if !p.signalled && sig.flags.has(flagMulticast) && m.hasSeveralAddresses() {
		sig.flags |= flagAsk // A newcomer cannot tell that it must hear this agent before an outage.
	}
	p.signalled, p.gateway = true, sig.flags.has(flagGateway)
	p.believeRepository(sig.flags.has(flagRepository))
	if sig.kind == signalFilter && sig.version == p.version+1 {
		m.exchange.adopt(p, sig.version, sig.interest)
	}
	if behind := sig.version != p.version; behind || sig.flags.has(flagAsk) {
		m.replies.add(now, reply{to: from, form: answer(sig), flags: bit(behind, flagAsk) | bit(p.deaf, flagDeaf)})
	}
}

func (m *Mesh) receiveSession(now time.Time, from netip.AddrPort, s *rtps.Submessage) {
	// If it is a stranger's, its next liveliness message draws a request for its bootstrap.
	if p := m.peers.byPrefix[s.Source.Prefix]; p != nil && m.handshake.accept(now, m.ownFlags(), from, p, s) {
		m.exchange.receive(p, s)
	}
}
