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

// Agents is the part of a State that knows which agents are live, what their hosts are, and who runs on without them.
type Agents struct {
	records records
	routes  *routeTable
	live    map[string]bool
	hosts   map[string]Host
}

// Live reports whether an agent's records are confirmed as current.
func (a *Agents) Live(agent string) bool { return a.live[agent] }

func (a *Agents) setLive(agent string, live bool) {
	if a.live[agent] == live {
		return
	}
	a.live[agent] = live
	if !live {
		delete(a.live, agent)
	}
	a.routes.touch(selector{agent: agent})
}

// SetHost takes an agent's word on its host. The zero Host forgets it.
func (a *Agents) SetHost(agent string, h Host) {
	if h.Unbridged != a.hosts[agent].Unbridged {
		a.routes.touch(selector{agent: agent})
	}
	a.hosts[agent] = h
	if len(h.Addresses) == 0 && !h.Unbridged {
		delete(a.hosts, agent)
	}
}

// addressesOf lists the addresses of some agents' hosts. An agent that has not
// told them gives them away by what its participants advertise.
func (a *Agents) addressesOf(agents []string) (addresses []netip.Addr) {
	for _, agent := range agents {
		addresses = append(addresses, a.hosts[agent].Addresses...)
		if len(a.hosts[agent].Addresses) > 0 {
			continue
		}
		for p := range a.records.tree.ParticipantsOf(agent) {
			if !p.External {
				addresses = append(addresses, reach.Outward(p.Data)...)
			}
		}
	}
	return slices.Compact(slices.SortedFunc(slices.Values(addresses), netip.Addr.Compare))
}
