package linklock

import (
	"fmt"
	"time"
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
		ahead.add(resolverOf(s).resolve(w.Request))
	}
	return s.decide(r, ahead, now)
}

func (s *State) decide(r Request, ahead holdIndex, now time.Time) (Decision, error) {
	if err := r.Validate(); err != nil {
		return Decision{}, err
	}
	d := resolverOf(s).resolve(r)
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
	endpoints, stages, err := resolverOf(s).selection(d.Hold)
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
