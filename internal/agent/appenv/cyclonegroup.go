package appenv

import (
	"net/netip"
	"slices"

	"github.com/ttir-dds/ttir/internal/agent/cycloneconf"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Agents of other releases count on this group and port.
var dataGroup = netip.AddrFrom4([4]byte{239, 255, 73, 1})

const dataGroupOffset = 3

// DataGroup returns where a domain's managed Cyclone DDS applications receive multicast data.
func DataGroup(domain uint32) (netip.AddrPort, bool) {
	discovery, ok := rtps.SPDPMulticast(domain)
	return netip.AddrPortFrom(dataGroup, discovery.Port()+dataGroupOffset), ok
}

// joinsDataGroup reports whether the application would multicast data under plain SDP, in a way that agents can check.
//
// It is then allowed only source-specific multicast, which the data group is not. Cyclone DDS still joins the group,
// but does not advertise it, and ignores the groups that others advertise. So nothing is multicast until an agent
// puts the group in a reader's record, and an agent that knows nothing of this has nothing to pass on.
func (d cycloneDomain) joinsDataGroup() bool {
	if d.keepsMulticast || !d.pretendsMulticast() || d.keptAtHome() || confinesNodes(d.o) || !allows(d.own.AllowMulticast, "asm") || d.arrangesMulticast() {
		return false
	}
	// Unless it is told otherwise, Cyclone DDS sends no data by multicast over Wi-Fi.
	links := d.possibleLinks()
	return len(links) > 0 && len(d.links) < 2 && !slices.ContainsFunc(links, func(l cycloneLink) bool {
		return !l.capable || l.allow.IsSet() || l.wireless && !d.asksForDataMulticast()
	})
}

// asksForDataMulticast reports whether the user has allowed that in so many words.
func (d cycloneDomain) asksForDataMulticast() bool {
	allow := d.own.AllowMulticast
	return allow.Text != "" && !allow.Is("default") && allows(allow, "asm")
}

// arrangesMulticast reports whether the user has chosen where data is multicast to, or how it gets there.
func (d cycloneDomain) arrangesMulticast() bool {
	own := d.own
	differs := func(v cycloneconf.Value, standard ...string) bool { return v.IsSet() && !v.Is(standard...) }
	return own.NetworkPartitions || differs(own.DefaultMulticastAddress, "auto", "239.255.0.1") || !isDefault(own.Ports.MulticastDataOffset, 1) ||
		differs(own.MulticastRecvNetworkInterfaceAddresses, "preferred") || own.EnableMulticastLoopback.Is("false") || own.DontRoute.Is("true")
}

// possibleLinks returns the interfaces that the user selects, or else those that the application may end up on.
func (d cycloneDomain) possibleLinks() []cycloneLink {
	if len(d.links) > 0 {
		return d.links
	}
	var links []cycloneLink
	chosen := chooseInterface(d.o.Interfaces, d.o.Preferred)
	for _, i := range d.o.Interfaces {
		if chosen == "" || i.Name == chosen {
			links = append(links, cycloneLink{capable: i.Multicast, wireless: i.Wireless})
		}
	}
	return links
}
