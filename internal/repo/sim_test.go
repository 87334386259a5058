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

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/layout"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var (
	simSeeds = flag.Uint64("sim.seeds", 5, "how many seeds the simulation runs")
	simFirst = flag.Uint64("sim.first", 1, "the first of those seeds")
	simSeed  = flag.Uint64("sim.seed", 0, "run only this seed of the simulation, with the nodes' logs")
)

// sim runs three cores and several agents on a fake clock, through crashes, freezes,
// partitions, delays, lost replies, wrong clocks and wipes. Applications outlive their agent, and come and go
// while it is away. One seed always gives the same run.
//
// All along it checks that no live pair is unmatched, that an adopted orphan and all that is
// acknowledged are in the store, that no drain or policy leaves a reader with too few providers, that
// no change takes effect twice, that no drain ends early, and that no route vanishes.
// Once the faults end, it checks that no ghost remains. Once the last agent is back, it checks that
// every agent knows exactly its counterparts, and that the replicas and the store are equal.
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
	// hadRoute is set while only a fault of the code could lose the route.
	hadRoute bool
	// granted holds every drain that a store has committed.
	granted map[string]bool
	// spared is set once an orphan has stayed in the store for two grace periods.
	spared bool
	tally  simTally

	// The guarded stage: its applications so far, what operators asked and were promised, and the drains' true ends.
	actors  map[rtps.GUIDPrefix]simActorRecord
	changes map[string]*simChange
	audited map[string]bool
	promise simPromise
	ends    map[string]time.Time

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
	spared, tally := 0, simTally{}
	// About one seed in six has such an orphan, so a short run goes on until it has met one.
	seed := uint64(0)
	for ; seed < *simSeeds || spared == 0 && *simSeeds >= 5 && seed < 60; seed++ {
		t.Run(fmt.Sprint(*simFirst+seed), func(t *testing.T) {
			s := simulate(t, *simFirst+seed)
			tally.add(s.tally)
			if s.spared {
				spared++
			}
		})
	}
	t.Log(tally)
	if *simSeeds >= 300 && min(tally.judged, tally.repeated, tally.prolonged, tally.lagged, tally.absent) == 0 {
		t.Error("the faults left one of the locks' checks with nothing to do")
	}
	t.Logf("in %d of %d seeds, an adopted orphan outlived two grace periods", spared, seed)
	if spared == 0 && *simSeeds >= 5 {
		t.Error("the faults left no orphan to adopt")
	}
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
	s.actors, s.changes, s.audited = map[rtps.GUIDPrefix]simActorRecord{}, map[string]*simChange{}, map[string]bool{}
	s.promise, s.ends = simPromise{sim: s, known: true}, map[string]time.Time{}
	if *simSeed != 0 {
		s.log = zerolog.New(os.Stderr).Hook(zerolog.HookFunc(func(e *zerolog.Event, _ zerolog.Level, _ string) { e.Stringer("t", s.now.Sub(simStart)) }))
	}
	s.store = &simStore{sim: s}
	s.store.wipe()
	s.nodes = make([]*simNode, 3)
	for i := range s.nodes {
		s.startNode(i)
	}
	for part := range simCast {
		s.startHost(part)
	}
	return s
}

func simulate(t *testing.T, seed uint64) *sim {
	s := newSim(t, seed)
	for range 60 {
		pick(s, s.hosts()).act()
	}
	s.after(time.Second, func() { s.applyGuarded(1) })
	s.faulty = true
	// Frequent faults of the repository keep grace periods from ending, so every other seed has few.
	faultEvery := []int{40, 10}[seed%2]
	for range 120 {
		s.run(s.upTo(time.Second))
		pick(s, s.hosts()).act()
		if s.random.IntN(3) == 0 {
			s.operate()
		}
		if s.random.IntN(2) == 0 {
			s.maintain()
		}
		if s.random.IntN(faultEvery) == 0 {
			s.injectFault()
		}
		if s.random.IntN(20) == 0 {
			s.injectAgentFault()
		}
	}
	s.faulty = false
	s.run(simLongestAbsence)
	for _, topic := range simGuardedTopics {
		s.setScope(topic, topictree.ScopeGlobal, func(arbiter.Outcome) {})
	}
	s.run(2 * DefaultGrace)
	s.checkNoGhosts()
	for _, a := range s.hosts() {
		if a.dead {
			s.restart(a)
		}
	}
	s.run(5 * time.Second)
	s.checkConverged()
	s.checkLocksAtRest()
	return s
}

// run lets time pass with no new fault.
func (s *sim) run(d time.Duration) {
	s.hadRoute = s.routeSurvives()
	if s.runFor(d); s.hadRoute && !s.routeSurvives() {
		s.fail("the route vanished")
	}
}

