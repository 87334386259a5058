//go:build linux

package e2e

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/store/zktest"
	"github.com/ttir-dds/ttir/test/harness"
)

const (
	session = 2 * time.Second // the default of --zookeeper-timeout
	grace   = 6 * time.Second
)

// plant is a repository with three hosts whose applications stream to each other in a ring. The bridge is off unless
// a test says otherwise, so that the fallback cannot hide a fault of the repository.
type plant struct {
	*harness.Network
	t      *testing.T
	zk     *zktest.Ensemble
	nodes  harness.Cluster
	agents []*harness.Agent
	// live holds the pairs that must never break. Each has two applications of its own.
	live    []pair
	started int
}

// newCluster makes a plant of three nodes on three ZooKeeper servers, each on its own host, with no applications.
func newCluster(t *testing.T, agentFlags ...string) *plant {
	t.Helper()
	p := &plant{Network: harness.New(t), t: t}
	p.zk = p.ZooKeeper(p.Hosts("zk", 3)...)
	p.nodes = p.Cluster(p.zk.Address(), p.Hosts("node", 3), "--grace", grace.String())
	p.addAgents(agentFlags)
	return p
}

func (p *plant) addAgents(flags []string) {
	for _, h := range p.Hosts("host", 3) {
		p.agents = append(p.agents, h.Agent(p.nodes, append([]string{"--bridge=false"}, flags...)...))
	}
}

func (p *plant) withRing() *plant {
	for range p.agents {
		p.live = append(p.live, p.startPair())
	}
	p.settled()
	return p
}

// startPair starts two applications on a new topic, varying hosts and vendors from call to call.
func (p *plant) startPair() pair {
	i := p.started
	p.started++
	pub, sub := p.agents[i%3].App(harness.Vendors[i%2]), p.agents[(i+1)%3].App(harness.Vendors[i/2%2])
	return newPair(pub, sub, fmt.Sprint("plant/line", i))
}

// settled checks the promise: live pairs never broke, and every node holds them and nothing else.
func (p *plant) settled() {
	p.t.Helper()
	p.nodes.WaitEqual(2*len(p.live), 2*len(p.live))
	for _, pair := range p.live {
		pair.checkUnbroken()
	}
}

// fault runs inject, which breaks something and returns its repair. While the fault lasts, one pair's writer exits
// and a new pair starts; afterwards the first must be gone everywhere and the second matched.
func (p *plant) fault(name string, inject func() (repair func())) {
	p.t.Helper()
	p.t.Logf("%s: %s", time.Now().UTC().Format("15:04:05.000"), name)
	repair := inject()
	joining := p.startPair()
	joining.w.GUID()
	joining.r.GUID()
	leaving := p.live[0]
	leaving.w.CheckUnbroken()
	leaving.r.CheckUnbroken()
	leaving.w.App.Stop()
	repair()

	joining.flowing()
	leaving.r.WaitPeers()
	leaving.r.App.Stop()
	p.live = append(p.live[1:], joining)
	p.settled()
}

// outlastGrace lets the grace period pass, in which a wrong withdrawal would show.
func outlastGrace() { time.Sleep(grace + time.Second) }

func (p *plant) waitNoLeader(nodes ...*harness.Node) {
	p.t.Helper()
	for _, n := range nodes {
		p.Eventually(func() error {
			if s, err := n.Status(); err != nil || s.Role == "leader" || n.Get("/readyz", nil) == nil {
				return fmt.Errorf("%s still leads or is ready: %+v (error: %w)", n.Name, s, err)
			}
			return nil
		})
	}
}

func TestLeaderFaults(t *testing.T) {
	t.Parallel()
	p := newCluster(t).withRing()

	p.fault("the leader is killed", func() func() {
		old := p.nodes.Leader()
		at := time.Now()
		old.Kill()
		p.nodes.Without(old).Leader()
		checkWithin(t, "electing a leader", at, time.Now(), session+time.Second)
		return func() {
			p.joinAndLeave()
			old.Restart()
		}
	})

	p.fault("the leader is frozen past its session", func() func() {
		old := p.nodes.Leader()
		old.Freeze() // what agents send it from now on waits in its sockets
		return func() {
			next := p.nodes.Without(old).Leader()
			p.joinAndLeave()
			old.Thaw()
			p.waitFollower(old, next)
		}
	})

	p.fault("the leader is cut off from ZooKeeper and the other nodes, but not from agents", func() func() {
		old := p.nodes.Leader()
		cut := old.Host.Drop("tcp sport 2181")
		heal := old.Host.Cut(p.nodes.Without(old)[0].Host, p.nodes.Without(old)[1].Host)
		before, err := old.Status()
		if err != nil {
			t.Fatal(err)
		}
		return func() {
			next := p.nodes.Without(old).Leader()
			p.waitNoLeader(old)
			p.joinAndLeave()
			if after, err := old.Status(); err != nil || after.Revision != before.Revision {
				t.Errorf("the leader went from revision %d to %d while cut off (error: %v)", before.Revision, after.Revision, err)
			}
			cut.Remove()
			heal()
			p.waitFollower(old, next)
		}
	})

	outlastGrace()
	p.settled()
	p.checkStoreHoldsAll()
}

