package rtps

import (
	"fmt"
	"math"
	"net/netip"
)

// LocatorKind names a transport. Vendors add their own, such as shared memory.
type LocatorKind int32

// The transports of RTPS 9.3.2.
const (
	LocatorUDPv4 LocatorKind = 1
	LocatorUDPv6 LocatorKind = 2
)

// Locator is an address at which an entity receives (RTPS 9.3.2).
type Locator struct {
	Kind    LocatorKind
	Port    uint32
	Address [16]byte
}

// UDPLocator returns the locator of a UDP address.
func UDPLocator(addr netip.AddrPort) Locator {
	ip := addr.Addr().Unmap()
	l := Locator{Kind: LocatorUDPv6, Port: uint32(addr.Port()), Address: ip.As16()}
	if ip.Is4() {
		l.Kind = LocatorUDPv4
		clear(l.Address[:12])
	}
	return l
}

// UDP returns l's address, and false if l is of another transport or has no valid port.
func (l Locator) UDP() (netip.AddrPort, bool) {
	if l.Port == 0 || l.Port > math.MaxUint16 {
		return netip.AddrPort{}, false
	}
	switch l.Kind {
	case LocatorUDPv4:
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte(l.Address[12:])), uint16(l.Port)), true
	case LocatorUDPv6:
		return netip.AddrPortFrom(netip.AddrFrom16(l.Address), uint16(l.Port)), true
	}
	return netip.AddrPort{}, false
}

// String returns host:port for UDP, and the raw fields for other transports.
func (l Locator) String() string {
	if addr, ok := l.UDP(); ok {
		return addr.String()
	}
	return fmt.Sprintf("kind %d [%x]:%d", l.Kind, l.Address, l.Port)
}

// The default port mapping (RTPS 9.6.1).
const (
	portBase        = 7400
	domainGain      = 250
	participantGain = 2
	unicastOffset   = 10
)

// MaxDomain is the highest domain id that has well-known ports.
const MaxDomain = 232

// SPDPMulticast returns the group and port at which a domain's participants
// announce themselves, and false for a domain above [MaxDomain].
func SPDPMulticast(domain uint32) (netip.AddrPort, bool) {
	if domain > MaxDomain {
		return netip.AddrPort{}, false
	}
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 255, 0, 1}), uint16(portBase+domainGain*domain)), true
}

// SPDPUnicastPort returns the discovery port of a host's index-th participant in
// a domain, and false if that falls outside the domain's range of ports.
func SPDPUnicastPort(domain uint32, index int) (uint16, bool) {
	if domain > MaxDomain || index < 0 || index >= (domainGain-unicastOffset)/participantGain {
		return 0, false
	}
	port := portBase + domainGain*int(domain) + unicastOffset + participantGain*index
	if port > math.MaxUint16 {
		return 0, false
	}
	return uint16(port), true
}

// DomainOfPort returns the domain whose range of well-known ports holds port.
// The answer means nothing for a port that the operating system chose.
func DomainOfPort(port uint16) (uint32, bool) {
	if port < portBase {
		return 0, false
	}
	return uint32(port-portBase) / domainGain, true
}
