package linklock

import (
	"net/netip"
	"slices"

	"github.com/ttir-dds/ttir/internal/reach"
)

// Host is what an agent has said of the host that it serves.
type Host struct {
	// Addresses tell which stock participants run there.
	Addresses []netip.Addr
	// Unbridged says that its participants meet no stock ones.
	Unbridged bool
}

// SetHost takes an agent's word on its host. The zero Host forgets it.
func (s *State) SetHost(agent string, h Host) {
	if h.Unbridged != s.hosts[agent].Unbridged {
		s.routes.touch(selector{agent: agent})
	}
	s.hosts[agent] = h
	if len(h.Addresses) == 0 && !h.Unbridged {
		delete(s.hosts, agent)
	}
}

// addressesOf lists the addresses of some agents' hosts. An agent that has not
// told them gives them away by what its participants advertise.
func (s *State) addressesOf(agents []string) (addresses []netip.Addr) {
	for _, agent := range agents {
		addresses = append(addresses, s.hosts[agent].Addresses...)
		if len(s.hosts[agent].Addresses) > 0 {
			continue
		}
		for p := range s.records.tree.ParticipantsOf(agent) {
			if !p.External {
				addresses = append(addresses, reach.Outward(p.Data)...)
			}
		}
	}
	return slices.Compact(slices.SortedFunc(slices.Values(addresses), netip.Addr.Compare))
}
