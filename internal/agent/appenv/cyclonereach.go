package appenv

import (
	"slices"
	"strings"
)

// The variables by which ROS 2 limits and extends discovery.
const (
	rangeVariable       = "ROS_AUTOMATIC_DISCOVERY_RANGE"
	localhostVariable   = "ROS_LOCALHOST_ONLY"
	staticPeersVariable = "ROS_STATIC_PEERS"
)

func localhostOnly(o Options) bool { return strings.HasPrefix(o.Getenv(localhostVariable), "1") }

// confinesNodes reports whether ROS 2's variables do. It takes a range that it does not know for LOCALHOST.
func confinesNodes(o Options) bool {
	return localhostOnly(o) || !slices.Contains([]string{"", "SUBNET", "SYSTEM_DEFAULT"}, o.Getenv(rangeVariable))
}

// flags says how far the user's settings would let discovery go under plain SDP.
func (d cycloneDomain) flags() (flags cycloneFlags) {
	set := func(flag cycloneFlags, holds bool) {
		if holds {
			flags |= flag
		}
	}
	// One that lists the agent is meant to be connected by it.
	set(confinedIn010, !d.peers.agent && (d.keptAtHome() || d.silentIn010() && !d.deafIn010()))
	set(confinedIn11, !d.peers.agent && (d.keptAtHome() || d.silentIn11()))
	set(callsOwnHost, d.peers.ownHost || d.keepsMulticast || d.own.AddLocalhost.Is("true"))
	set(callsOthers, len(d.peers.others) > 0 || d.keepsMulticast)
	set(callsOwnHostIn11, d.callsItselfIn11())
	set(hasIndex, d.own.ParticipantIndex.IsSet() && !d.own.ParticipantIndex.Is("none") || d.lacksMulticast() && d.pretendsMulticast())
	if d.passesFor010() {
		flags &^= confinedIn010
		set(confinedIn010, flags.has(confinedIn11))
		set(callsOwnHost, flags.has(callsOwnHostIn11))
		set(hasIndex, true)
	}
	set(usesLoopback, d.onLoopback() || d.addsLoopback())
	set(observes, d.o.Observer)
	set(joinsDataGroup, d.joinsDataGroup())

	set(shellConfines, confinesNodes(d.o))
	static := d.o.classifyPeers(strings.Split(d.o.Getenv(staticPeersVariable), ";"))
	set(shellDecides, d.peers.loopbackIndexes || static.loopbackIndexes || !d.standardPorts() ||
		d.onLoopback() && (d.callsItselfIn11() || d.own.AddLocalhost.Is("true")) ||
		d.o.Getenv(rangeVariable) == "OFF" && d.own.Tag.IsSet())
	return flags
}

// keptAtHome covers what confines every release.
func (d cycloneDomain) keptAtHome() bool {
	ttl, ok := d.own.MulticastTimeToLive.Int()
	return ok && ttl == 0 || d.onLoopbackOnly() || d.privateRendezvous() != ""
}

// silentIn010 reports whether release 0.10 would multicast no announcement. One interface without
// multicast is enough. But a tunnel lacks it by nature, and is not chosen to keep anything in.
func (d cycloneDomain) silentIn010() bool {
	return !allowsSPDP(d.own.AllowMulticast) ||
		slices.ContainsFunc(d.links, func(l cycloneLink) bool { return l.muted || l.loopback && !l.capable })
}

// deafIn010 reports whether release 0.10 could neither call nor be called under plain SDP,
// even on its own host. Such settings make sense only for an agent to connect.
func (d cycloneDomain) deafIn010() bool {
	index := d.own.ParticipantIndex
	return d.peers.empty() && (!index.IsSet() || index.Is("none")) &&
		!slices.ContainsFunc(d.links, func(l cycloneLink) bool { return l.muted || l.loopback })
}

// silentIn11 is silentIn010 for release 11, where each interface decides for itself.
func (d cycloneDomain) silentIn11() bool {
	if len(d.links) == 0 {
		return !allowsSPDP(d.own.AllowMulticast)
	}
	return !slices.ContainsFunc(d.links, func(l cycloneLink) bool {
		return !l.loopback && !l.muted && l.allowsSPDP(allowsSPDP(d.own.AllowMulticast))
	})
}

func (l cycloneLink) allowsSPDP(inherited bool) bool {
	if l.allow.IsSet() && !l.allow.Is("default") {
		return allowsSPDP(l.allow)
	}
	return inherited
}

// lacksMulticast reports whether the application will use an interface that has none.
func (d cycloneDomain) lacksMulticast() bool {
	if len(d.links) > 0 {
		return slices.ContainsFunc(d.links, func(l cycloneLink) bool { return !l.capable })
	}
	return chooseInterface(d.o.Interfaces, d.o.Preferred) == "" && !slices.ContainsFunc(d.o.Interfaces, func(i Interface) bool { return i.Multicast })
}

// callsItselfIn11 reports whether release 11 will call its first interface's address, under the agent's settings.
func (d cycloneDomain) callsItselfIn11() bool {
	allowed := d.pretendsMulticast() || d.keepsMulticast
	switch {
	case d.own.AddLocalhost.Is("false"):
		return false
	case len(d.links) == 0:
		return !allowed || d.lacksMulticast()
	}
	return !slices.ContainsFunc(d.links, func(l cycloneLink) bool { return l.capable && l.allowsSPDP(allowed) })
}
