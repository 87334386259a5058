package linklock

import (
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Health is the state of a route.
type Health string

const (
	// Healthy means that every stage has its minimum, and no drain touches one.
	Healthy Health = "healthy"
	// Degraded means that every stage has its minimum, though a drain holds a provider.
	Degraded Health = "degraded"
	// Broken means that a stage is below its minimum.
	Broken Health = "broken"
)

// Standing says whether a provider counts, or why not.
type Standing string

const (
	// Counted is the standing of a provider that counts.
	Counted Standing = "counted"
	// Held means that drains hold all its endpoints on the stage.
	Held Standing = "held"
	// Silent means that its agent is not live.
	Silent Standing = "silent"
	// Returning means that it was released, and has yet to prove that it is alive, or that
	// an agent of its users may still hide it.
	Returning Standing = "returning"
	// Confined means that its own settings keep it to its host, and the stage is used on another.
	Confined Standing = "confined"
	// Withheld means that a policy keeps it from its users.
	Withheld Standing = "withheld"
	// Unmatched means that it has users, and that none of them can match it.
	Unmatched Standing = "unmatched"
)

// Provider is a participant with an endpoint on a stage.
type Provider struct {
	Participant rtps.GUIDPrefix
	Agent       string
	Standing    Standing
	// Reason says more than the standing does, if there is more. For one that counts, it is a warning.
	Reason string
}

// StageStatus is a stage as it stands.
type StageStatus struct {
	Stage
	// Count is the number of providers that count.
	Count int
	// Providers lists them all, by participant.
	Providers []Provider
	// Drains hold one of its endpoints, or did when granted: a provider is often
	// stopped while it is drained.
	Drains []Drain
}

// RouteStatus is a route as it stands.
type RouteStatus struct {
	Route  Route
	Health Health
	// Broken names the stages below their minimum.
	Broken []string
	Stages []StageStatus
}

// Status looks up how a route stands.
func (s *State) Status(name string) (RouteStatus, bool) {
	r := s.routes.byName[name]
	if r == nil {
		return RouteStatus{}, false
	}
	status := RouteStatus{Route: r.Route, Health: Healthy}
	for _, st := range r.stages {
		stage := s.lookAt(st, s.records.tree.ScopeOf).status()
		status.Stages = append(status.Stages, stage)
		if stage.Count < st.Min {
			status.Health, status.Broken = Broken, append(status.Broken, st.Name)
		} else if len(stage.Drains) > 0 && status.Health == Healthy {
			status.Health = Degraded
		}
	}
	return status, true
}

// Change is a change in a route's health, or in which stages break it.
type Change struct {
	Route string
	// From is empty for a new route.
	From, To Health
	// Broken names the stages below their minimum.
	Broken []string
}

// Changes returns the net changes since the last call, by route, and counts them
// as reported. Its cost is that of the routes touched meanwhile.
func (s *State) Changes() []Change {
	var changes []Change
	for _, name := range slices.Sorted(maps.Keys(s.routes.dirty)) {
		status, exists := s.Status(name)
		if last := s.reported[name]; exists && (last.To != status.Health || !slices.Equal(last.Broken, status.Broken)) {
			s.reported[name] = Change{name, last.To, status.Health, status.Broken}
			changes = append(changes, s.reported[name])
		}
	}
	clear(s.routes.dirty)
	return changes
}
