package capture

import (
	"net/netip"
	"slices"

	"github.com/ttir-dds/ttir/internal/agent/identity"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// agentSockets are where agents send from. An agent speaks in the names of other participants,
// so only the source of a datagram tells its word from theirs.
type agentSockets map[netip.AddrPort]struct{}

// relayed reports whether an agent sent a submessage in another's name.
func (a agentSockets) relayed(from netip.AddrPort, s *rtps.Submessage) bool {
	// An agent numbers the announcements that it relays by the microsecond, and an application from 1.
	const byTheClock = 1 << 40
	own := identity.IsAgent(s.Source.Prefix)
	if own || s.Kind == rtps.KindData && s.Writer == rtps.EntitySPDPWriter && s.Data.Sequence > byTheClock {
		track(a, from)
	}
	_, known := a[from]
	return known && !own
}

// usesDiscoveryServer reports whether a Fast DDS participant is a client of a Discovery Server, or is one.
func usesDiscoveryServer(p *rtps.ParticipantData) bool {
	return slices.ContainsFunc(p.Properties, func(property rtps.Property) bool {
		return property.Name == "DS_VERSION" ||
			property.Name == "PARTICIPANT_TYPE" && slices.Contains([]string{"CLIENT", "SUPER_CLIENT", "SERVER", "BACKUP"}, property.Value)
	})
}
