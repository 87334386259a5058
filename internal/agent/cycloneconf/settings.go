package cycloneconf

import "strings"

// Settings are those of one domain that bear on discovery, under Cyclone DDS's names.
type Settings struct {
	ID Value

	Transport, UseIPv6, TCPEnable                  Value
	AllowMulticast, MulticastTimeToLive, DontRoute Value
	ExternalNetworkMask                            Value
	Interfaces                                     []Interface

	DefaultMulticastAddress, MulticastRecvNetworkInterfaceAddresses, EnableMulticastLoopback Value
	// NetworkPartitions says that there is at least one.
	NetworkPartitions bool

	// These three are deprecated, and Cyclone DDS refuses them beside Interfaces.
	NetworkInterfaceAddress, PreferMulticast, AssumeMulticastCapable Value

	Tag, ParticipantIndex, MaxAutoParticipantIndex Value
	LeaseDuration, SPDPInterval                    Value
	SPDPMulticastAddress                           Value
	Ports                                          Ports
	// Peers has one entry for each address.
	Peers        []string
	AddLocalhost Value

	ManySocketsMode, ProtocolVersion Value
}

// Interface is one NetworkInterface element.
type Interface struct {
	Name, Address, PresenceRequired, Multicast, AllowMulticast Value
}

// Ports is the port mapping.
type Ports struct {
	Base, DomainGain, ParticipantGain                         Value
	MulticastMetaOffset, UnicastMetaOffset, UnicastDataOffset Value
	MulticastDataOffset                                       Value
}

// reader applies sections in turn.
type reader struct {
	Settings
	getenv func(name string) string
}

type fields map[string]*Value

func (r *reader) section(n *node) {
	switch {
	case n.is("General"):
		r.general(n)
	case n.is("Discovery"):
		r.discovery(n)
	case n.is("Internal", "Unsupported"):
		r.set(n.children, fields{"LeaseDuration": &r.LeaseDuration, "AssumeMulticastCapable": &r.AssumeMulticastCapable})
	case n.is("Compatibility"):
		r.set(n.children, fields{"ManySocketsMode": &r.ManySocketsMode, "ProtocolVersion": &r.ProtocolVersion})
	case n.is("Partitioning"):
		r.NetworkPartitions = r.NetworkPartitions || len(descend(n, "NetworkPartitions", "NetworkPartition")) > 0
	case n.is("TCP"):
		r.set(n.children, fields{"Enable": &r.TCPEnable})
	}
}

func (r *reader) general(n *node) {
	r.set(n.children, fields{
		"Transport": &r.Transport, "UseIPv6": &r.UseIPv6, "DontRoute": &r.DontRoute,
		"AllowMulticast": &r.AllowMulticast, "MulticastTimeToLive": &r.MulticastTimeToLive, "PreferMulticast": &r.PreferMulticast,
		"NetworkInterfaceAddress": &r.NetworkInterfaceAddress, "ExternalNetworkMask": &r.ExternalNetworkMask,
		"MulticastRecvNetworkInterfaceAddresses": &r.MulticastRecvNetworkInterfaceAddresses, "EnableMulticastLoopback": &r.EnableMulticastLoopback,
	})
	for _, e := range descend(n, "Interfaces", "NetworkInterface") {
		var i Interface
		r.set(e.attributes, fields{
			"name": &i.Name, "address": &i.Address, "presence_required": &i.PresenceRequired,
			"multicast": &i.Multicast, "allow_multicast": &i.AllowMulticast,
		})
		r.Interfaces = append(r.Interfaces, i)
	}
}

func (r *reader) discovery(n *node) {
	r.set(n.children, fields{
		"Tag": &r.Tag, "ParticipantIndex": &r.ParticipantIndex, "MaxAutoParticipantIndex": &r.MaxAutoParticipantIndex,
		"LeaseDuration": &r.LeaseDuration, "SPDPInterval": &r.SPDPInterval,
		"SPDPMulticastAddress": &r.SPDPMulticastAddress, "DefaultMulticastAddress": &r.DefaultMulticastAddress,
	})
	for _, ports := range descend(n, "Ports") {
		p := &r.Ports
		r.set(ports.children, fields{
			"Base": &p.Base, "DomainGain": &p.DomainGain, "ParticipantGain": &p.ParticipantGain, "MulticastMetaOffset": &p.MulticastMetaOffset,
			"UnicastMetaOffset": &p.UnicastMetaOffset, "UnicastDataOffset": &p.UnicastDataOffset, "MulticastDataOffset": &p.MulticastDataOffset,
		})
	}
	for _, peers := range descend(n, "Peers") {
		r.set(peers.attributes, fields{"AddLocalhost": &r.AddLocalhost})
		for _, peer := range descend(peers, "Peer") {
			r.Peers = append(r.Peers, r.addresses(peer)...)
		}
	}
}

// set copies the nodes that it has a field for. An empty one changes nothing.
func (r *reader) set(nodes []*node, into fields) {
	for _, n := range nodes {
		for name, field := range into {
			if n.is(name) && n.text != "" {
				*field = Value{Raw: n.text, Text: expand(n.text, r.getenv, 0)}
			}
		}
	}
}

func (r *reader) addresses(n *node) []string {
	var list Value
	r.set(n.attributes, fields{"Address": &list})
	return strings.FieldsFunc(list.Text, func(c rune) bool { return c == ',' })
}

// descend returns the elements at a path below n.
func descend(n *node, path ...string) (found []*node) {
	if len(path) == 0 {
		return []*node{n}
	}
	for _, child := range n.children {
		if child.is(path[0]) {
			found = append(found, descend(child, path[1:]...)...)
		}
	}
	return found
}