// joinAndLeave shows that the repository serves every agent now.
func (p *plant) joinAndLeave() {
	p.t.Helper()
	pub := p.agents[0].App(harness.Cyclone)
	w := pub.Writer(harness.Stream("visitor"))
	for _, agent := range p.agents[1:] {
		sub := agent.App(harness.Cyclone)
		pair{w, sub.Reader(w.QoS)}.flowing()
		sub.Stop()
	}
	pub.Stop()
}

func (p *plant) waitFollower(n, leader *harness.Node) {
	p.t.Helper()
	p.Eventually(func() error {
		if s, err := n.Status(); err != nil || s.Role != "follower" {
			return fmt.Errorf("%s does not follow: %+v (error: %w)", n.Name, s, err)
		}
		return nil
	})
	if p.nodes.Leader() != leader {
		p.t.Errorf("%s lost the leadership when %s returned", leader.Name, n.Name)
	}
}

// checkStoreHoldsAll restarts the nodes with the agents frozen, so that what they then hold comes from the store alone.
func (p *plant) checkStoreHoldsAll() {
	p.t.Helper()
	for _, a := range p.agents {
		a.Freeze()
	}
	for _, n := range p.nodes {
		n.Kill()
	}
	for _, n := range p.nodes {
		n.Restart()
	}
	p.nodes.WaitEqual(2*len(p.live), 2*len(p.live))
	for _, a := range p.agents {
		a.Thaw()
	}
	p.settled()
}

func TestZooKeeperFaults(t *testing.T) {
	t.Parallel()
	p := newCluster(t).withRing()
	first := 0
	for i := range 3 {
		if p.zk.Stat(i, "Mode") == "leader" {
			first = i
		}
	}
	p.fault("ZooKeeper's leader dies", func() func() {
		p.zk.Kill(first)
		return p.joinAndLeave
	})
	p.fault("ZooKeeper loses its quorum", func() func() {
		second := (first + 1) % 3
		p.zk.Kill(second)
		p.waitNoLeader(p.nodes...)
		return func() {
			outlastGrace()
			p.zk.Restart(first, second)
		}
	})
	p.fault("all of ZooKeeper restarts", func() func() {
		p.zk.Kill()
		return func() { p.zk.Restart() }
	})
	p.fault("ZooKeeper is wiped", func() func() {
		p.zk.Kill()
		return p.zk.Wipe
	})
	outlastGrace()
	p.settled()
	p.checkStoreHoldsAll()
}

func TestNodeRestartsAndHostCut(t *testing.T) {
	t.Parallel()
	p := newCluster(t).withRing()
	for _, n := range p.nodes {
		p.fault(n.Name+" restarts", func() func() {
			n.Stop()
			return n.Restart
		})
	}
	p.fault("all nodes restart", func() func() {
		for _, n := range p.nodes {
			n.Kill()
		}
		return func() {
			outlastGrace()
			for _, n := range p.nodes {
				n.Restart()
			}
		}
	})

	t.Log("a host is cut off past the grace period")
	island := p.Host("island")
	agent := island.Agent(p.nodes, "--bridge=false")
	out := newPair(agent.App(harness.FastDDS), p.agents[0].App(harness.Cyclone), "island/out").flowing()
	in := newPair(p.agents[1].App(harness.FastDDS), agent.App(harness.Cyclone), "island/in").flowing()
	p.nodes.WaitEqual(2*len(p.live)+4, 2*len(p.live)+4)
	at := time.Now()
	heal := island.Cut()
	for _, e := range []*harness.Endpoint{out.r, in.w} {
		if took := e.WaitPeers().Sub(at); took < grace {
			t.Errorf("%v was unmatched after %v, within the grace period", e, took)
		}
	}
	p.nodes.WaitEqual(2*len(p.live)+2, 2*len(p.live)+2)
	heal()
	out.flowing()
	in.flowing()
	p.nodes.WaitEqual(2*len(p.live)+4, 2*len(p.live)+4)
	for _, e := range []*harness.Endpoint{out.r, in.w} {
		if changes := e.Events("matched", "unmatched"); len(changes) != 3 {
			t.Errorf("%v should be matched, withdrawn and matched again, but saw %v", e, changes)
		}
	}
	for _, pair := range p.live {
		pair.checkUnbroken()
	}
}

func TestEmbeddedStoreIsWiped(t *testing.T) {
	t.Parallel()
	p := &plant{Network: harness.New(t), t: t}
	node := p.Host("node").Node("--grace", grace.String())
	p.nodes = harness.Cluster{node}
	p.addAgents(nil)
	p.withRing().fault("the store is wiped", func() func() {
		node.Kill()
		if err := os.RemoveAll(node.DataDir); err != nil {
			t.Fatal(err)
		}
		return node.Restart
	})
	outlastGrace()
	p.settled()
	p.checkStoreHoldsAll()
}