const (
	simLongestFault   = DefaultGrace + 8*time.Second
	simLongestAbsence = 3 * DefaultGrace
)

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
	cut := func(h *simHost) { s.cut(h, length) }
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
		"the store is wiped": s.wipe,
		"the store is wiped behind a node, which is the first to see that": func() {
			s.cut(&n.simHost, 2*time.Second)
			s.applyGuarded(2)
			s.after(2*time.Second, func() {
				s.wipe()
				for _, other := range s.nodes {
					if other != n {
						cutFromStore(other)
					}
				}
			})
		},
		"a host is cut off": func() { cut(&a.simHost) },
		"a host is replaced": func() {
			a.die()
			a.unpowered, a.apps.running = true, topictree.New()
			s.startHost(a.apps.part)
		},
	}
	s.startFault(faults, n.core.self.Name+" or "+a.name, length)
}

// injectAgentFault takes an agent away from its applications, which carry on.
func (s *sim) injectAgentFault() {
	a := pick(s, s.liveAgents())
	length := s.upTo(pick(s, []time.Duration{time.Second, 5 * time.Second, simLongestFault, simLongestAbsence}))
	s.startFault(map[string]func(){
		"an agent is killed for good": func() {
			if len(s.liveAgents()) > 2 {
				a.die()
			}
		},
		"an agent is killed": func() {
			if len(s.liveAgents()) > 1 {
				a.die()
				s.after(length, func() { s.restart(a) })
			}
		},
		"an agent freezes": func() {
			if a.frozen() {
				return
			}
			a.stop()
			a.thawAt = s.now.Add(length)
			a.after(0, a.register)
			if length > dp.SilenceLimit {
				a.sever()
				a.lastLive, a.liveSince = s.now, time.Time{}
			}
		},
		"an agent is cut off from the repository": func() { s.cut(&a.simHost, length) },
		"an agent loses only the repository": func() {
			length = pick(s, []time.Duration{length, simLongestFault + length/4})
			s.cut(&a.simHost, length)
			a.meshed = true
			s.after(length, func() { a.meshed = false })
		},
	}, a.name, length)
}

func (s *sim) cut(h *simHost, length time.Duration) {
	h.cut = true
	h.sever()
	s.after(length, func() { h.cut = false })
}

func (s *sim) startFault(faults map[string]func(), at string, length time.Duration) {
	name := pick(s, slices.Sorted(maps.Keys(faults)))
	s.log.Info().Str("at", at).Stringer("for", length).Msg("fault: " + name)
	faults[name]()
}

func (s *sim) checkConverged() {
	truth := topictree.New()
	for _, a := range s.liveAgents() {
		if !a.agent.Settled() || a.asking {
			s.fail("agent %s has not settled", a.name)
		}
		_ = truth.Apply(records(a.apps.running))
	}
	for _, a := range s.liveAgents() {
		want := topictree.New()
		for _, e := range records(truth).Endpoints {
			if p, _ := truth.Participant(e.GUID.Prefix); p.Agent != a.name && a.apps.needs(e) {
				_ = want.Apply(topictree.Delta{Participants: []topictree.Participant{p}, Endpoints: []topictree.Endpoint{e}})
			}
		}
		if a.view.Digest() != want.Digest() || a.apps.shown.Digest() != want.Digest() || len(a.apps.unattended) > 0 {
			s.fail("agent %s knows\n%v, shows\n%v, and has the orphans %v; want\n%v", a.name, records(a.view), records(a.apps.shown), a.apps.unattended.Sorted(), records(want))
		}
	}
	contents := layout.Read(s.store.below(store.EntityRoot, store.RoutingRoot))
	stored := newReplica()
	if err := stored.applyRecords(contents.Records); err != nil || stored.tree.Digest() != truth.Digest() {
		s.fail("the store holds\n%v, want\n%v (%v)", contents.Records, records(truth), err)
	}
	stored.applyDocuments(encodeDocuments(contents.Documents), false, s.now)
	if repairs := repairsOf(stored, s.store.below(store.TopicRoot)); len(repairs) > 0 {
		s.fail("/topic is wrong at %s", repairs[0].Path)
	}
	for _, n := range s.nodes {
		c := n.core
		if !c.current || c.replica.head != s.store.head || c.replica.digest() != stored.digest() || len(c.replica.agents) != len(s.liveAgents()) {
			s.fail("%s is at %+v with %d agents, current=%v; the store is at %+v", c.self.Name, c.replica.head, len(c.replica.agents), c.current, s.store.head)
		}
	}
}
