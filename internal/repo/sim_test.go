package repo

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/repo/layout"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var (
	simSeeds = flag.Uint64("sim.seeds", 5, "how many seeds the simulation runs")
	simSeed  = flag.Uint64("sim.seed", 0, "run only this seed of the simulation, with the nodes' logs")
)

// sim runs three cores and several agents on a fake clock, through crashes, freezes,
// partitions, delays, lost replies and wipes. One seed always gives the same run.
//
// All along it checks that no live pair is unmatched, that what is acknowledged is in the
// store, that no drain cuts the route, and that the route never vanishes. Once the faults end, it checks that no ghost remains, that every agent
// knows exactly its counterparts, and that the replicas and the store are equal.
type sim struct {
	t      *testing.T
	seed   uint64
	random *rand.Rand
	log    zerolog.Logger

	now           time.Time
	queue         simQueue
	events        int
	serial        int
	faulty, wiped bool
	// granted holds every drain that a store has committed.
	granted map[string]bool

	store  *simStore
	nodes  []*simNode
	agents []*simAgent
}

var simStart = time.Unix(1_000_000_000, 0)

func (s *sim) fail(format string, args ...any) {
	s.t.Helper()
	s.t.Fatalf("seed %d, at %v: %s\nrepeat it with: go test ./internal/repo -run TestSimulation$ -sim.seed=%[1]d", s.seed, s.now.Sub(simStart), fmt.Sprintf(format, args...))
}

func TestSimulation(t *testing.T) {
	t.Parallel()
	if *simSeed != 0 {
		simulate(t, *simSeed)
		return
	}
	for seed := range *simSeeds {
		simulate(t, seed+1)
	}
}

// In this seed, a writer appears while the release of its reader waits behind an unrelated update.
func TestAReleaseWaitsForLaterChangesToo(t *testing.T) {
	t.Parallel()
	simulate(t, 1107)
}

func TestSimulationRepeats(t *testing.T) {
	t.Parallel()
	for seed := range uint64(2) {
		if a, b := simulate(t, seed+1), simulate(t, seed+1); a.store.head != b.store.head {
			t.Errorf("seed %d ended at %+v and then at %+v", seed+1, a.store.head, b.store.head)
		}
	}
}

func newSim(t *testing.T, seed uint64) *sim {
	s := &sim{t: t, seed: seed, random: rand.New(rand.NewPCG(seed, 0)), log: zerolog.Nop(), now: simStart, granted: map[string]bool{}}
	if *simSeed != 0 {
		s.log = zerolog.New(os.Stderr).Hook(zerolog.HookFunc(func(e *zerolog.Event, _ zerolog.Level, _ string) { e.Stringer("t", s.now.Sub(simStart)) }))
	}
	s.store = &simStore{sim: s}
	s.store.wipe()
	s.nodes = make([]*simNode, 3)
	for i := range s.nodes {
		s.startNode(i)
	}
	for i := range 4 {
		s.startAgent(fmt.Sprint("agent", i))
	}
	return s
}

func simulate(t *testing.T, seed uint64) *sim {
	s := newSim(t, seed)
	s.faulty = true
	for range 120 {
		s.run(s.upTo(time.Second))
		pick(s, s.liveAgents()).act()
		if s.random.IntN(3) == 0 {
			s.operate()
		}
		if s.random.IntN(10) == 0 {
			s.injectFault()
		}
	}
	s.faulty = false
	s.run(simLongestFault + 2*DefaultGrace)
	s.checkConverged()
	s.checkLocksAtRest()
	return s
}

// run lets time pass with no new fault.
func (s *sim) run(d time.Duration) {
	had := s.routeSurvives()
	if s.runFor(d); had && !s.routeSurvives() {
		s.fail("the route vanished")
	}
}

const simLongestFault = DefaultGrace + 8*time.Second

