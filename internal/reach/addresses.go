package reach

import (
	"net/netip"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// The kinds of Fast DDS's TCP locators. One over IPv4 ends with the host's own address.
const (
	locatorTCPv4 rtps.LocatorKind = 4
	locatorTCPv6 rtps.LocatorKind = 8
)

// Addresses returns the IP addresses of some locators, whether for UDP or for TCP.
func Addresses(locators []rtps.Locator) []netip.Addr {
	var addresses []netip.Addr
	for _, l := range locators {
		switch l.Kind {
		case rtps.LocatorUDPv4, locatorTCPv4:
			addresses = append(addresses, netip.AddrFrom4([4]byte(l.Address[12:])))
		case rtps.LocatorUDPv6, locatorTCPv6:
			addresses = append(addresses, netip.AddrFrom16(l.Address))
		}
	}
	return addresses
}

// LoopbackOnly reports whether a participant advertises loopback and no other IP address.
// What another host sent to it would arrive on that host itself.
func LoopbackOnly(d *rtps.ParticipantData) bool {
	addresses := Addresses(d.DefaultUnicast)
	if len(addresses) == 0 {
		addresses = Addresses(d.MetatrafficUnicast)
	}
	return len(addresses) > 0 && !slices.ContainsFunc(addresses, func(a netip.Addr) bool { return !a.IsLoopback() })
}

// Outward returns the IPv4 addresses that a participant's announcement offers to other hosts.
func Outward(announcement []byte) []netip.Addr {
	d, _ := rtps.ParseParticipant(announcement) // a malformed one offers none
	return slices.DeleteFunc(Addresses(slices.Concat(d.DefaultUnicast, d.MetatrafficUnicast)), func(a netip.Addr) bool { return a.IsLoopback() || !a.Is4() })
}
