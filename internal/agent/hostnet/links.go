// Package hostnet is the host's network: its interfaces and routes, UDP sockets, and the addresses of other hosts.
package hostnet

import (
	"net"
	"net/netip"
	"slices"
	"time"
)

// Link is an interface that is up, with its IPv4 addresses.
type Link struct {
	net.Interface
	subnets []netip.Prefix
}

// Links are the interfaces that were up at one moment.
type Links []Link

// FindLinks returns the named interface, or all if name is empty. One that is
// down or has no carrier is left out.
func FindLinks(name string) Links {
	interfaces, _ := net.Interfaces() // on failure the bridge warns that it has no multicast
	var found Links
	for _, i := range interfaces {
		if i.Flags&net.FlagUp == 0 || i.Flags&net.FlagRunning == 0 || name != "" && i.Name != name {
			continue
		}
		l := Link{Interface: i}
		addresses, _ := i.Addrs()
		for _, a := range addresses {
			if subnet, err := netip.ParsePrefix(a.String()); err == nil && subnet.Addr().Is4() {
				l.subnets = append(l.subnets, subnet)
			}
		}
		if len(l.subnets) > 0 {
			found = append(found, l)
		}
	}
	return found
}

// Outward returns the links that lead to other hosts, or loopback if there are none.
func (ls Links) Outward() Links {
	if others := slices.DeleteFunc(slices.Clone(ls), func(l Link) bool { return l.Flags&net.FlagLoopback != 0 }); len(others) > 0 {
		return others
	}
	return ls
}

// Addresses returns the first address of each outward link.
func (ls Links) Addresses() []netip.Addr {
	var addresses []netip.Addr
	for _, l := range ls.Outward() {
		addresses = append(addresses, l.subnets[0].Addr())
	}
	return addresses
}

// All returns every address of the links, but those of loopback.
func (ls Links) All() (addresses []netip.Addr) {
	for _, l := range ls {
		for _, subnet := range l.subnets {
			if !subnet.Addr().IsLoopback() {
				addresses = append(addresses, subnet.Addr())
			}
		}
	}
	return addresses
}

// Facing returns this host's address on the subnet of another, if they share one.
func (ls Links) Facing(other netip.Addr) (netip.Addr, bool) {
	for _, l := range ls {
		for _, subnet := range l.subnets {
			if subnet.Contains(other) {
				return subnet.Addr(), true
			}
		}
	}
	return netip.Addr{}, false
}

// leadingTo returns this host's address on the tunnel or the subnet that another is on.
func (ls Links) leadingTo(other netip.Addr) (netip.Addr, bool) {
	if here, ok := ls.tunnelTo(other); ok {
		return here, true
	}
	return ls.Facing(other)
}

// SourceFor returns the address that datagrams to another host come from.
func (ls Links) SourceFor(other netip.Addr) netip.Addr {
	if here, ok := ls.leadingTo(other); ok {
		return here
	}
	return routeSource(other)
}

// Owner returns the link that has an address of this host.
func (ls Links) Owner(here netip.Addr) (Link, bool) {
	for _, l := range ls {
		if slices.ContainsFunc(l.subnets, func(subnet netip.Prefix) bool { return subnet.Addr() == here }) {
			return l, true
		}
	}
	return Link{}, false
}

// Owns reports whether an address is this host's.
func (ls Links) Owns(ip netip.Addr) bool {
	_, ok := ls.Owner(ip)
	return ok || ip.IsLoopback()
}

// tunnelTo returns this host's address on a link with no subnet, such as a VPN's, if the route to another host goes there.
func (ls Links) tunnelTo(other netip.Addr) (netip.Addr, bool) {
	for _, l := range ls {
		for _, subnet := range l.subnets {
			if subnet.IsSingleIP() && routeSource(other) == subnet.Addr() {
				return subnet.Addr(), true
			}
		}
	}
	return netip.Addr{}, false
}

// routeSource returns the address that the system would send to another host from, or the unspecified one.
func routeSource(other netip.Addr) netip.Addr {
	// Connecting a UDP socket looks up the route and sends nothing.
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(other, 1)))
	if err != nil {
		return netip.IPv4Unspecified()
	}
	defer conn.Close()
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}

// Toward names the first link but loopback that a route to one of some hosts leaves by, or is empty.
func (ls Links) Toward(others []netip.Addr) string {
	for _, other := range others {
		if l, ok := ls.Owner(routeSource(other)); ok && l.Flags&net.FlagLoopback == 0 {
			return l.Name
		}
	}
	return ""
}

// RescanPeriod is the least time between two looks at the interfaces.
const RescanPeriod = 10 * time.Second

// Host remembers all of this host's links for a moment, since finding them takes many system calls.
type Host struct {
	links   Links
	scanned time.Time
}

// Links returns the links as they were within the last [RescanPeriod].
func (h *Host) Links(now time.Time) Links {
	if h.links == nil || now.Sub(h.scanned) >= RescanPeriod {
		h.links, h.scanned = FindLinks(""), now
	}
	return h.links
}

// Forget makes the next call look again.
func (h *Host) Forget() { h.links = nil }
