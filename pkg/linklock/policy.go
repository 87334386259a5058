package linklock

import (
	"slices"

	"github.com/ttir-dds/ttir/pkg/topictree"
)

// DecidePolicies judges the replacement of the tree's policies as Decide does a drain, and
// changes nothing. It touches each stage where it would part a provider from a user.
func (s *State) DecidePolicies(policies []topictree.Policy) (decision Decision) {
	next := topictree.New()
	next.SetPolicies(policies)
	// Whether two participants are related may turn on any other topic's scope.
	narrows := func(topic string) bool {
		scope := next.ScopeOf(topic)
		return scope == topictree.ScopeRelated || scope == topictree.ScopeHost && s.records.tree.ScopeOf(topic) != scope
	}
	for _, r := range inOrder(s.routes.byName) {
		for _, st := range r.stages {
			if !slices.ContainsFunc(st.Topics, narrows) {
				continue
			}
			t := trial{before: s.lookAt(st, s.records.tree.ScopeOf), after: s.lookAt(st, next.ScopeOf)}
			if len(t.losers()) > 0 {
				decision.add(t.impact())
			}
		}
	}
	return decision
}

// SetPolicies replaces the tree's policies, and notes the routes that this may affect.
func (s *State) SetPolicies(policies []topictree.Policy) {
	s.records.tree.SetPolicies(policies)
	for name := range s.routes.byName {
		s.routes.dirty[name] = true
	}
}
