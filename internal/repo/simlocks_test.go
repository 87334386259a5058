package repo

import (
	"fmt"
	"path"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/layout"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var simRoute = linklock.Route{Name: "chain", Stages: []linklock.Stage{
	{Name: "one", Topics: []string{"a"}, Min: 1, Role: linklock.Writer},
	{Name: "two", Topics: []string{"a/b", "c"}, Min: 1, Role: linklock.Writer},
}}

// operate makes one random call at a random node.
func (s *sim) operate() {
	n := pick(s, s.nodes)
	s.serial++
	cmd := command{Action: actionDrain, Wait: pick(s, []time.Duration{0, 0, 5 * time.Second})}
	cmd.Request = linklock.Request{ID: fmt.Sprint("d", s.serial), TTL: time.Second + s.upTo(20*time.Second)}
	switch drains := n.core.replica.routing.locks.Drains(); {
	case s.random.IntN(5) == 0:
		cmd = command{Action: actionApply, Routes: []linklock.Route{simRoute}}
	case len(drains) > 0 && s.random.IntN(3) == 0:
		cmd = command{Action: actionRelease, Name: pick(s, drains).ID}
	case s.random.IntN(3) == 0:
		cmd.Request.Agents = []string{pick(s, s.agents).name}
	default:
		cmd.Request.Topics = []string{pick(s, simTopics)}
	}
	n.after(0, func() {
		n.core.openCall(cmd, func(o outcome, err error) {
			// A call whose outcome is known was granted exactly if the store says so.
			if granted := err == nil && o.Decision.Granted(); err == nil && cmd.Action == actionDrain && granted != s.granted[cmd.Request.ID] && !s.wiped {
				s.fail("drain %s was answered with granted=%v, against the store", cmd.Request.ID, granted)
			}
		})
	})
}

// checkGrants holds each drain that a batch has just granted to the route, by what the store holds.
func (s *sim) checkGrants(batch store.Batch) {
	for _, op := range batch.Ops {
		id := path.Base(op.Path)
		if op.Kind != store.Create || store.Parent(op.Path) != drainsDir || s.granted[id] {
			continue
		}
		s.granted[id] = true
		if _, locked := s.store.znodes[routePath(simRoute.Name)]; locked {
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
		if store.Parent(at) == drainsDir {
			d, _ := decodeDrain(path.Base(at), data, false, s.now)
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
	_, stored := s.store.znodes[routePath(simRoute.Name)]
	return stored || slices.ContainsFunc(s.nodes, func(n *simNode) bool {
		return !n.dead && n.core.heldDocuments()[routePath(simRoute.Name)] != nil
	})
}

// checkLocksAtRest runs once every drain has had time to expire.
func (s *sim) checkLocksAtRest() {
	if _, stored := s.store.znodes[routePath(simRoute.Name)]; s.routeSurvives() && !stored {
		s.fail("the route was not written back")
	}
	for _, z := range s.store.below(drainsDir, returningDir, remountMarker) {
		if z.Path != drainsDir && z.Path != returningDir {
			s.fail("%s remains", z.Path)
		}
	}
	for _, a := range s.liveAgents() {
		if len(a.rules.Drains) > 0 {
			s.fail("agent %s still enforces drain %s", a.name, a.rules.Drains[0].ID)
		}
	}
	for _, n := range s.nodes {
		if len(n.core.calls) > 0 {
			s.fail("%s never answered a call", n.core.self.Name)
		}
	}
}
