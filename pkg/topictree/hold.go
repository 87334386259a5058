package topictree

import (
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Hold selects the endpoints that a drain takes out of service, those that appear
// later included. A held endpoint and its counterparts do not see each other.
type Hold struct {
	Topics       []HeldTopic
	Participants []rtps.GUIDPrefix
	Agents       []string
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
	if slices.Contains(h.Participants, p.Prefix) || slices.Contains(h.Agents, p.Agent) {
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
	return slices.ContainsFunc(t.holds, func(h Hold) bool { return h.Selects(e.owner.Participant, e.Endpoint) })
}
