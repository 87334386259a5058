package appenv

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/cycloneconf"
)

// cycloneDomain works out what to add to the user's settings of one domain. It never sets
// ParticipantIndex, which would override ROS 2's. Release 0.10 stops at what only 11 knows.
type cycloneDomain struct {
	o     Options
	own   cycloneconf.Settings
	peers cyclonePeers
	links []cycloneLink
	// keepsMulticast and keepsInterfaces leave those settings as they are.
	keepsMulticast, keepsInterfaces bool
}

const (
	cycloneLease, longestCycloneLease = 10 * time.Second, time.Hour
	// cycloneInterval bounds how long an agent that starts late takes to hear of an application.
	cycloneInterval = 2 * time.Second
	// callingIndex is the MaxAutoParticipantIndex of one that calls its peers. Release 0.10 stops one short of it.
	callingIndex = ConfinementIndex + 1
	// agentIndexes are the bridge's, and one for each vendor at which the agent listens for confined nodes.
	agentIndexes = 3
	// lastIndex is the last whose ports are a domain's own. In lastDomain the ports end sooner.
	lastIndex, lastDomain, lastDomainIndex = 119, "232", 62
)

func newCycloneDomain(o Options, own cycloneconf.Settings) cycloneDomain {
	d := cycloneDomain{o: o, own: own, peers: o.classifyPeers(own.Peers), links: o.cycloneLinks(own)}
	d.keepsMulticast = d.privateRendezvous() != "" && !d.peers.agent
	return d
}

func (d cycloneDomain) refusal() error {
	var setting string
	switch own := d.own; {
	case own.Transport.Is("udp6", "tcp", "tcp6", "raweth", "none"):
		setting = "Transport to " + own.Transport.Text
	case own.UseIPv6.Is("true"):
		setting = "UseIPv6"
	case own.TCPEnable.Is("true"):
		setting = "TCP/Enable"
	default:
		return nil
	}
	if d.own.ID.IsSet() {
		setting += " in domain " + d.own.ID.Text
	}
	return fmt.Errorf("%s sets %s, but the agent speaks UDP over IPv4; remove that setting, or run the application without the agent", cycloneVariable, setting)
}

func (d cycloneDomain) blocks() []cycloneBlock {
	id := d.own.ID.Raw
	if err := d.refusal(); err != nil {
		// This form of expansion prints its text and stops the application.
		return []cycloneBlock{{domain: id, discovery: element("Tag", "${ttir-agent:?"+escapeXML(err.Error())+"}")}}
	}
	base := d.multicast()
	base.domain = id
	if d.passesFor010() {
		// The agent will neither answer it on its own interface nor rouse it. But only release 11 gets this far.
		base.internal = element("ExtendedPacketInfo", "false")
		base.discovery += element("Peers", `<Peer address="`+d.o.peer().String()+`" PruneDelay="inf"/>`)
	} else if id == "" { // peers add up, so once is enough
		base.discovery += element("Peers", `<Peer address="`+d.o.peer().String()+`"/>`)
	}
	flags := d.flags()
	base.discovery += d.timing(flags|hasStaticPeers) + maxIndex(d.leastIndex())
	alone := cycloneBlock{domain: id, unless: anySet(staticPeersVariable), discovery: d.timing(flags)}
	crowded := cycloneBlock{domain: id, unless: anySet(staticPeersVariable, "ROS_DOMAIN_ID")}
	if d.hasRoom(flags) {
		alone.discovery += maxIndex(lastDomainIndex)
		// An index that has no port stops the application, so this is for those unlikely to need one in the last domain.
		if !flags.has(hasIndex) && d.own.ID.Text != lastDomain {
			crowded.discovery = maxIndex(lastIndex)
		}
	}
	return append([]cycloneBlock{base, alone, crowded}, d.interfaceBlocks()...)
}

// passesFor010 reports whether release 11 is told to announce the protocol version by which agents recognise 0.10.
func (d cycloneDomain) passesFor010() bool { return d.own.ProtocolVersion.Is("2.1") }

// multicast turns that off for discovery. AllowMulticast false would make release 11 call the
// ports of its own host, and keep 0.10 from taking an index on an interface without multicast.
// So discovery stays allowed, but has no group to go to, and ports at which none arrives.
func (d cycloneDomain) multicast() cycloneBlock {
	var b cycloneBlock
	if d.own.ManySocketsMode.Is("none") {
		// It would share the multicast port with others, and not send from its interface's address.
		b.compatibility = element("ManySocketsMode", "single")
	}
	if d.keepsMulticast {
		return b
	}
	b.general, b.discovery = element("AllowMulticast", "false"), element("SPDPMulticastAddress", "0.0.0.0")
	if d.pretendsMulticast() {
		b.general = element("AllowMulticast", "spdp")
		b.discovery += element("Ports", element("MulticastMetaOffset", "2")+element("MulticastDataOffset", strconv.Itoa(dataGroupOffset)))
	}
	if d.joinsDataGroup() {
		// This means "spdp,ssm", but a build without source-specific multicast refuses that word.
		b.general = element("AllowMulticast", "true,-asm")
		b.discovery += element("DefaultMulticastAddress", dataGroup.String())
	}
	return b
}