// injectFault starts a fault that ends by itself.
func (s *sim) injectFault() {
	i := s.random.IntN(len(s.nodes))
	for j, n := range s.nodes {
		if n.term != nil && s.random.IntN(2) == 0 {
			i = j
		}
	}
	n, a := s.nodes[i], pick(s, s.liveAgents())
	length := s.upTo(pick(s, []time.Duration{time.Second, 5 * time.Second, simLongestFault}))
	crash := func(i int) {
		if n := s.nodes[i]; !n.dead {
			n.kill()
			s.store.lose(n)
			s.after(max(length, simSession), func() { s.startNode(i) })
		}
	}
	cutFromStore := func(n *simNode) {
		n.cutFromStore = true
		s.store.lose(n)
		s.after(length, func() {
			n.cutFromStore = false
			s.store.join(n)
		})
	}
	cut := func(h *simHost) {
		h.cut = true
		h.sever()
		s.after(length, func() { h.cut = false })
	}
	faults := map[string]func(){
		"a node crashes": func() { crash(i) },
		"all nodes crash": func() {
			for i := range s.nodes {
				crash(i)
			}
		},
		"a node freezes": func() {
			if n.frozen() {
				return
			}
			n.thawAt = s.now.Add(length)
			if s.store.lose(n); length > simSession {
				n.sever()
			}
			n.after(0, func() { n.after(s.latency(), func() { s.store.join(n) }) })
		},
		"a node loses the store":   func() { cutFromStore(n) },
		"a node loses the network": func() { cut(&n.simHost) },
		"a node loses both": func() {
			cutFromStore(n)
			cut(&n.simHost)
		},
		"the store loses its quorum": func() {
			for _, n := range s.nodes {
				cutFromStore(n)
			}
		},
		"every node loses the network": func() {
			for _, n := range s.nodes {
				cut(&n.simHost)
			}
		},
		"the store is wiped": func() {
			s.wiped = true
			s.store.wipe()
		},
		"a host is cut off": func() { cut(&a.simHost) },
		"a host is replaced": func() {
			a.kill()
			s.startAgent(fmt.Sprint("agent", len(s.agents)))
		},
	}
	name := pick(s, slices.Sorted(maps.Keys(faults)))
	s.log.Info().Str("node", n.core.self.Name).Str("agent", a.name).Stringer("for", length).Msg("fault: " + name)
	faults[name]()
}

func (s *sim) checkConverged() {
	truth := topictree.New()
	for _, a := range s.liveAgents() {
		if !a.agent.Settled() {
			s.fail("agent %s has not settled", a.name)
		}
		_ = truth.Apply(records(a.agent.Own()))
	}
	for _, a := range s.liveAgents() {
		want := topictree.New()
		for _, e := range records(truth).Endpoints {
			if p, _ := truth.Participant(e.GUID.Prefix); p.Agent != a.name && a.needs(e) {
				_ = want.Apply(topictree.Delta{Participants: []topictree.Participant{p}, Endpoints: []topictree.Endpoint{e}})
			}
		}
		if a.view.Digest() != want.Digest() {
			s.fail("agent %s knows\n%v, want\n%v", a.name, records(a.view), records(want))
		}
	}
	contents := layout.Read(s.store.below(store.EntityRoot, store.TopicRoot, store.RoutingRoot))
	stored := newReplica()
	if err := stored.applyRecords(contents.Records); err != nil || stored.tree.Digest() != truth.Digest() {
		s.fail("the store holds\n%v, want\n%v (%v)", contents.Records, records(truth), err)
	}
	stored.applyDocuments(encodeDocuments(contents.Documents), false, s.now)
	if repairs := stored.repairs(contents); len(repairs) > 0 {
		s.fail("/topic is wrong at %s", repairs[0].Path)
	}
	for _, n := range s.nodes {
		c := n.core
		if !c.current || c.replica.head != s.store.head || c.replica.digest() != stored.digest() || len(c.replica.agents) != len(s.liveAgents()) {
			s.fail("%s is at %+v with %d agents, current=%v; the store is at %+v", c.self.Name, c.replica.head, len(c.replica.agents), c.current, s.store.head)
		}
	}
}
