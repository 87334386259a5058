//go:build linux

// Package scale measures real nodes on real ZooKeeper under simulated agents.
// docs/scale.md has the commands and the figures.
package scale

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"runtime/debug"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/workload"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/test/harness"
)

// patience bounds each phase.
const patience = 5 * time.Minute

// site has a host for each of three nodes and three ZooKeeper servers, and one with all the agents.
// If they shared hosts, the bytes would depend on whether the two leaders happened to be together.
type site struct {
	b       *testing.B
	network *harness.Network
	nodes   harness.Cluster
	fleet   *workload.Fleet

	mu    sync.Mutex
	conns []net.Conn
}

func newSite(b *testing.B) *site {
	// Real agents do not collect garbage together. In one process that holds up all their heartbeats at once.
	percent := debug.SetGCPercent(400)
	b.Cleanup(func() { debug.SetGCPercent(percent) })
	s := &site{b: b, network: harness.New(b)}
	zookeeper := s.network.ZooKeeper(s.network.Hosts("zk", 3)...)
	// All agents come from one address, which the limits per client would take for a flood.
	s.nodes = s.network.Cluster(zookeeper.Address(), s.network.Hosts("node", 3), "--max-rate", "100000")
	return s
}

func (s *site) connect(config workload.Config) {
	host := s.network.Host("agents")
	config.Client = client.Config{Dial: func(ctx context.Context, address string) (net.Conn, error) {
		conn, err := host.Dial(ctx, "tcp", address)
		if err == nil {
			s.mu.Lock()
			defer s.mu.Unlock()
			s.conns = append(s.conns, conn)
		}
		return conn, err
	}}
	for _, n := range s.nodes {
		config.Client.Nodes = append(config.Client.Nodes, n.Address)
	}
	var err error
	s.fleet, err = workload.Start(config)
	s.check(err)
	s.b.Cleanup(s.fleet.Close)
	s.await("every agent is connected", func() bool { return s.fleet.Resynchronised(nil) })
}

func (s *site) check(err error) {
	if err != nil {
		s.b.Fatal(err)
	}
}

func (s *site) await(what string, holds func() bool) {
	for began := time.Now(); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Since(began) > patience {
			s.b.Fatalf("gave up waiting until %s", what)
		}
	}
}

// phase is the cost of one step.
type phase struct {
	seconds, bytes float64
}

// measure runs a step while asking a node for its status, which must always answer.
func (s *site) measure(name string, asked *harness.Node, step func()) phase {
	done := make(chan struct{})
	var slowest time.Duration
	var asking sync.WaitGroup
	asking.Go(func() {
		for {
			began := time.Now()
			if _, err := asked.Status(); err != nil {
				s.b.Errorf("%s: REST failed: %v", name, err)
			}
			slowest = max(slowest, time.Since(began))
			select {
			case <-done:
				return
			case <-time.After(50 * time.Millisecond):
			}
		}
	})
	began, before := time.Now(), s.network.Delivered()
	func() {
		defer asking.Wait()
		defer close(done)
		step()
	}()
	p := phase{time.Since(began).Seconds(), float64(s.network.Delivered() - before)}
	s.b.Logf("%-14s %7.2f s %9.2f MB, slowest REST answer %v", name, p.seconds, p.bytes/1e6, slowest.Round(time.Millisecond))
	return p
}

// metric sums the samples of a node that start with name.
func (s *site) metric(n *harness.Node, name string) (sum float64) {
	code, text, err := n.Request(http.MethodGet, "/metrics", "")
	s.check(err)
	found := false
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); strings.HasPrefix(line, name) {
			value, err := strconv.ParseFloat(fields[len(fields)-1], 64)
			s.check(err)
			sum, found = sum+value, true
		}
	}
	if !found {
		s.b.Fatalf("/metrics answered %d, with no %s", code, name)
	}
	return sum
}

// liveHeap is what the node's last collection found in use: Go sets the next at twice that.
func (s *site) liveHeap(n *harness.Node) float64 { return s.metric(n, "go_memstats_next_gc_bytes") / 2 }

// cost is that of one endpoint.
type cost struct{ seconds, bytes, memory float64 }

