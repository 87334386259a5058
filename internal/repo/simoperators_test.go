package repo

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// simChange is one run of an operator's command.
type simChange struct {
	arbiter.Request
	// effected is set once the present store has committed it.
	effected bool
}

// ask sends a change as the commands do: to any node, and again under its key while the answer is lost.
func (s *sim) ask(r arbiter.Request, answered func(arbiter.Outcome)) {
	s.serial++
	r.Caller = fmt.Sprint("change", s.serial)
	keyed := r.Action == arbiter.ActionDrain || s.random.IntN(3) > 0
	if r.Action == arbiter.ActionDrain {
		r.Drain.Key, r.Drain.Caller = r.Caller, r.Caller
	} else if keyed {
		r.Key = r.Caller
	}
	change := &simChange{Request: r}
	s.changes[r.Caller] = change
	var send func(tries int)
	send = func(tries int) {
		n := pick(s, s.nodes)
		s.serial++
		r := r
		if r.Action == arbiter.ActionDrain {
			r.Drain.ID = fmt.Sprint("g", s.serial) // Each node draws its own.
		}
		if change.effected {
			s.tally.repeated++
		}
		n.after(0, func() {
			n.core.requests.open(r, func(o arbiter.Outcome, err error) {
				lost := errors.Is(err, ErrNoLeader) || s.faulty && s.random.IntN(5) == 0
				if lost && keyed && tries > 0 {
					s.after(s.upTo(4*time.Second), func() { send(tries - 1) })
				} else if !lost && err == nil {
					answered(o)
				}
			})
		})
	}
	send(3)
}

func guardedRoute(minimum int) []linklock.Route {
	return []linklock.Route{{Name: simGuarded, Stages: []linklock.Stage{{Name: "relay", Topics: simGuardedTopics, Min: minimum, Role: linklock.Writer}}}}
}

func (s *sim) applyGuarded(minimum int) {
	s.ask(arbiter.Request{Action: arbiter.ActionApply, Routes: guardedRoute(minimum), Override: true}, func(arbiter.Outcome) {})
}

func (s *sim) setScope(branch string, scope topictree.Scope, answered func(arbiter.Outcome)) {
	s.ask(arbiter.Request{Action: arbiter.ActionPolicies, Policies: []topictree.Policy{{Branch: branch, Scope: scope}}}, answered)
}

// maintain does one random piece of maintenance on the guarded stage.
func (s *sim) maintain() {
	switch choice := s.random.IntN(20); {
	case choice < 2:
		s.applyGuarded(1 + s.random.IntN(2))
	case choice == 2:
		s.ask(arbiter.Request{Action: arbiter.ActionDelete, Name: simGuarded, Override: true}, func(arbiter.Outcome) {})
		s.after(s.upTo(2*time.Second), func() { s.applyGuarded(1) })
	case choice < 6:
		branch := pick(s, simGuardedTopics)
		s.setScope(branch, topictree.ScopeHost, func(o arbiter.Outcome) {
			if o.Decision.Granted() {
				s.after(s.upTo(4*time.Second), func() { s.setScope(branch, topictree.ScopeGlobal, func(arbiter.Outcome) {}) })
			}
		})
	case choice == 6:
		s.setScope(pick(s, simGuardedTopics), topictree.ScopeGlobal, func(arbiter.Outcome) {})
	default:
		s.upgrade(pick(s, s.hosts()).apps)
	}
}

// upgrade drains a host's provider, perhaps restarts it, and releases it.
func (s *sim) upgrade(host *simApps) {
	topic := simCast[host.part].provides
	request := arbiter.Request{Action: arbiter.ActionDrain, Wait: pick(s, []time.Duration{0, 0, 3 * time.Second})}
	request.Drain.TTL = 2*time.Second + s.upTo(20*time.Second)
	switch choice := s.random.IntN(4); {
	case choice == 0 || topic == "":
		request.Drain.Agents = []string{host.name}
	case choice == 1:
		request.Drain.Participants = []rtps.GUIDPrefix{host.provider()}
	default:
		request.Drain.Topics = []string{topic}
	}
	s.ask(request, func(o arbiter.Outcome) {
		if !o.Decision.Granted() {
			return
		}
		id := o.Decision.Drain.ID
		if s.random.IntN(4) == 0 {
			s.ask(arbiter.Request{Action: arbiter.ActionRenew, Name: id, TTL: time.Second + s.upTo(20*time.Second)}, func(arbiter.Outcome) {})
		}
		s.after(s.upTo(3*time.Second), func() {
			i := slices.IndexFunc(s.hosts(), func(a *simAgent) bool { return a.apps == host })
			if s.faulty && i >= 0 && topic != "" && s.random.IntN(2) == 0 {
				host.end(host.provider().GUID())
				s.hosts()[i].startActor(rtps.RoleWriter, topic)
			}
			if s.random.IntN(10) > 0 {
				s.ask(arbiter.Request{Action: arbiter.ActionRelease, Name: id}, func(arbiter.Outcome) {})
			}
		})
	})
}

