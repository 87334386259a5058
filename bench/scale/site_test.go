//go:build linux

package scale

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net"
	"net/http"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ttir-dds/ttir/internal/workload"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/test/harness"
)

// patience bounds each phase.
const patience = 10 * time.Minute

// site has a host for each of three nodes and three ZooKeeper servers, and one with all the agents.
// If they shared hosts, the bytes would depend on whether the two leaders happened to be together.
type site struct {
	b       *testing.B
	network *harness.Network
	// zooKeeper has the servers' addresses.
	zooKeeper string
	nodes     harness.Cluster
	fleet     *workload.Fleet
	// client reaches the nodes from the agents' host.
	client client.Config
	// logged has the length of each node's log when the last phase began.
	logged map[int]int

	mu    sync.Mutex
	conns []net.Conn
}

func newSite(b *testing.B, zooKeeperMB int) *site {
	// Real agents do not collect garbage together. In one process that holds up all their heartbeats at once.
	percent, limit := debug.SetGCPercent(400), debug.SetMemoryLimit(8<<30)
	b.Cleanup(func() {
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(limit)
	})
	s := &site{b: b, network: harness.New(b), logged: map[int]int{}}
	s.zooKeeper = s.network.LargeZooKeeper(zooKeeperMB, s.network.Hosts("zk", 3)...).Address()
	// All agents come from one address, which the limits per client would take for a flood.
	s.nodes = s.network.Cluster(s.zooKeeper, s.network.Hosts("node", 3), "--max-rate", "100000")
	return s
}

func (s *site) connect(config workload.Config) {
	host := s.network.Host("agents")
	// Each dial into the host's network takes a thread.
	threads := semaphore.NewWeighted(32)
	config.Client = client.Config{Dial: func(ctx context.Context, address string) (net.Conn, error) {
		if err := threads.Acquire(ctx, 1); err != nil {
			return nil, err
		}
		defer threads.Release(1)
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
	s.client = config.Client
	var err error
	s.measure("connect", nil, func() {
		s.fleet, err = workload.Start(config)
		s.check(err)
		s.b.Cleanup(s.fleet.Close)
		s.await("every agent is connected", func() bool { return s.fleet.Resynchronised(nil) })
	})
}

func (s *site) closeConnections() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		conn.Close()
	}
	s.conns = nil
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
	seconds, bytes, processor float64
}

// measure runs a step while asking a node, if there is one, for its status, which must always answer.
func (s *site) measure(name string, asked *harness.Node, step func()) phase {
	for _, n := range s.nodes {
		s.logged[n.PID()] = len(n.Log())
	}
	done := make(chan struct{})
	var slowest time.Duration
	var asking sync.WaitGroup
	asking.Go(func() {
		for asked != nil {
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
	began, before, cpu := time.Now(), s.network.Delivered(), s.processorTime()
	func() {
		defer asking.Wait()
		defer close(done)
		step()
	}()
	p := phase{seconds: time.Since(began).Seconds(), bytes: float64(s.network.Delivered() - before)}
	used := map[string]float64{}
	for process, total := range s.processorTime() {
		used[process.program] += (total - cpu[process]).Seconds()
		p.processor += (total - cpu[process]).Seconds()
	}
	s.b.Logf("%-22s %7.2f s %8.2f MB; slowest REST answer %5.2f s; processor: nodes %.1f s, ZooKeeper %.1f s, agents %.1f s",
		name, p.seconds, p.bytes/1e6, slowest.Seconds(), used["nodes"], used["ZooKeeper"], used["agents"])
	return p
}

// showTroubles sums up the warnings and the ends of sessions that the nodes have logged since the last phase began.
func (s *site) showTroubles() {
	counts := map[string]int{}
	for _, n := range s.nodes {
		for line := range strings.Lines(n.Log()[s.logged[n.PID()]:]) {
			var entry struct{ Level, Message, Cause, Error string }
			if json.Unmarshal([]byte(line), &entry) == nil && (entry.Level != "info" || entry.Cause != "") {
				counts[fmt.Sprintf("%s: %s %.80s", n.Host.Name, entry.Message, entry.Cause+entry.Error)]++
			}
		}
	}
	for _, trouble := range slices.Sorted(maps.Keys(counts))[:min(len(counts), 20)] {
		s.b.Logf("  %d times at %s", counts[trouble], trouble)
	}
}

type process struct {
	program string
	pid     int
}

// processorTime returns what the running processes have used.
func (s *site) processorTime() map[process]time.Duration {
	var own syscall.Rusage
	s.check(syscall.Getrusage(syscall.RUSAGE_SELF, &own))
	used := map[process]time.Duration{{program: "agents"}: time.Duration(own.Utime.Nano() + own.Stime.Nano())}
	for _, n := range s.nodes {
		if cpu := n.Usage().CPU; cpu > 0 {
			used[process{"nodes", n.PID()}] = cpu
		}
	}
	for _, u := range s.network.Usage() {
		if u.Program == "java" {
			used[process{program: "ZooKeeper"}] += u.CPU
		}
	}
	return used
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
