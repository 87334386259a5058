package dp

import (
	"slices"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/skew"
)

// maxAddresses keeps a report within what a leader takes.
const maxAddresses = 24

// report is what an agent says of itself.
type report struct {
	protocols []string
	addresses []byte
	clock     skew.Teller
	due       bool
}

// next returns the report, or nil if the repository has all of it.
func (r *report) next(now time.Time) *ttirv1.Report {
	if !r.due && !r.clock.Due(now) {
		return nil
	}
	r.due = false
	return &ttirv1.Report{Protocols: r.protocols, Addresses: r.addresses, HoldsApps: true, ClockMs: r.clock.Tell(now)}
}

// maxHeard bounds the agents that one says it hears.
const maxHeard = 256

// heard is the agents that an agent hears in the fallback. They count for one session.
type heard struct {
	agents []string
	due    bool
}

func (h *heard) next() *ttirv1.Heard {
	if !h.due {
		return nil
	}
	h.due = false
	return &ttirv1.Heard{Agents: h.agents}
}

// DecodeHeard reads the wire form.
func DecodeHeard(w *ttirv1.Heard) []string { return agentNames(w.GetAgents()) }

func agentNames(names []string) []string {
	names = slices.DeleteFunc(slices.Sorted(slices.Values(names)), func(name string) bool { return CheckAgentName(name) != nil })
	names = slices.Compact(names)
	return slices.Clone(names[:min(len(names), maxHeard)])
}