func (h *simApps) provider() rtps.GUIDPrefix {
	for e := range h.running.EndpointsOn(simCast[h.part].provides) {
		if e.Role == rtps.RoleWriter {
			return e.GUID.Prefix
		}
	}
	return rtps.GUIDPrefix{}
}

// checkChanges holds a batch that was just committed to what the operators asked for. before are the rules that it found.
func (s *sim) checkChanges(batch store.Batch, before simRules) {
	s.checkEnds(batch)
	if slices.ContainsFunc(batch.Ops, func(op store.Op) bool { return op.Kind == store.Create && strings.Contains(op.Path, "@absent/") }) {
		s.tally.absent++
	}
	entries := auditedIn(batch)
	// Writing a copy back repeats its audit trail.
	if len(entries) != 1 || s.audited[entries[0].Time.String()+entries[0].Caller+entries[0].Drain] {
		return
	}
	e := entries[0]
	s.audited[e.Time.String()+e.Caller+e.Drain] = true
	change := s.changes[e.Caller]
	if !slices.Contains([]string{"done", "overridden", "granted"}, e.Verdict) || e.Action == "expire" || e.Action == "clock" {
		return
	}
	if e.Action == "drain" || e.Action == "policy" {
		s.checkReaders(e.Action+" "+e.Caller+e.Drain, before)
	}
	if change == nil {
		return
	}
	if change.effected {
		s.fail("%s took effect twice: %+v", e.Caller, change.Request)
	}
	change.effected = true
	switch e.Action {
	case "apply":
		s.promise = simPromise{sim: s, known: true, min: change.Routes[0].Stages[0].Min}
	case "delete":
		s.promise = simPromise{sim: s, known: true}
	}
}

// simPromise is the minimum of the guarded route that was last acknowledged, or zero if it was deleted.
type simPromise struct {
	sim *sim
	min int
	// known is false if a wipe may have lost it for good. The store's word then counts.
	known bool
	// witnesses are the nodes that ran at the last wipe, all of which the promise rests on until they have rejoined.
	witnesses []*simNode
}

func minimumIn(documents map[string][]byte) int {
	if route, err := routing.DecodeRoute(documents[routing.RoutePath(simGuarded)]); err == nil {
		return route.Stages[0].Min
	}
	return 0
}

func (p *simPromise) minimum() int {
	if !p.known || slices.ContainsFunc(p.witnesses, func(n *simNode) bool { return n.dead }) {
		return minimumIn(p.sim.store.znodes)
	}
	return p.min
}

// wipe empties the store. The latest copy among the nodes is the promise from now on, if each of them knows who has it.
func (s *sim) wipe() {
	s.wiped, s.promise = true, simPromise{sim: s}
	latest := slices.MaxFunc(s.nodes, func(a, b *simNode) int { return int(a.core.replica.head.Revision) - int(b.core.replica.head.Revision) })
	held := latest.core.replica.routing
	if len(held.Recovery().Awaited) == 0 && !slices.ContainsFunc(s.nodes, func(n *simNode) bool {
		r := n.core.replica
		return n.dead || r.head.Store != s.store.head.Store || n.core.unsaved.Documents != nil || !slices.Contains(r.peers, latest.core.self.Address)
	}) {
		s.promise = simPromise{s, minimumIn(held.Documents()), true, slices.Clone(s.nodes)}
		if slices.ContainsFunc(s.nodes, func(n *simNode) bool { return minimumIn(n.core.replica.routing.Documents()) != s.promise.min }) {
			s.tally.lagged++
		}
	}
	for _, change := range s.changes {
		change.effected = false
	}
	s.store.wipe()
	s.hadRoute = s.routeSurvives()
}
