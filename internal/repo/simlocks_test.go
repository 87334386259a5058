package repo

import (
	"fmt"
	"path"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/layout"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var simRoute = linklock.Route{Name: "chain", Stages: []linklock.Stage{
	{Name: "one", Topics: []string{"a"}, Min: 1, Role: linklock.Writer},
	{Name: "two", Topics: []string{"a/b", "c"}, Min: 1, Role: linklock.Writer},
}}

// operate makes one random request at a random node.
func (s *sim) operate() {
	n := pick(s, s.nodes)
	s.serial++
	request := arbiter.Request{Action: arbiter.ActionDrain, Wait: pick(s, []time.Duration{0, 0, 5 * time.Second})}
	request.Drain = linklock.Request{ID: fmt.Sprint("d", s.serial), TTL: time.Second + s.upTo(20*time.Second)}
	switch drains := n.core.replica.routing.Locks().Drains(); {
	case s.random.IntN(5) == 0:
		request = arbiter.Request{Action: arbiter.ActionApply, Routes: []linklock.Route{simRoute}}
	case len(drains) > 0 && s.random.IntN(3) == 0:
		request = arbiter.Request{Action: arbiter.ActionRelease, Name: pick(s, drains).ID}
	case s.random.IntN(3) == 0:
		request.Drain.Agents = []string{pick(s, s.agents).name}
	default:
		request.Drain.Topics = []string{pick(s, simTopics)}
	}
	n.after(0, func() {
		n.core.requests.open(request, func(o arbiter.Outcome, err error) {
			// A request whose outcome is known was granted exactly if the store says so.
			if granted := err == nil && o.Decision.Granted(); err == nil && request.Action == arbiter.ActionDrain && granted != s.granted[request.Drain.ID] && !s.wiped {
				s.fail("drain %s was answered with granted=%v, against the store", request.Drain.ID, granted)
			}
		})
	})
}

// checkGrants holds each drain that a batch has just granted to the route, by what the store holds.
func (s *sim) checkGrants(batch store.Batch) {
	for _, op := range batch.Ops {
		id := path.Base(op.Path)
		if op.Kind != store.Create || store.Parent(op.Path) != routing.DrainsDir || s.granted[id] {
			continue
		}
		s.granted[id] = true
		if _, locked := s.store.znodes[routing.RoutePath(simRoute.Name)]; locked {
			s.checkGrant(id)
		}
	}
}

func (s *sim) checkGrant(id string) {
	contents := layout.Read(s.store.below(store.EntityRoot, store.RoutingRoot))
	tree := topictree.New()
	_ = tree.Apply(contents.Records)
	holds := map[string]topictree.Hold{}
	for at, data := range contents.Documents {
		if store.Parent(at) == routing.DrainsDir {
			d, _, _ := routing.DecodeDrain(path.Base(at), data, s.now)
			holds[d.ID] = d.Hold
		}
	}
	for _, stage := range simRoute.Stages {
		touched, left := false, 0
		for _, e := range contents.Records.Endpoints {
			p, _ := tree.Participant(e.GUID.Prefix)
			if e.Role != rtps.RoleWriter || !slices.Contains(stage.Topics, e.Topic) {
				continue
			}
			touched = touched || holds[id].Selects(p, e)
			if !slices.ContainsFunc(inOrder(holds), func(h topictree.Hold) bool { return h.Selects(p, e) }) {
				left++
			}
		}
		if touched && left < stage.Min {
			s.fail("drain %s left stage %s with no provider", id, stage.Name)
		}
	}
}

// routeSurvives reports whether the store or a running node still has the route.
func (s *sim) routeSurvives() bool {
	_, stored := s.store.znodes[routing.RoutePath(simRoute.Name)]
	return stored || slices.ContainsFunc(s.nodes, func(n *simNode) bool {
		return !n.dead && n.core.remembered().Documents[routing.RoutePath(simRoute.Name)] != nil
	})
}

// checkLocksAtRest runs once every drain has had time to expire.
func (s *sim) checkLocksAtRest() {
	if _, stored := s.store.znodes[routing.RoutePath(simRoute.Name)]; s.routeSurvives() && !stored {
		s.fail("the route was not written back")
	}
	if r := routing.DecodeRecovery(s.store.znodes[routing.RestoredPath]); len(r.Awaited) > 0 {
		s.fail("%s is still awaited", r.Awaited[0])
	}
	absent := store.Parent(routing.AbsentPath(""))
	for _, z := range s.store.below(routing.DrainsDir, routing.ProbationsDir, routing.RemountMarker, absent) {
		if !slices.Contains([]string{routing.DrainsDir, routing.ProbationsDir, absent}, z.Path) {
			s.fail("%s remains", z.Path)
		}
	}
	for _, a := range s.liveAgents() {
		if drains := a.apps.rules.drains; len(drains) > 0 {
			s.fail("agent %s still enforces drain %s", a.name, drains[0].ID)
		}
	}
	for _, n := range s.nodes {
		if len(n.core.requests.pending) > 0 {
			s.fail("%s never answered a request", n.core.self.Name)
		}
	}
}
