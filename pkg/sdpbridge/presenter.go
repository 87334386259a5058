package sdpbridge

import (
	"bytes"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// presenter speaks to the peers as the participants that they are shown. It groups
// the peers in stations, and keeps a proxy for each participant that a station sees.
type presenter struct {
	// From [Config].
	locator                       func(netip.Addr) netip.AddrPort
	lease                         time.Duration
	loopback, realLeases, endless bool
	// presenterOf is [Config.EngineOf] for presenters, and nil without it.
	presenterOf func(rtps.GUIDPrefix) *presenter

	out     *outbox
	numbers *numbering
	agenda  *agenda
	journal *journal

	members       map[rtps.GUIDPrefix]*member
	stations      map[netip.AddrPort][]*station
	introductions int // the proxies of all stations
	// load covers all stations, since they share the host and the Engine's own queue.
	load overload
	// deserted are the stations with no member that would never forget by themselves, oldest first.
	deserted []*station
}

func newPresenter(c Config, out *outbox, numbers *numbering, a *agenda, j *journal) *presenter {
	return &presenter{
		locator: c.Locator, lease: c.Lease, loopback: c.Loopback, realLeases: c.RealLeases, endless: c.EndlessLeases,
		out: out, numbers: numbers, agenda: a, journal: j,
		members: make(map[rtps.GUIDPrefix]*member), stations: make(map[netip.AddrPort][]*station),
	}
}

// member is a peer as the presenter knows it.
type member struct {
	// The presenter only reads these.
	header   rtps.Header
	secure   bool
	born     time.Time // the timestamp of the first announcement heard, or zero
	heard    time.Time
	answered bool // its writers know our participant
	recalled bool // it is from before a restart, and has not been heard since

	station *station
	shown   map[rtps.GUID]sight
	latch   latch // The tapper keeps it.
	// assisted has, for a server's client, where the participants listen that it was shown and that are no clients.
	// Its liveliness messages go straight to them, but their acknowledgements do not return, so the relay sends them too.
	assisted map[rtps.GUIDPrefix][]netip.AddrPort
}

// sight is what is kept of an endpoint that a peer was shown. It is zero for a participant.
type sight struct {
	role  rtps.Role
	topic string
}

// showParticipant is [Engine.ShowParticipant] for a member.
func (pr *presenter) showParticipant(now time.Time, m *member, a Announcement) error {
	s, prefix := m.station, a.Header.Prefix
	if other := pr.members[prefix]; other != nil && other.station == s {
		return nil // They know each other without discovery.
	}
	x := s.proxies[prefix]
	if x == nil {
		x = pr.newProxy(now, m, a)
	}
	if x.original == nil || !bytes.Equal(x.original, a.Data) {
		if err := x.replay(pr, now, a.Data); err != nil {
			return err
		}
	}
	if s.proxies[prefix] == nil {
		s.proxies[prefix] = x
		pr.introductions++
	}
	m.shown[prefix.GUID()] = sight{}
	if x.withdrawn {
		x.revive(pr, now)
	}
	return nil
}

// yield is [Engine.Yield] for a member.
func (pr *presenter) yield(now time.Time, m *member, other rtps.GUIDPrefix) {
	if x := m.station.proxies[other]; x != nil && !x.direct && !x.withdrawn {
		taken := !x.untaken()
		x.direct, x.handover = true, newHandover(now)
		_ = x.replay(pr, now, x.original) // it was accepted when it was shown
		if taken {
			x.unseat(pr, now)
		}
	}
}

// showEndpoint reports whether a proxy took the record. For a reader, storing has the member's writers that may hold samples for it.
func (pr *presenter) showEndpoint(now time.Time, m *member, r Record, storing []rtps.EntityID) bool {
	x := m.station.proxies[r.GUID.Prefix]
	if x == nil || x.withdrawn || x.direct {
		return false
	}
	m.shown[r.GUID] = sight{role: r.Role, topic: r.Topic}
	var delay time.Duration
	switch vendor := m.header.Vendor; {
	case r.Role != rtps.RoleReader:
	case vendor == rtps.VendorCyclone:
		x.prompts.add(r.GUID.Entity, m.header.Prefix, storing)
	case vendor == rtps.VendorFastDDS:
		delay = readerDelay
	}
	x.show(pr, now, r, delay)
	return true
}

// hide reports whether the member had been shown the record.
func (pr *presenter) hide(now time.Time, m *member, guid rtps.GUID) bool {
	seen, ok := m.shown[guid]
	if !ok {
		return false
	}
	delete(m.shown, guid)
	pr.conceal(now, m.station, guid, seen.role)
	return true
}

// conceal withdraws a record from a station, unless a member should still see it.
func (pr *presenter) conceal(now time.Time, s *station, guid rtps.GUID, role rtps.Role) {
	x := s.proxies[guid.Prefix]
	switch {
	case x == nil || s.sees(guid):
	case guid.IsParticipant():
		x.withdraw(pr, now)
	default:
		x.hide(pr, now, guid, role)
	}
}

// receive takes a member's ACKNACK or NACK_FRAG for a proxy.
func (pr *presenter) receive(now time.Time, m *member, s *rtps.Submessage) {
	if x := m.station.proxies[s.Destination]; x != nil {
		x.receive(pr, now, s)
	}
}

// wake puts a station's proxies on the agenda.
func (pr *presenter) wake(s *station) {
	for _, x := range s.proxies {
		pr.agenda.wake(x)
	}
}

// tend does what is due for a proxy. It returns when the proxy is due again, or zero
// for never, and the member that a trial needs a sign of life from, if any.
func (pr *presenter) tend(now time.Time, x *proxy) (next time.Time, probe *member) {
	next = x.act(pr, now)
	if x.probeDue {
		x.probeDue = false
		probe = x.station.members[0]
	}
	return next, probe
}

// isYounger reports whether the peer is known to have started after the Engine. Only
// this host's clock can be compared with ours, and not if it has been set back.
func (pr *presenter) isYounger(now time.Time, m *member) bool {
	return pr.loopback && m.born.After(pr.numbers.start) && !m.born.After(now)
}

// mayInherit reports whether a predecessor may have shown the peer something that has yet to be shown again.
func (pr *presenter) mayInherit(now time.Time, m *member) bool {
	return !pr.isYounger(now, m) && (pr.endless || now.Sub(pr.numbers.start) < pr.lease)
}
