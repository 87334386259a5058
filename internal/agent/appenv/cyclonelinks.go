package appenv

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/ttir-dds/ttir/internal/agent/cycloneconf"
)

// cycloneLink is an interface that the user's settings select.
type cycloneLink struct {
	loopback, wireless bool
	// capable says that Cyclone DDS takes it to have multicast, and muted that the user said it has none.
	capable, muted bool
	// allow is release 11's AllowMulticast for this interface.
	allow cycloneconf.Value
}

func (o Options) cycloneLinks(own cycloneconf.Settings) (links []cycloneLink) {
	selected := slices.Clone(own.Interfaces)
	if list := own.NetworkInterfaceAddress; list.Text != "" && !list.Is("auto") {
		for entry := range strings.SplitSeq(list.Text, ",") {
			selected = append(selected, cycloneconf.Interface{Name: cycloneconf.Value{Text: entry}})
		}
	}
	for _, s := range selected {
		i, loopback, present := o.findInterface(cmp.Or(s.Name.Text, s.Address.Text))
		if !present && s.PresenceRequired.Is("false") && (s.Name.IsSet() || s.Address.IsSet()) {
			continue
		}
		l := cycloneLink{loopback: loopback, wireless: i.Wireless, muted: s.Multicast.Is("false"), allow: s.AllowMulticast}
		l.capable = !l.muted && (s.Multicast.Is("true") || i.Multicast || !present)
		links = append(links, l)
	}
	return links
}

// findInterface takes a name, an address, or the address of a subnet.
func (o Options) findInterface(key string) (i Interface, loopback, present bool) {
	address, _ := netip.ParseAddr(key)
	if key == cmp.Or(o.Loopback.Name, "lo") || key == "localhost" || address.IsLoopback() {
		return o.Loopback, true, true
	}
	for _, i := range o.Interfaces {
		if i.Name == key || i.owns(address) || slices.ContainsFunc(i.Subnets, func(s netip.Prefix) bool { return s.Masked().Addr() == address }) {
			return i, false, true
		}
	}
	return Interface{}, false, false
}

func (d cycloneDomain) onLoopback() bool {
	return slices.ContainsFunc(d.links, func(l cycloneLink) bool { return l.loopback })
}

func (d cycloneDomain) onLoopbackOnly() bool {
	return len(d.links) > 0 && !slices.ContainsFunc(d.links, func(l cycloneLink) bool { return !l.loopback })
}

// deprecatedInterfaces reports settings beside which Cyclone DDS refuses a NetworkInterface.
func (d cycloneDomain) deprecatedInterfaces() bool {
	list := d.own.NetworkInterfaceAddress
	return list.IsSet() && !list.Is("auto") || d.own.PreferMulticast.Is("true") || d.own.AssumeMulticastCapable.IsSet()
}

// needsLoopback reports whether the application would discard the agent's address, as being on none of its subnets.
func (d cycloneDomain) needsLoopback() bool { return d.own.DontRoute.Is("true") && !d.onLoopback() }

// addsLoopback reports whether that can be cured by a second interface. An ExternalNetworkMask allows only one.
func (d cycloneDomain) addsLoopback() bool {
	mask := d.own.ExternalNetworkMask
	return d.needsLoopback() && !d.deprecatedInterfaces() && (!mask.IsSet() || mask.Is("0.0.0.0")) && !localhostOnly(d.o)
}

// addedInterfaces returns NetworkInterface elements. They claim multicast, so that Cyclone DDS
// does not make up for its lack by calling its own host.
func (d cycloneDomain) addedInterfaces() (added []string) {
	if len(d.own.Interfaces) == 0 && !d.deprecatedInterfaces() {
		if name := chooseInterface(d.o.Interfaces, d.o.Preferred); name != "" {
			added = append(added, `<NetworkInterface name="`+escapeXML(name)+`" multicast="true"/>`)
		} else if d.addsLoopback() && len(d.o.Interfaces) > 0 {
			added = append(added, `<NetworkInterface autodetermine="true"/>`)
		}
	}
	if d.addsLoopback() {
		added = append(added, `<NetworkInterface address="127.0.0.1" priority="-1000" multicast="true"/>`)
	}
	return added
}

// interfaceBlocks adds those, unless ROS_LOCALHOST_ONLY is 1 when the application starts.
// Humble then selects loopback, which must stay the only interface and be named only once.
func (d cycloneDomain) interfaceBlocks() []cycloneBlock {
	always, chosen := cycloneBlock{domain: d.own.ID.Raw}, cycloneBlock{domain: d.own.ID.Raw}
	if _, err := strconv.ParseUint(cmp.Or(d.o.Getenv(localhostVariable), "0"), 10, 8); err == nil {
		chosen.unless = "${" + localhostVariable + "}"
	}
	if d.needsLoopback() {
		always.general = element("DontRoute", "false")
	}
	if d.addsLoopback() && (!d.keepsInterfaces || d.own.ID.IsSet()) {
		chosen.general = element("DontRoute", "true")
	}
	if !d.keepsInterfaces {
		chosen.general += element("Interfaces", strings.Join(d.addedInterfaces(), ""))
	}
	return []cycloneBlock{always, chosen}
}
