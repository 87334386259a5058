// Package mesh is discovery between agents when the repository cannot do it:
// split announcements, SDPBloom, the choice of protocol for each pair, and the
// election of a gateway. docs/fallback.md describes the protocol.
//
// A [Mesh] serves one domain. It opens no socket and reads no clock, and is not
// safe for concurrent use. After any input, and at the deadline, call Flush.
package mesh

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Record is a participant's SPDP announcement or an endpoint's SEDP one.
type Record struct {
	GUID rtps.GUID
	// Role is 0 for a participant.
	Role    rtps.Role
	Vendor  rtps.VendorID
	Version rtps.ProtocolVersion
	Payload []byte
	// Observer marks a participant that must learn of, and be known to, all others.
	Observer bool
	// WantsAll marks a local endpoint whose application must learn of all others. It does not travel.
	WantsAll bool
}

// Peer identifies another agent.
type Peer struct {
	Name    string
	Prefix  rtps.GUIDPrefix
	Address netip.AddrPort
}

// EventKind says what an [Event] reports.
type EventKind uint8

const (
	// Vouched reports a new or changed record. A participant comes before its
	// endpoints. The records include all matches, and may include others.
	Vouched EventKind = iota + 1
	// Left reports that a record's owner is gone, or its agent's lease ran out.
	// Endpoints come before their participant.
	Left
	// Released reports that the mesh stops tracking a record, mostly because the
	// repository does again. It is no evidence that anyone left.
	Released
	// Complete reports, only while this agent has lost the repository, that the mesh
	// vouches for every match among the peer's own applications. What the
	// repository last said of them and the mesh does not confirm is gone.
	Complete
)

// Event is something learned from a peer. Its payload is the caller's to keep, but not to change.
type Event struct {
	Kind   EventKind
	Peer   Peer
	Record Record
	// Lapsed marks a Left or a Complete that comes only of the peer's lease running
	// out. Its applications may well be alive.
	Lapsed bool
}

// Send transmits a datagram, which is valid only during the call. All must leave
// from the socket at which the agent receives unicast, since peers answer the source.
type Send func(to netip.AddrPort, datagram []byte)

// Mesh is one agent's side of the protocol in one domain.
type Mesh struct {
	config     Config
	due        time.Time // the deadline that Flush last gave
	repository bool      // reachable now
	attendance bool      // see TakeAttendanceChanged
	curious    bool      // see Acquaint

	// What the agent knows.
	local    locals
	remotes  remotes
	peers    roster
	election election

	// What it says.
	announcer *announcer
	handshake handshake
	exchange  exchange
	replies   replies
	out       outbox

	parser rtps.Parser
	stats  Stats // every part counts here
}

// New returns a mesh that announces itself at its first Flush.
func New(now time.Time, c Config) (*Mesh, error) {
	c, err := c.withDefaults()
	if err != nil {
		return nil, err
	}
	m := &Mesh{config: c, repository: c.Repository, local: newLocals(c.Key, c.FalsePositiveRate)}
	self := rtps.Header{Version: c.Participant.Version, Vendor: c.Participant.Vendor, Prefix: c.Participant.Prefix}
	m.out, m.replies = outbox{header: self, stats: &m.stats}, replies{stats: &m.stats}
	m.remotes, m.peers = newRemotes(&m.stats), newRoster(&m.stats)
	m.election = election{self: self.Prefix, multicast: c.Multicast.IsValid()}
	m.handshake = newHandshake(c, &m.peers, &m.replies)
	m.announcer, err = newAnnouncer(now, c, &m.out, &m.replies)
	if err != nil {
		return nil, fmt.Errorf("the agent's participant: %w", err)
	}
	m.exchange = exchange{
		hasRepository: c.Repository, settledAt: now.Add(c.Settle),
		local: &m.local, remotes: &m.remotes, advert: &m.announcer.advert, out: &m.out, stats: &m.stats,
	}
	return m, nil
}

// Publish adds or replaces a record of a local application; a participant must
// come before its endpoints. The payload is kept, and must not change.
func (m *Mesh) Publish(record Record) error {
	r, changed, err := m.local.put(record)
	if r == nil {
		return err
	}
	m.announcer.stale = m.announcer.stale || changed
	for _, p := range m.peers.all {
		m.exchange.publish(p, r)
	}
	return nil
}

// Withdraw removes a local record. A participant takes its endpoints along.
func (m *Mesh) Withdraw(guid rtps.GUID) {
	gone, changed := m.local.remove(guid)
	m.announcer.stale = m.announcer.stale || changed
	for _, p := range m.peers.all {
		if p.session != nil {
			for _, r := range gone {
				p.session.withdraw(r.GUID)
			}
		}
	}
}

// Announcement returns the SPDP datagram of the agent's participant, to answer a stock one with.
func (m *Mesh) Announcement() []byte { return m.announcer.datagram() }

// Gateway reports whether this agent should import the segment's stock participants.
func (m *Mesh) Gateway() bool { return m.election.gateway }

// SetImports says whether the agent would have anything to import as the gateway, as it is first taken to.
func (m *Mesh) SetImports(now time.Time, some bool) { m.election.setIdle(now, !some) }

// Attends reports whether an agent exchanges records with this one and has been heard
// lately, so that it would tell of a departure.
func (m *Mesh) Attends(name string) bool {
	return slices.ContainsFunc(m.peers.all, func(p *peer) bool { return p.attending && p.Name == name })
}