func (d cycloneDomain) pretendsMulticast() bool {
	return allowsSPDP(d.own.AllowMulticast) && d.standardPorts()
}

// timing sets the lease, which carries the flags, and the interval between announcements.
func (d cycloneDomain) timing(flags cycloneFlags) string {
	lease, ok := d.lease()
	if !ok {
		return ""
	}
	// This is Cyclone DDS's own. A peer gets each announcement at every index, so a shorter
	// one is only for this host, and only while that does not mean hundreds of ports.
	interval := min(max(lease*4/5, lease-2*time.Second, 10*time.Millisecond), 30*time.Second)
	if !flags.has(callsOthers|hasStaticPeers) && (!d.peers.everyIndex || d.leastIndex() <= lastIndex) {
		interval = min(interval, cycloneInterval)
	}
	return element("LeaseDuration", fmt.Sprintf("%dns", flags.mark(d.o.tagger.lease(lease, longestCycloneLease)))) +
		element("SPDPInterval", cmp.Or(escapeXML(d.own.SPDPInterval.Raw), fmt.Sprintf("%dms", interval.Milliseconds())))
}

func (d cycloneDomain) lease() (time.Duration, bool) {
	if !d.own.LeaseDuration.IsSet() {
		return cycloneLease, true
	}
	return d.own.LeaseDuration.Duration()
}

func maxIndex(n int) string { return element("MaxAutoParticipantIndex", strconv.Itoa(n)) }

// leastIndex adds to the user's the indexes that the agent takes, but does not pass the end of a domain's ports.
func (d cycloneDomain) leastIndex() int {
	n, ok := d.own.MaxAutoParticipantIndex.Int()
	switch {
	case ok && !d.standardPorts():
		return n
	case n <= lastDomainIndex:
		return min(max(n+agentIndexes, callingIndex), lastDomainIndex)
	}
	return max(n, min(n+agentIndexes, lastIndex))
}

// hasRoom reports whether a higher MaxAutoParticipantIndex would add no calls.
// Release 11 needs one, for it takes an index as soon as it has any peer.
func (d cycloneDomain) hasRoom(flags cycloneFlags) bool {
	return !d.own.MaxAutoParticipantIndex.IsSet() && !d.peers.everyIndex && !flags.has(shellConfines) && d.standardPorts()
}

// standardPorts reports whether the port mapping is that of RTPS.
func (d cycloneDomain) standardPorts() bool {
	p := d.own.Ports
	return d.standardRendezvousPort() && isDefault(p.ParticipantGain, 2) &&
		isDefault(p.UnicastMetaOffset, 10) && isDefault(p.UnicastDataOffset, 11)
}

func (d cycloneDomain) standardRendezvousPort() bool {
	p := d.own.Ports
	return isDefault(p.Base, 7400) && isDefault(p.DomainGain, 250) && isDefault(p.MulticastMetaOffset, 0)
}

func isDefault(v cycloneconf.Value, standard int) bool {
	n, ok := v.Int()
	return !ok || n == standard
}

// privateRendezvous names the setting, if any, that moves discovery's multicast to where
// no agent listens. Only by that multicast can the application find stock ones, and
// it is how the user keeps it from all that have other settings.
func (d cycloneDomain) privateRendezvous() string {
	switch group := d.own.SPDPMulticastAddress; {
	case !allowsSPDP(d.own.AllowMulticast):
	case group.Text != "" && !group.Is("239.255.0.1"):
		return "SPDPMulticastAddress"
	case !d.standardRendezvousPort():
		return "Ports"
	}
	return ""
}

// allowsSPDP reads a value of AllowMulticast.
func allowsSPDP(v cycloneconf.Value) bool { return allows(v, "spdp") }

// allows reports whether a value of AllowMulticast has a keyword, or implies it.
func allows(v cycloneconf.Value, keyword string) bool {
	allowed := v.Text == "" || v.Is("default")
	for word := range strings.SplitSeq(strings.ToLower(v.Text), ",") {
		if kind, removed := strings.CutPrefix(word, "-"); kind == keyword || kind == "true" {
			allowed = !removed
		}
	}
	return allowed
}
