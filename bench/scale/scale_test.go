//go:build linux

// Package scale measures real nodes on real ZooKeeper under simulated agents.
// docs/scale.md has the commands and the figures.
package scale

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/workload"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
	"github.com/ttir-dds/ttir/test/harness"
)

var (
	sizes    = flag.String("endpoints", "24000,1000000", "the sizes that BenchmarkScale runs")
	perAgent = flag.Int("per-agent", 20, "the participants of each of its agents")
)

const perParticipant = 20

// trial takes one size through the phases.
type trial struct {
	*site
	participants, endpoints int
	// empty is the memory of a node before any agent connected.
	empty memory
}

type memory struct{ live, resident, peak float64 }

// cost is that of one endpoint.
type cost struct{ seconds, processor, bytes, memory float64 }

func (t *trial) follower() *harness.Node { return t.nodes.Without(t.nodes.Leader())[0] }

func (t *trial) memoryOf(n *harness.Node) memory {
	u := n.Usage()
	// Go sets the next collection at a share above what the last found in use, stacks included.
	live := t.metric(n, "go_memstats_next_gc_bytes") / (1 + t.metric(n, "go_gc_gogc_percent")/100)
	return memory{live, float64(u.Resident), float64(u.Peak)}
}

// weigh returns the most that any node needs for each endpoint.
func (t *trial) weigh() (most memory) {
	var agents []float64
	for _, n := range t.nodes {
		m, count := t.memoryOf(n), float64(t.endpoints)
		most = memory{max(most.live, (m.live-t.empty.live)/count), max(most.resident, (m.resident-t.empty.resident)/count), max(most.peak, (m.peak-t.empty.resident)/count)}
		agents = append(agents, t.metric(n, "ttir_local_agents"))
	}
	t.b.Logf("  the largest node, for each endpoint: %.0f bytes live, %.0f resident, %.0f at its peak; agents at each node %v", most.live, most.resident, most.peak, agents)
	return most
}

// undisturbed measures a step that must end no agent's stream. A node that loses its leader ends them all.
func (t *trial) undisturbed(name string, step func()) {
	t.await("every agent is connected", func() bool { return t.fleet.Resynchronised(nil) })
	sessions := t.fleet.Sessions()
	t.measure(name, t.follower(), step)
	if dropped := t.fleet.Dropped(sessions); dropped > 0 {
		t.b.Errorf("%s: %d agents lost their streams: %v", name, dropped, t.fleet.Causes(sessions))
		t.showTroubles()
	}
}

// upset measures a step that ends every stream, until the agents are back.
func (t *trial) upset(name string, asked *harness.Node, step func()) {
	sessions := t.fleet.Sessions()
	t.measure(name, asked, func() {
		step()
		t.await("every agent is back", func() bool { return t.fleet.Resynchronised(sessions) })
	})
}

func (t *trial) register() cost {
	sessions := t.fleet.Sessions()
	p := t.measure("register", t.follower(), func() {
		t.check(t.fleet.Register())
		t.await("every endpoint is introduced", t.fleet.Matched)
	})
	t.b.Logf("  agents that lost a stream meanwhile: %d", t.fleet.Dropped(sessions))
	t.showTroubles()
	t.nodes.WaitEqual(t.participants, t.endpoints)
	rest := t.measure("/topic catches up", t.follower(), t.awaitTopics)
	n := float64(t.endpoints)
	c := cost{p.seconds / n, (p.processor + rest.processor) / n, (p.bytes + rest.bytes) / n, t.weigh().resident}
	t.b.Logf("  for each endpoint: %.0f µs until all are introduced; with /topic, %.0f µs of processor time and %.0f bytes sent", c.seconds*1e6, c.processor*1e6, c.bytes)
	return c
}

// awaitTopics waits until the leader has written all of /topic, which it puts off in a rush.
func (t *trial) awaitTopics() {
	dial := func(network, address string, _ time.Duration) (net.Conn, error) {
		return t.nodes[0].Host.Dial(context.Background(), network, address)
	}
	conn, _, err := zk.Connect(strings.Split(t.zooKeeper, ","), 10*time.Second, zk.WithDialer(dial), zk.WithLogInfo(false), zk.WithLogger(log.New(io.Discard, "", 0)))
	t.check(err)
	defer conn.Close()
	t.await("/topic is written", func() bool {
		time.Sleep(50 * time.Millisecond)
		behind, _, err := conn.Exists(routing.RemountMarker)
		return err == nil && !behind
	})
}

// observe connects an agent that asks for everything. It then reconnects, first with nothing
// changed, and then after a change that makes it list all that it has.
func (t *trial) observe() {
	var o *workload.Observer
	var err error
	var streams int64
	awaitOnOneStream := func(endpoints int) {
		t.await("the observer has everything", func() bool { return o.Status().Connected && o.Known() == endpoints })
		if o.Streams() != streams+1 || o.Removals() > 0 {
			t.b.Errorf("the observer needed %d streams, and lost %d records", o.Streams()-streams, o.Removals())
		}
	}
	cut := func(meanwhile func()) {
		streams = o.Streams()
		o.Cut(func() {
			t.await("the observer is cut off", func() bool { return !o.Status().Connected })
			meanwhile()
		})
	}
	t.undisturbed("an observer joins", func() {
		o, err = workload.Observe(t.client)
		t.check(err)
		t.b.Cleanup(o.Close)
		awaitOnOneStream(t.endpoints)
	})
	t.undisturbed("it reconnects", func() {
		cut(func() {})
		awaitOnOneStream(t.endpoints)
	})
	config := t.client
	config.Name = "newcomer"
	newcomer, err := client.New(config)
	t.check(err)
	defer newcomer.Close()
	p, err := newcomer.Register(topictree.Participant{Prefix: rtps.GUIDPrefix{1}})
	t.check(err)
	t.undisturbed("and after a change", func() {
		cut(func() {
			t.check(p.Put(topictree.Endpoint{GUID: rtps.GUID{Prefix: rtps.GUIDPrefix{1}, Entity: 2}, Role: rtps.RoleWriter, Topic: "new"}))
			t.check(newcomer.Flush(context.Background()))
		})
		awaitOnOneStream(t.endpoints + 1)
	})
	o.Close()
	p.Close()
	t.check(newcomer.Flush(context.Background()))
}

