package topictree

import (
	"net/netip"
	"slices"

	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Hold selects the endpoints that a drain takes out of service, those that appear
// later included. A held endpoint and its counterparts do not see each other.
type Hold struct {
	Topics       []HeldTopic
	Participants []rtps.GUIDPrefix
	// Agents selects the applications on those agents' hosts, and not the stock ones that they
	// import from others. Addresses has the hosts' own, by which their stock applications are known.
	Agents    []string
	Addresses []netip.Addr
	Apps      []HeldApp
}

// HeldApp selects the participants of an application by its name, or by that of one of its ROS 2 nodes.
type HeldApp struct {
	Name string
	// Agents and Addresses, if there are any, limit it to hosts, which they name as those of a Hold do.
	Agents    []string
	Addresses []netip.Addr
}

func (a HeldApp) selects(p Participant) bool {
	return appname.Answers(p.Data, a.Name) && (len(a.Agents) == 0 || Hold{Agents: a.Agents, Addresses: a.Addresses}.hosts(p))
}

// HeldTopic selects the providers of a topic. They are its writers, in every
// domain but those listed here.
type HeldTopic struct {
	Name string
	// ReadersIn lists the domains in which the readers are held.
	ReadersIn []uint32
	// NoWritersIn lists the domains in which the writers are not held.
	NoWritersIn []uint32
}

// Selects reports whether the hold covers endpoint e of participant p.
func (h Hold) Selects(p Participant, e Endpoint) bool {
	if slices.Contains(h.Participants, p.Prefix) || h.hosts(p) || slices.ContainsFunc(h.Apps, func(a HeldApp) bool { return a.selects(p) }) {
		return true
	}
	return slices.ContainsFunc(h.Topics, func(t HeldTopic) bool {
		if t.Name != e.Topic {
			return false
		}
		if e.Role == rtps.RoleReader {
			return slices.Contains(t.ReadersIn, p.Domain)
		}
		return !slices.Contains(t.NoWritersIn, p.Domain)
	})
}

// hosts reports whether a participant runs on the host of one of the agents.
func (h Hold) hosts(p Participant) bool {
	if slices.Contains(h.Agents, p.Agent) && (!p.External || reach.Of(p.Data).Has(reach.Resident)) {
		return true
	}
	if !p.External || len(h.Addresses) == 0 {
		return false
	}
	// Hosts share some addresses, such as that of a container bridge, so one in common proves nothing.
	advertised := reach.Outward(p.Data)
	return len(advertised) > 0 && !slices.ContainsFunc(advertised, func(a netip.Addr) bool { return !slices.Contains(h.Addresses, a) })
}

// SetHolds replaces the holds. It visits every endpoint.
func (t *Tree) SetHolds(holds []Hold) {
	if len(t.holds)+len(holds) > 0 {
		t.views.markGraphs()
	}
	t.holds = slices.Clone(holds)
	for _, p := range t.participants {
		for _, e := range p.endpoints {
			if held := t.isHeld(e); held != e.held {
				e.held = held
				t.touch(e, 0)
			}
		}
	}
}

func (t *Tree) isHeld(e *endpoint) bool {
	return slices.ContainsFunc(t.holds, func(h Hold) bool { return h.Selects(e.owner.Participant, Endpoint{Role: e.role, Topic: e.topic.name}) })
}