// TakeAttendanceChanged reports whether an answer of [Mesh.Attends] may have changed since the last call.
func (m *Mesh) TakeAttendanceChanged() bool {
	changed := m.attendance
	m.attendance = false
	return changed
}

// ownFlags returns the agent's state as its signals tell it.
func (m *Mesh) ownFlags() flags {
	return bit(m.repository, flagRepository) | bit(m.election.gateway, flagGateway)
}

// Acquaint makes the agent get to know the others now, if their periodic announcements may not all have come yet.
func (m *Mesh) Acquaint() { m.curious = true }

// Acquainted reports whether Acquaint has nothing left to do.
func (m *Mesh) Acquainted(now time.Time) bool { return m.curious || m.announcer.acquainted(now) }

// needsPeers reports whether the agent must know the others now: to fall back, to stand as the gateway, or to
// learn before an outage which of their addresses they speak from, where hosts share several networks.
func (m *Mesh) needsPeers() bool {
	return !m.repository || !m.election.idle || m.curious || m.hasSeveralAddresses()
}

func (m *Mesh) hasSeveralAddresses() bool { return len(m.config.Participant.MetatrafficUnicast) > 1 }

func (m *Mesh) lostRepository() bool { return m.config.Repository && !m.repository }

// SetRepository says whether the agent is connected to the repository and in
// step with it. It has no effect on an agent configured without one.
func (m *Mesh) SetRepository(now time.Time, reachable bool) {
	if !m.config.Repository || m.repository == reachable {
		return
	}
	m.repository = reachable
	m.announcer.noteSwitch(now)
	for _, p := range m.peers.all {
		p.reported = false
	}
}

// Receive takes a datagram from either of the domain's sockets, and reports
// whether it belonged to the mesh. It keeps no reference to it.
func (m *Mesh) Receive(now time.Time, from netip.AddrPort, datagram []byte) bool {
	header, err := rtps.ParseHeader(datagram)
	if err != nil || header.Vendor != m.out.header.Vendor {
		return false
	}
	if header.Prefix == m.out.header.Prefix {
		return true // The agent's own multicast, looped back.
	}
	from = netip.AddrPortFrom(from.Addr().Unmap(), from.Port())
	ours, bootstrap := false, false
	for m.parser.Reset(datagram); m.parser.Next(); {
		switch s := m.parser.Submessage(); {
		case s.Source != header:
		case s.Kind == kindSignal:
			ours = m.receiveSignal(now, from, s, bootstrap) || ours
		case s.Kind == rtps.KindData && s.Writer == rtps.EntitySPDPWriter:
			bootstrap = m.receiveBootstrap(now, from, s)
			ours = ours || bootstrap
		case s.Writer == recordWriter:
			m.receiveSession(now, from, s)
			ours = true
		}
	}
	if ours {
		m.stats.ReceivedBytes += uint64(len(datagram))
		if m.parser.Err() != nil {
			m.stats.Malformed++
		}
	}
	return ours
}

// Flush sends what is due. It returns what has been learned since the last call,
// and when to call again if no input comes first.
func (m *Mesh) Flush(now time.Time, send Send) ([]Event, time.Time) {
	if !m.due.IsZero() && now.Sub(m.due) > m.config.LivelinessPeriod {
		// The agent was suspended, and the peers' datagrams may be waiting in its sockets.
		m.peers.excusePause(now)
	}
	var next alarm
	for _, p := range slices.Clone(m.peers.all) {
		if heir := m.peers.heirOf(now, p); heir != nil {
			m.handOver(p, heir)
		} else {
			m.tend(now, p, &next)
		}
	}
	if m.needsPeers() && m.announcer.askForPeers(now) {
		m.election.awaitAnswers(now)
	}
	if m.election.run(now, m.repository, m.peers.all, &next) {
		m.announcer.hurry(now)
	}
	own := m.ownFlags()
	reconfigure := m.announcer.refresh(now, own, m.local.interest, &m.peers, &next)
	m.announcer.announce(now, own, &m.peers, send, &next)
	for _, p := range m.peers.all {
		m.handshake.greet(now, own, p, &next)
	}
	m.announcer.sendReplies(own, send)
	for _, p := range m.peers.all {
		switch s := p.session; {
		case s == nil:
		case m.exchange.backlogged(s):
			m.handshake.endSession(p)
			next.add(now)
		default:
			s.configurationDue = s.configurationDue || reconfigure
			m.exchange.flush(now, m.repository, p, send, &next)
		}
		m.remotes.claimOrphans(&p.voucher)
		m.checkComplete(now, p)
		m.checkAttendance(now, p, &next)
	}
	m.due = next.at
	return m.remotes.take(), next.at
}

// Close says goodbye, after which the mesh must not be used. Peers elect another
// gateway at once, but keep this agent's records for its lease: the applications
// have not left.
func (m *Mesh) Close(send Send) {
	if m.config.Multicast.IsValid() {
		m.announcer.sayGoodbye(m.config.Multicast, rtps.GUIDPrefix{}, send)
	}
	for _, p := range m.peers.all {
		if p.session != nil {
			m.announcer.sayGoodbye(p.Address, sessionName(p.session.theirs, p.nonce), send)
		} else if p.deaf || !p.unicastUntil.IsZero() {
			m.announcer.sayGoodbye(p.Address, rtps.GUIDPrefix{}, send)
		}
	}
}