func runScale(b *testing.B, participants int) cost {
	const perAgent, perParticipant = 5, 20
	endpoints := participants * perParticipant
	s := newSite(b)
	leader := s.nodes.Leader()
	follower := s.nodes.Without(leader)[0]
	emptyHeap, emptyResident := s.liveHeap(leader), leader.Usage().Resident
	s.connect(workload.Config{Agents: participants / perAgent, Participants: participants, Endpoints: perParticipant})

	first := s.measure("register", follower, func() {
		s.check(s.fleet.Register())
		s.await("every endpoint is introduced", s.fleet.Matched)
	})
	b.Logf("sessions lost meanwhile: %d", s.fleet.Reconnections())
	cpu := map[string]time.Duration{}
	for _, u := range s.network.Usage() {
		cpu[u.Program] += u.CPU
	}
	b.Logf("processor time so far: %v", cpu)
	s.nodes.WaitEqual(participants, endpoints)
	resynchronise := func(upset func()) func() {
		return func() {
			sessions := s.fleet.Sessions()
			upset()
			s.await("every agent is back", func() bool { return s.fleet.Resynchronised(sessions) })
		}
	}
	s.measure("all reconnect", follower, resynchronise(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, conn := range s.conns {
			conn.Close()
		}
		s.conns = nil
	}))
	// By now the leader has collected garbage with every record in place.
	leader = s.nodes.Leader()
	follower = s.nodes.Without(leader)[0]
	n := float64(endpoints)
	c := cost{first.seconds / n, first.bytes / n, (s.liveHeap(leader) - emptyHeap) / n}
	b.Logf("for each endpoint: %.0f µs, %.0f bytes sent, %.0f bytes of the leader's live heap, %d of its resident memory",
		c.seconds*1e6, c.bytes, c.memory, (leader.Usage().Resident-emptyResident)/int64(endpoints))

	s.measure("failover", follower, resynchronise(leader.Kill))
	s.measure("cold follower", follower, func() {
		leader.Restart()
		s.await("the follower is ready", func() bool { return leader.Get("/readyz", nil) == nil })
	})
	s.nodes.WaitEqual(participants, endpoints)
	if removed := s.fleet.Removals(); removed > 0 {
		b.Errorf("%d live records were removed", removed)
	}
	return c
}

// BenchmarkScale runs 1,200 participants with 24,000 endpoints, and then ten times that.
// The larger reports its costs for each endpoint over the smaller's. The target is 1.5.
func BenchmarkScale(b *testing.B) {
	var small cost
	for _, participants := range []int{1200, 12000} {
		b.Run(fmt.Sprint("participants=", participants), func(b *testing.B) {
			for b.Loop() {
				c := runScale(b, participants)
				if small == (cost{}) {
					small = c
				}
				b.ReportMetric(c.seconds/small.seconds, "time/small")
				b.ReportMetric(c.bytes/small.bytes, "bytes/small")
				b.ReportMetric(c.memory/small.memory, "memory/small")
			}
		})
	}
}

// BenchmarkMessages repeats the experiment of Zhu (2014): E participants with one endpoint
// each, on three nodes. Every participant has an agent, so that no message serves two.
func BenchmarkMessages(b *testing.B) {
	for _, participants := range []int{100, 200, 300, 600, 1200} {
		b.Run(fmt.Sprint("participants=", participants), func(b *testing.B) {
			for b.Loop() {
				s := newSite(b)
				messages := func() (sum float64) {
					for _, n := range s.nodes {
						// A message between nodes is counted once, by its sender.
						sum += s.metric(n, "ttir_messages_total{") - s.metric(n, `ttir_messages_total{direction="in",peer="node"}`)
					}
					return sum
				}
				s.connect(workload.Config{Agents: participants, Participants: participants, Endpoints: 1})
				connecting := messages()
				p := s.measure("match", s.nodes[0], func() {
					s.check(s.fleet.Register())
					s.await("every endpoint is introduced", s.fleet.Matched)
				})
				s.nodes.WaitEqual(participants, participants)
				e := float64(participants)
				b.ReportMetric(connecting/e, "connecting/E")
				b.ReportMetric((messages()-connecting)/e, "messages/E")
				b.ReportMetric(p.bytes/1e6, "MB")
				b.ReportMetric(p.seconds, "s")
			}
		})
	}
}
