package linklock

import (
	"fmt"
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// resolver works out what a request's selectors stand for.
type resolver struct {
	records    records
	routes     *routeTable
	agents     *Agents
	probations probationTable
}

func resolverOf(s *State) resolver { return resolver{s.records, &s.routes, s.agents, s.probations} }

// selection counts the endpoints under a hold, and lists the stages that they provide.
// Every selector must match: one typing error among several would leave in service
// what its operator believes drained.
func (s resolver) selection(hold topictree.Hold) (int, []*stage, error) {
	endpoints, stages := map[rtps.GUID]bool{}, map[*stage]bool{}
	for p, e := range s.records.held(hold) {
		endpoints[e.GUID] = true
		for _, st := range s.routes.byTopic[e.Topic] {
			if st.admits(p, e) {
				stages[st] = true
			}
		}
	}
	for _, sel := range selectorsOf(hold) {
		if !s.names(hold, sel) {
			return 0, nil, fmt.Errorf("%w: %s", ErrNothingSelected, s.records.explainEmpty(sel))
		}
	}
	return len(endpoints), slices.SortedFunc(maps.Keys(stages), func(a, b *stage) int { return a.id().compare(b.id()) }), nil
}

// names reports whether one of a hold's selectors stands for any endpoint.
func (s resolver) names(hold topictree.Hold, sel selector) bool {
	for p, e := range s.records.under(sel) {
		// An agent that only imports is no typing error, though nothing of it is held.
		if sel.agent != "" || hold.Selects(p, e) {
			return true
		}
	}
	if sel.agent != "" {
		if s.probations.awaitsAgent(sel.agent) {
			return true
		}
		for range s.records.absent.ParticipantsOf(sel.agent) {
			return true
		}
		hold = topictree.Hold{Agents: []string{sel.agent}, Addresses: s.agents.addressesOf([]string{sel.agent})}
		return !empty(s.records.held(hold))
	}
	return sel.stock || sel.app != ""
}

// resolve turns a request's selectors into a hold, by the routes and hosts as they are.
func (s resolver) resolve(r Request) *Drain {
	d := s.routes.resolve(r)
	d.Hold.Addresses = s.agents.addressesOf(d.Agents)
	s.holdApps(d)
	return d
}
