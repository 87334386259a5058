package sdpbridge

import (
	"net/netip"

	"github.com/ttir-dds/ttir/internal/cyclone"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

var loopback = netip.AddrFrom4([4]byte{127, 0, 0, 1})

// discoveryAddresses returns the UDP addresses over IPv4 that a participant advertises for discovery.
func discoveryAddresses(d *rtps.ParticipantData) (addresses []netip.AddrPort) {
	for _, l := range d.MetatrafficUnicast {
		if a, ok := l.UDP(); ok && a.Addr().Is4() {
			addresses = append(addresses, a)
		}
	}
	return addresses
}

// addressOf takes only the port from what a participant advertises. That avoids
// its dead interfaces, and nobody can point our answers at a third host.
func addressOf(from netip.Addr, advertised []netip.AddrPort, onLoopback bool) (netip.AddrPort, bool) {
	var port uint16
	for _, a := range advertised {
		if port == 0 || a.Addr() == from {
			port = a.Port()
		}
	}
	if onLoopback {
		from = loopback
	}
	return netip.AddrPortFrom(from, port), port != 0
}

// path is how datagrams get to a station.
type path struct {
	// address identifies the station. On loopback only its port tells stations apart.
	address netip.AddrPort
	// via, if valid, is another address of this host to use in place of loopback.
	via netip.Addr
	// spdp, if valid, gets announcements too.
	spdp      netip.AddrPort
	spdpsTurn bool
}

func (p *path) target() netip.AddrPort {
	if p.via.IsValid() {
		return netip.AddrPortFrom(p.via, p.address.Port())
	}
	return p.address
}

// atPort returns the way to another port of the station.
func (p *path) atPort(port uint16) netip.AddrPort { return netip.AddrPortFrom(p.target().Addr(), port) }

// noteSource adapts the path to where a member's announcement came from. The port is 0 if that is unknown.
func (p *path) noteSource(from netip.AddrPort, sender rtps.Header) {
	onLoopback := p.address.Addr().IsLoopback()
	switch {
	case cyclone.Is11(sender.Vendor, sender.Version):
		// It drops an announcement that arrives on an interface that it does not use.
		if onLoopback && !from.Addr().IsLoopback() {
			p.via = from.Addr()
		}
	case sender.Vendor == rtps.VendorCyclone || sender.Vendor == rtps.VendorFastDDS:
	case from.Port() != 0 && from.Port() != p.address.Port() && (onLoopback || from.Addr() == p.address.Addr()):
		// OpenDDS reads announcements only on the socket that it sends them from, and does not advertise that.
		p.spdp = from
	}
}
