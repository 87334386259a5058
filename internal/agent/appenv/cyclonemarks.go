package appenv

import (
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/cyclone"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// cycloneFlags is what the agent's settings tell every agent about a Cyclone DDS
// application. The lease is the only free-form value that its configuration puts into
// an announcement without affecting who matches, so the flags are its last nanoseconds.
type cycloneFlags uint16

// Agents of other releases read these values.
const (
	confinedIn010 cycloneFlags = 1 << iota
	confinedIn11
	callsOwnHost
	callsOwnHostIn11
	callsOthers
	// hasIndex and usesLoopback say that a well-known port and a loopback address are not ROS 2's doing.
	hasIndex
	usesLoopback
	observes
	// hasStaticPeers is decided when the application starts.
	hasStaticPeers
	// shellConfines says that ROS 2's variables confined a node when the settings were made.
	// shellDecides says that a call to 127.0.0.1, or the lack of one, would tell no more.
	shellConfines
	shellDecides
	joinsDataGroup
)

// Below its milliseconds, a marked lease has the two digits of the signature and four for the flags.
const (
	leaseSignature = 73
	flagsSpan      = 10_000
)

func (f cycloneFlags) has(flags cycloneFlags) bool { return f&flags != 0 }

// mark stays below an hour, which is the longest lease that Cyclone DDS takes.
func (f cycloneFlags) mark(lease time.Duration) time.Duration {
	return min(lease, time.Hour-1).Truncate(time.Millisecond) + leaseSignature*flagsSpan + time.Duration(f)
}

func cycloneFlagsOf(d *rtps.ParticipantData) (cycloneFlags, bool) {
	digits := d.Lease % time.Millisecond
	return cycloneFlags(digits % flagsSpan), d.Vendor == rtps.VendorCyclone && digits/flagsSpan == leaseSignature
}

func cycloneMarks(d *rtps.ParticipantData) Marks {
	flags, ok := cycloneFlagsOf(d)
	if !ok {
		return Marks{}
	}
	m := Marks{Present: true, InDataGroup: flags.has(joinsDataGroup)}
	set := func(r reach.Reach, holds bool) {
		if holds {
			m.Reach |= r
		}
	}
	if cyclone.Is11(d.Vendor, d.Version) {
		set(reach.Confined, flags.has(confinedIn11))
		set(reach.CallsOwnHost, flags.has(callsOwnHostIn11))
	} else {
		set(reach.Confined, flags.has(confinedIn010))
	}
	set(reach.CallsOwnHost, flags.has(callsOwnHost))
	set(reach.CallsOthers, flags.has(callsOthers))
	switch {
	case strings.HasPrefix(d.DomainTag, "ros_discovery_off_"):
		// The rest of this tag is a process id, which a node on another host may share.
		m.Reach |= reach.Confined
	case isCycloneNode(d, flags):
		set(reach.CallsOthers, flags.has(hasStaticPeers))
		// Humble's ROS_LOCALHOST_ONLY adds loopback to the user's interfaces, which turns multicast off.
		set(reach.Confined, !flags.has(usesLoopback) && slices.ContainsFunc(d.MetatrafficUnicast, isLoopbackLocator))
		m.Unsettled = !flags.has(shellDecides)
		if flags.has(shellConfines) && m.Unsettled {
			m.Assumed = (reach.Confined | reach.CallsOwnHost) &^ m.Reach
		}
		set(reach.Confined|reach.CallsOwnHost, flags.has(shellConfines))
	}
	return m
}

// isCycloneNode recognises a ROS 2 node by its user data, or by an index that only its rmw can have asked for.
func isCycloneNode(d *rtps.ParticipantData, flags cycloneFlags) bool {
	if IsNode(d) {
		return true
	}
	return !cyclone.Is11(d.Vendor, d.Version) && !flags.has(hasIndex) && slices.ContainsFunc(d.MetatrafficUnicast, func(l rtps.Locator) bool {
		domain, wellKnown := rtps.DomainOfPort(uint16(l.Port))
		// Without an index, one port that the system chose serves for discovery and data.
		return wellKnown && domain == d.Domain && len(d.DefaultUnicast) > 0 && d.DefaultUnicast[0].Port == l.Port+1
	})
}

func isLoopbackLocator(l rtps.Locator) bool {
	address, ok := l.UDP()
	return ok && address.Addr().IsLoopback()
}

// ForgottenCalls returns where a managed Cyclone DDS 11 application called the agent on a port
// until it gave up, as far as its announcement tells. It returns nothing for any other.
func ForgottenCalls(d *rtps.ParticipantData, port uint16) (calls []netip.AddrPort) {
	flags, ok := cycloneFlagsOf(d)
	if !ok || !cyclone.Is11(d.Vendor, d.Version) {
		return nil
	}
	// This one goes first, so that the agent knows of it by the time it judges the node.
	if bell, ok := rtps.SPDPUnicastPort(d.Domain, ConfinementIndex); ok && flags.has(shellConfines) && cycloneMarks(d).Unsettled {
		calls = append(calls, netip.AddrPortFrom(AgentAddr, bell))
	}
	return append(calls, Options{Port: port, Observer: flags.has(observes)}.peer())
}
