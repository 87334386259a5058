package appenv

import (
	"net/netip"
	"strings"
)

// notes tell the user what the agent makes of their settings, where they might not expect it.
func (d cycloneDomain) notes() []string {
	if err := d.refusal(); err != nil {
		return []string{err.Error()}
	}
	var s Settings
	if _, ok := d.lease(); !ok {
		s.notef("%s has the LeaseDuration %q, which is no duration here, so the agent cannot tell whether the application is confined; set it before the agent's settings",
			cycloneVariable, d.own.LeaseDuration.Raw)
	}
	agent := netip.AddrPortFrom(AgentAddr, d.o.Port)
	switch flags, setting := d.flags(), d.privateRendezvous(); {
	case d.keepsMulticast && setting != "":
		s.notef("%s changes %s, so the application finds other hosts by its own multicast and not through the agent; to change that, list the peer %v there",
			cycloneVariable, setting, agent)
	case d.onLoopbackOnly(): // confined, as the user can only have meant
	case flags.has(confinedIn010):
		s.notef("%s keeps discovery's multicast from other hosts, so the agent introduces the application only on this one; to change that, list the peer %v there",
			cycloneVariable, agent)
	case flags.has(confinedIn11):
		s.notef("%s turns multicast off and lists no peer, which confines Cyclone DDS 11 to this host but not 0.10; list the peer localhost there to confine both, or %v for neither",
			cycloneVariable, agent)
	case d.asksForDataMulticast() && !d.joinsDataGroup() && !flags.has(shellConfines):
		s.notef("%s allows multicast for data, which is turned off since the agent cannot check it with these groups and interfaces; remove AllowMulticast there", cycloneVariable)
	}
	if d.o.AgentAbsent && (d.own.Tag.Text != "" || d.own.ParticipantIndex.Is("none")) {
		s.notef("%s has a Tag or no ParticipantIndex, with which an agent that starts over 30 s late may never find Cyclone DDS 11; start the agent first",
			cycloneVariable)
	}
	if len(d.peers.others) > 0 {
		s.notef("%s lists the peer %s, and discovery there bypasses the agent, so drains and policies do not cover it",
			cycloneVariable, strings.Join(d.peers.others, ", the peer "))
	}
	return s.Notes
}
