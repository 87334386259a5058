package sdpbridge

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/cyclone"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// station is the peers that share one memory of what they discovered. Mostly
// that is one participant, but all those of a Cyclone DDS process do: what is
// shown to one is known to all, and so is what is withdrawn.
//
// A station outlives its last member while it may still remember something, in
// case that member was only paused or cut off.
type station struct {
	path
	vendor  rtps.VendorID
	founder rtps.GUIDPrefix
	members []*member
	proxies map[rtps.GUIDPrefix]*proxy
	// returned marks one that was silent for a while, and may have missed withdrawals.
	returned bool
	// load follows its answers to the probes of trials.
	load overload
	// subscription is the record of the Engine's own reader, or nil until a member has a latched writer.
	subscription []byte
}

// admits reports whether a participant at the station's address belongs to it.
func (s *station) admits(prefix rtps.GUIDPrefix, vendor rtps.VendorID) bool {
	return prefix == s.founder || vendor == rtps.VendorCyclone && s.vendor == vendor && cyclone.SameProcess(prefix, s.founder)
}

// destination addresses the station's members.
func (s *station) destination() rtps.GUIDPrefix {
	switch len(s.members) {
	case 0:
		return s.founder
	case 1:
		return s.members[0].header.Prefix
	}
	return rtps.GUIDPrefix{}
}

// unproven reports that the station has members, and none has answered.
func (s *station) unproven() bool {
	return len(s.members) > 0 && !slices.ContainsFunc(s.members, func(m *member) bool { return m.answered })
}

// sees reports whether any member should see a record.
func (s *station) sees(guid rtps.GUID) bool {
	return slices.ContainsFunc(s.members, func(m *member) bool {
		_, ok := m.shown[guid]
		return ok
	})
}

// delivered reports whether the station has acknowledged every record that it is shown.
func (s *station) delivered() bool {
	for _, x := range s.proxies {
		if !x.withdrawn && !x.direct && !x.bypassed() && (!x.writers.delivered() || !x.readers.delivered()) {
			return false
		}
	}
	return true
}

// direct lists the participants that the station exchanges endpoints with by itself.
func (s *station) direct() []rtps.GUIDPrefix {
	var prefixes []rtps.GUIDPrefix
	for prefix, x := range s.proxies {
		if !x.withdrawn && (x.direct || x.bypassed()) {
			prefixes = append(prefixes, prefix)
		}
	}
	slices.SortFunc(prefixes, rtps.GUIDPrefix.Compare)
	return prefixes
}

// join puts a new member in its station.
func (pr *presenter) join(m *member, address netip.AddrPort) {
	vendor := m.header.Vendor
	pr.members[m.header.Prefix], m.shown = m, make(map[rtps.GUID]sight)
	for _, s := range slices.Clone(pr.stations[address]) {
		switch {
		case s.admits(m.header.Prefix, vendor):
			m.station, s.returned = s, s.returned || len(s.members) == 0
		case len(s.members) == 0:
			pr.demolish(s) // Its withdrawals would reach the newcomer.
		}
	}
	if m.station == nil {
		m.station = &station{path: path{address: address}, vendor: vendor, founder: m.header.Prefix, proxies: make(map[rtps.GUIDPrefix]*proxy)}
		pr.stations[address] = append(pr.stations[address], m.station)
	}
	s := m.station
	s.members = append(s.members, m)
	if len(s.members) == 1 {
		for _, x := range s.proxies {
			x.repeat = repeater{} // It is back, and may have missed the withdrawals.
			pr.agenda.wake(x)
		}
	}
}

// displaced returns the other stations at the address of s that cannot share it.
func (pr *presenter) displaced(s *station) (others []*station) {
	for _, other := range pr.stations[s.address] {
		// These vendors give each station a port of its own.
		if other != s && (other.vendor == rtps.VendorCyclone || other.vendor == rtps.VendorFastDDS) {
			others = append(others, other)
		}
	}
	return others
}

// move gives a station a new address, at which our own may be another one too.
func (pr *presenter) move(now time.Time, s *station, to netip.AddrPort) {
	pr.unlist(s)
	s.path = path{address: to}
	pr.stations[to] = append(pr.stations[to], s)
	for _, x := range s.proxies {
		_ = x.replay(pr, now, x.original) // it was accepted when it was shown
	}
}

// leave takes a member out of its station, as Withdrawn or Expired.
func (pr *presenter) leave(now time.Time, m *member, why EventKind) {
	s := m.station
	s.members = slices.DeleteFunc(s.members, func(other *member) bool { return other == m })
	delete(pr.members, m.header.Prefix)
	if len(s.members) == 0 && (why == Withdrawn || !m.answered && !m.recalled || len(s.proxies) == 0) {
		pr.demolish(s)
		return
	}
	for guid, seen := range m.shown {
		pr.conceal(now, s, guid, seen.role)
	}
	if len(s.members) == 0 && pr.endless {
		pr.desert(s)
	}
}

// mostDeserted bounds what applications that keep crashing leave behind.
const mostDeserted = 64

// desert keeps a station whose last member fell silent. If that was only paused,
// it may have missed the withdrawals, and no lease would make up for them.
func (pr *presenter) desert(s *station) {
	pr.deserted = append(slices.DeleteFunc(pr.deserted, func(old *station) bool {
		return old == s || len(old.members) > 0 || old.proxies == nil
	}), s)
	if len(pr.deserted) > mostDeserted {
		pr.demolish(pr.deserted[0])
		pr.deserted = slices.Delete(pr.deserted, 0, 1)
	}
}

func (pr *presenter) demolish(s *station) {
	for _, x := range s.proxies {
		pr.agenda.cancel(x)
	}
	pr.introductions -= len(s.proxies)
	s.proxies = nil
	pr.unlist(s)
}

func (pr *presenter) unlist(s *station) {
	rest := slices.DeleteFunc(pr.stations[s.address], func(other *station) bool { return other == s })
	pr.stations[s.address] = rest
	if len(rest) == 0 {
		delete(pr.stations, s.address)
	}
}