func (t *trial) request(n *harness.Node, method, path, body string, want int) {
	code, answer, err := n.Request(method, path, body)
	if err != nil || code != want {
		t.b.Errorf("%s %s: %d %.200s %v", method, path, code, answer, err)
	}
}

// changePolicy withdraws every counterpart, and then brings all back. That is the most that a policy can do.
func (t *trial) changePolicy() {
	leader := t.nodes.Leader()
	t.undisturbed("a policy parts all", func() {
		t.request(leader, http.MethodPatch, "/v1/policies", `{"set": [{"branch": "plant", "scope": "related"}]}`, http.StatusNoContent)
		t.await("every counterpart is withdrawn", func() bool { return t.fleet.Known() == 0 })
	})
	t.undisturbed("it is removed", func() {
		t.request(leader, http.MethodPatch, "/v1/policies", `{"remove": ["plant"]}`, http.StatusNoContent)
		t.await("every endpoint is introduced", t.fleet.Matched)
	})
}

// inquire asks the questions that concern the whole tree.
func (t *trial) inquire() {
	leader := t.nodes.Leader()
	t.undisturbed("operators' questions", func() {
		for _, path := range []string{"/v1/participants", "/v1/agents", "/v1/graph?prefix=plant/cell0001/", "/v1/why?topic=plant/mistyped"} {
			t.request(leader, http.MethodGet, path, "", http.StatusOK)
		}
	})
}

func (t *trial) failOver() {
	leader := t.nodes.Leader()
	follower := t.follower()
	t.upset("failover", follower, leader.Kill)
	t.measure("a cold follower", follower, func() {
		leader.Restart()
		t.await("the follower is ready", func() bool { return isReady(leader) })
	})
	t.nodes.WaitEqual(t.participants, t.endpoints)
	t.weigh()
}

func isReady(n *harness.Node) bool { return n.Get("/readyz", nil) == nil }

// coldStart kills all nodes and starts them again. It returns how long the first took to serve.
func (t *trial) coldStart() (serves time.Duration) {
	var began time.Time
	t.upset("a cold start", nil, func() {
		for _, n := range t.nodes {
			n.Kill()
		}
		began = time.Now()
		for _, n := range t.nodes {
			n.Restart()
		}
		t.await("a node serves", func() bool {
			time.Sleep(50 * time.Millisecond)
			return slices.ContainsFunc(t.nodes, isReady)
		})
		serves = time.Since(began)
	})
	for _, n := range t.nodes {
		t.await("every node serves", func() bool { return isReady(n) })
	}
	t.b.Logf("  the first node served after %.2f s, and all nodes and agents were back after %.2f s", serves.Seconds(), time.Since(began).Seconds())
	t.nodes.WaitEqual(t.participants, t.endpoints)
	t.weigh()
	return serves
}

func runScale(b *testing.B, endpoints int) cost {
	t := &trial{site: newSite(b, 512+endpoints/600), participants: endpoints / perParticipant, endpoints: endpoints}
	t.empty = t.memoryOf(t.nodes.Leader())
	t.connect(workload.Config{Agents: t.participants / *perAgent, Participants: t.participants, Endpoints: perParticipant})
	t.measure("idle", nil, func() { time.Sleep(2 * time.Second) })
	c := t.register()
	keepsAll := func(phases ...func()) {
		for _, phase := range phases {
			before := t.fleet.Removals()
			phase()
			if removed := t.fleet.Removals() - before; removed > 0 {
				t.showTroubles()
				b.Errorf("%d live records were removed", removed)
			}
			t.await("every endpoint is introduced", t.fleet.Matched)
		}
	}
	if removed := t.fleet.Removals(); removed > 0 {
		b.Errorf("%d live records were removed", removed)
	}
	keepsAll(
		t.failOver,
		func() { b.ReportMetric(t.coldStart().Seconds(), "cold-start-s") },
		func() { t.upset("all reconnect", t.follower(), t.closeConnections) },
		t.observe,
		t.inquire,
	)
	t.changePolicy()
	t.weigh()
	return c
}

// BenchmarkScale reports each size's costs for each endpoint over those of the first size. The target is 1.5.
// The targets of a million endpoints are 2,000 resident bytes for each, and a cold start of 20 s.
func BenchmarkScale(b *testing.B) {
	var small cost
	for size := range strings.SplitSeq(*sizes, ",") {
		endpoints, err := strconv.Atoi(size)
		if step := *perAgent * perParticipant; err != nil || step < 1 || endpoints < 2*step || endpoints%step != 0 {
			b.Fatalf("-endpoints: %q is not the total of two or more agents with %d each", size, step)
		}
		b.Run(fmt.Sprint("endpoints=", endpoints), func(b *testing.B) {
			for b.Loop() {
				c := runScale(b, endpoints)
				if small == (cost{}) {
					small = c
				}
				b.ReportMetric(c.seconds/small.seconds, "time/small")
				b.ReportMetric(c.processor/small.processor, "processor/small")
				b.ReportMetric(c.bytes/small.bytes, "bytes/small")
				b.ReportMetric(c.memory/small.memory, "memory/small")
				b.ReportMetric(c.memory, "resident-B/endpoint")
			}
		})
	}
}
