package linklock

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Decision is the answer to a request. It is a grant if there are no Blockers.
type Decision struct {
	// Drain is what a grant stores and passes to PutDrain.
	Drain Drain
	// Repeated means that Drain was granted before under the request's key, and is applied already.
	Repeated bool
	// Endpoints counts what the request selects at present.
	Endpoints int
	// Impacts has each stage that the request touches, in order.
	Impacts []Impact
	// Blockers are the impacts that leave less than the minimum.
	Blockers []Impact
}

// Granted reports whether nothing blocks the request.
func (d Decision) Granted() bool { return len(d.Blockers) == 0 }

func (d *Decision) add(impact Impact) {
	d.Impacts = append(d.Impacts, impact)
	if impact.Remaining < impact.Min {
		d.Blockers = append(d.Blockers, impact)
	}
}

// Decide judges a request, behind the waiters of q, which may be nil. It changes
// nothing, so a dry run is the same call. Its cost is that of the endpoints
// selected, the stages touched and the waiters.
//
// A request touches a stage if it selects one of the stage's endpoints, even one
// that does not count. A silent agent's provider may be the last that carries data,
// and a second drain on a held one would keep a broken stage from healing.
//
// The stage must keep its minimum, and so must each of its users that loses a provider.
func (s *State) Decide(r Request, q *Queue, now time.Time) (Decision, error) {
	ahead := holdIndex{}
	for _, w := range q.Waiters() {
		if r.Key != "" && w.Key == r.Key {
			break // a retry stands where its first attempt does
		}
		ahead.add(s.resolve(w.Request))
	}
	return s.decide(r, ahead, now)
}

func (s *State) decide(r Request, ahead holdIndex, now time.Time) (Decision, error) {
	if err := r.Validate(); err != nil {
		return Decision{}, err
	}
	d := s.resolve(r)
	if earlier := s.byKey[r.Key]; len(earlier) > 0 {
		if !earlier[0].selectsAs(d.Request) {
			return Decision{}, fmt.Errorf("%w: drain %s; use a new key", ErrKeyReused, earlier[0].ID)
		}
		return Decision{Drain: *earlier[0], Repeated: true}, nil
	}
	if s.drains[r.ID] != nil {
		return Decision{}, fmt.Errorf("%w: there is a drain %q already", ErrInvalid, r.ID)
	}
	if len(s.drains) >= MaxDrains {
		return Decision{}, fmt.Errorf("%w of %d active drains: release one first", ErrLimit, MaxDrains)
	}
	if err := s.records.checkApps(d.Hold); err != nil {
		return Decision{}, err
	}
	endpoints, stages, err := s.selection(d.Hold)
	if err != nil {
		return Decision{}, err
	}
	d.Granted, d.Expires = now, now.Add(d.TTL)
	decision := Decision{Endpoints: endpoints}
	for _, st := range stages {
		as := s.lookAt(st, s.records.tree.ScopeOf)
		t := trial{before: as, after: as, hold: d.Hold, ahead: ahead}
		d.Stages = append(d.Stages, st.id())
		decision.add(t.impact())
	}
	d.Enforcers = agentsOf(s.routes.usersUnder(d.Hold, d.Stages))
	decision.Drain = *d
	return decision, nil
}

// selection counts the endpoints under a hold, and lists the stages that they provide.
// Every selector must match: one typing error among several would leave in service
// what its operator believes drained.
func (s *State) selection(hold topictree.Hold) (int, []*stage, error) {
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
func (s *State) names(hold topictree.Hold, sel selector) bool {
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
		hold = topictree.Hold{Agents: []string{sel.agent}, Addresses: s.addressesOf([]string{sel.agent})}
		return !empty(s.records.held(hold))
	}
	return sel.stock || sel.app != ""
}

// resolve turns a request's selectors into a hold, by the routes and hosts as they are.
func (s *State) resolve(r Request) *Drain {
	d := s.routes.resolve(r)
	d.Hold.Addresses = s.addressesOf(d.Agents)
	s.holdApps(d)
	return d
}
