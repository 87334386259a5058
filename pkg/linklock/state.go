package linklock

import (
	"fmt"
	"slices"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// State holds the routes and drains over a topic tree. It counts providers from
// the tree when asked, so a count cannot go stale.
type State struct {
	records records
	agents  *Agents

	routes   routeTable
	reported map[string]Change

	drains  map[string]*Drain
	held    holdIndex
	byKey   multimap[string, *Drain]
	byStage multimap[StageID, *Drain]

	probations probationTable
}

type route struct {
	Route
	stages []*stage
}

type stage struct {
	Stage
	route *route
}

func (st *stage) id() StageID { return StageID{st.route.Name, st.Name} }

// admits reports whether an endpoint on one of the stage's topics provides it.
func (st *stage) admits(p topictree.Participant, e topictree.Endpoint) bool {
	return st.Role == roleOf(e) && st.route.covers(p)
}

func (r *route) covers(p topictree.Participant) bool {
	return r.Domain == p.Domain && r.Tag == reach.OwnTag(p.Tag)
}

// New returns a state with no routes, no drains and no live agent. From now on,
// change the tree's records through Apply.
func New(tree *topictree.Tree) *State {
	rs := records{tree, topictree.New()}
	s := &State{
		records: rs,
		routes:  newRouteTable(rs), reported: map[string]Change{},
		drains: map[string]*Drain{}, held: holdIndex{}, byKey: multimap[string, *Drain]{}, byStage: multimap[StageID, *Drain]{},
		probations: newProbationTable(),
	}
	s.agents = &Agents{records: rs, routes: &s.routes, live: map[string]bool{}, hosts: map[string]Host{}}
	return s
}

// Apply applies d to the tree, and notes the routes that it may affect.
func (s *State) Apply(d topictree.Delta) error {
	for _, p := range d.Participants {
		s.routes.touch(selector{participant: p.Prefix})
	}
	for _, e := range d.Endpoints {
		s.routes.touchTopic(e.Topic)
		s.routes.touchEndpoint(e.GUID)
	}
	for _, guid := range d.Removed {
		if guid.IsParticipant() {
			s.routes.touch(selector{participant: guid.Prefix})
		}
		s.routes.touchEndpoint(guid)
	}
	return s.records.tree.Apply(d)
}

// SetLive says whether an agent's records are confirmed as current. Only then do
// its participants count.
func (s *State) SetLive(agent string, live bool) { s.agents.setLive(agent, live) }

// Agents returns what is known of the agents, and of the applications that they speak for.
func (s *State) Agents() *Agents { return s.agents }

// CheckRoute returns the error with which PutRoute would refuse r.
func (s *State) CheckRoute(r Route) error {
	if s.routes.byName[r.Name] == nil && len(s.routes.byName) >= MaxRoutes {
		return fmt.Errorf("%w of %d routes: delete one first", ErrLimit, MaxRoutes)
	}
	return r.Validate()
}

// PutRoute adds a route or replaces the one of that name.
func (s *State) PutRoute(r Route) error {
	if err := s.CheckRoute(r); err != nil {
		return err
	}
	s.routes.put(r)
	return nil
}

// RemoveRoute deletes a route, if there is one of that name.
func (s *State) RemoveRoute(name string) {
	s.routes.remove(name)
	delete(s.reported, name)
}

// Route looks up a route.
func (s *State) Route(name string) (Route, bool) {
	if r := s.routes.byName[name]; r != nil {
		return r.Route, true
	}
	return Route{}, false
}

// Routes lists the routes by name.
func (s *State) Routes() []Route {
	routes := make([]Route, len(s.routes.byName))
	for i, r := range inOrder(s.routes.byName) {
		routes[i] = r.Route
	}
	return routes
}

// StagesOf returns, in order, the stages that endpoint e of p provides, whether or
// not it counts at present. Neither needs to be in the tree.
func (s *State) StagesOf(p topictree.Participant, e topictree.Endpoint) []StageID {
	var ids []StageID
	for _, st := range s.routes.byTopic[e.Topic] {
		if st.admits(p, e) {
			ids = append(ids, st.id())
		}
	}
	slices.SortFunc(ids, StageID.compare)
	return ids
}

// Weakens returns the drains that are active on the route of next's name, if next
// would demand less than that route does. To ask about a deletion, give no stages.
func (s *State) Weakens(next Route) []Drain {
	old := s.routes.byName[next.Name]
	if old == nil || !old.weakenedBy(next) {
		return nil
	}
	active := map[string]Drain{}
	for _, st := range old.stages {
		for _, d := range s.lookAt(st, s.records.tree.ScopeOf).status().Drains {
			active[d.ID] = d
		}
	}
	return inOrder(active)
}
