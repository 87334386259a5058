package repo_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"

	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/store/zktest"
	"github.com/ttir-dds/ttir/internal/workload"
	"github.com/ttir-dds/ttir/pkg/client"
)

// countingConn counts the bytes of both directions.
type countingConn struct {
	net.Conn
	bytes *atomic.Int64
}

func (c countingConn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.bytes.Add(int64(n))
	return n, err
}

func (c countingConn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.bytes.Add(int64(n))
	return n, err
}

// BenchmarkCluster registers 10,000 endpoints from 20 agents with three nodes on three
// ZooKeeper servers, and then stops the leader. It reports:
//
//   - time/zookeeper: the time until all are stored and introduced, over the time that the
//     same servers take to create 10,000 znodes one after another. The target is 0.2.
//   - failover/first: the bytes of the agents' connections until all are resynchronised,
//     over those of the first synchronisation. The target is 0.05.
func BenchmarkCluster(b *testing.B) {
	const agents, participants, endpoints = 20, 500, 20
	servers := zktest.Start(b, zktest.Options{Servers: 3})
	conn := zkCli(b, servers.Address(0))
	var plain, register time.Duration
	var first, failover int64
	for round := 0; b.Loop(); round++ {
		began := time.Now()
		for i := range participants * endpoints {
			_, err := conn.Create(fmt.Sprintf("/plain%d-%d", round, i), make([]byte, 100), 0, zk.WorldACL(zk.PermAll))
			must(b, err)
		}
		plain += time.Since(began)

		root := fmt.Sprint("/cluster", round)
		nodes := startCluster(b, servers.Address(0)+root, servers.Address(1)+root, servers.Address(2)+root)
		var bytes atomic.Int64
		config := workload.Config{Agents: agents, Participants: participants, Endpoints: endpoints, Client: client.Config{
			Nodes: []string{nodes[0].address, nodes[1].address, nodes[2].address},
			Dial: func(ctx context.Context, address string) (net.Conn, error) {
				conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
				return countingConn{conn, &bytes}, err
			},
		}}
		began = time.Now()
		fleet, err := workload.Start(config)
		must(b, err)
		must(b, fleet.Register())
		waitFor(b, "every endpoint is introduced", fleet.Matched)
		register += time.Since(began)
		first += bytes.Swap(0)

		waitFor(b, "every agent is connected", func() bool { return fleet.Resynchronised(nil) })
		sessions := fleet.Sessions()
		nodes[0].stop()
		waitFor(b, "every agent is back", func() bool { return fleet.Resynchronised(sessions) })
		failover += bytes.Load()
		if fleet.Removals() > 0 {
			b.Fatal("the failover removed records")
		}
		fleet.Close()
		nodes[1].stop()
		nodes[2].stop()
	}
	b.ReportMetric(plain.Seconds()/float64(b.N), "zookeeper-s")
	b.ReportMetric(register.Seconds()/float64(b.N), "register-s")
	b.ReportMetric(float64(register)/float64(plain), "time/zookeeper")
	b.ReportMetric(float64(failover)/float64(first), "failover/first")
}

// flap adds and removes an endpoint as fast as the repository answers, until stop says so.
func (a *agent) flap(id int, topic string, stop func() bool) {
	p := a.run(id)
	for entity := 1; !stop(); entity++ {
		e := writer(id, entity, topic)
		must(a.tb, p.Put(e))
		a.flush()
		p.Remove(e.GUID.Entity)
		a.flush()
	}
}

// BenchmarkQuietBranch reports a quiet branch's median join time while four agents
// churn another branch as fast as they are answered, over that with no churn. The target is 2.
func BenchmarkQuietBranch(b *testing.B) {
	servers := zktest.Start(b, zktest.Options{Servers: 3})
	nodes := startCluster(b, servers.Address(0), servers.Address(1), servers.Address(2))
	connect(b, "quiet", nodes[1]).run(1, writer(1, 1, "quiet/t"))
	connect(b, "listener", nodes[1]).run(2, reader(2, 1, "noisy/t"))
	joiner, id := connect(b, "joiner", nodes[2]), 100
	medianJoin := func() time.Duration {
		var times []time.Duration
		for range 300 {
			id++
			began := time.Now()
			// Joiners stay, or they would be flapping themselves. The acknowledgement brings the counterparts.
			joiner.run(id, reader(id, 1, "quiet/t"))
			times = append(times, time.Since(began))
		}
		slices.Sort(times)
		return times[len(times)/2]
	}
	for range 5 {
		medianJoin() // warms up the JVMs
	}
	var calm, churning time.Duration
	for b.Loop() {
		waitFor(b, "the branch has recovered", func() bool { return len(nodes[0].Status().DampedBranches) == 0 })
		calm += medianJoin()
		var stop atomic.Bool
		var flapping sync.WaitGroup
		for range 4 {
			id++
			a, id := connect(b, fmt.Sprint("noisy", id), nodes...), id
			flapping.Go(func() { a.flap(id, "noisy/t", stop.Load) })
		}
		waitFor(b, "the branch is damped", func() bool {
			return slices.ContainsFunc(nodes, func(n *node) bool { s := n.Status(); return s.Role == repo.RoleLeader && len(s.DampedBranches) > 0 })
		})
		churning += medianJoin()
		stop.Store(true)
		flapping.Wait()
	}
	b.ReportMetric(calm.Seconds()*1000/float64(b.N), "calm-ms")
	b.ReportMetric(float64(churning)/float64(calm), "churning/calm")
}
