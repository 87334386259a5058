//go:build linux

package harness

import (
	"fmt"
	"slices"

	"github.com/ttir-dds/ttir/internal/store/zktest"
)

// ZooKeeper starts an ensemble with one server on each host, and the tick that docs/deployment.md recommends.
func (n *Network) ZooKeeper(hosts ...*Host) *zktest.Ensemble {
	n.t.Helper()
	return n.LargeZooKeeper(0, hosts...)
}

// LargeZooKeeper is ZooKeeper with that many megabytes of heap for each server.
func (n *Network) LargeZooKeeper(heapMB int, hosts ...*Host) *zktest.Ensemble {
	n.t.Helper()
	options := zktest.Options{
		HeapMB: heapMB,
		Wrap:   func(i int, argv []string) []string { return hosts[i].Wrap(argv) },
		Config: []string{"tickTime=250"},
	}
	for _, h := range hosts {
		options.Hosts = append(options.Hosts, h.IP)
	}
	return zktest.Start(n.t, options)
}

// Hosts adds count hosts, named prefix1, prefix2 and so on.
func (n *Network) Hosts(prefix string, count int) []*Host {
	n.t.Helper()
	hosts := make([]*Host, count)
	for i := range hosts {
		hosts[i] = n.Host(fmt.Sprint(prefix, i+1))
	}
	return hosts
}

// Cluster is the nodes of one repository.
type Cluster []*Node

// Cluster starts a node on each host, on the given --zookeeper address, and waits until all are ready.
func (n *Network) Cluster(zookeeper string, hosts []*Host, flags ...string) Cluster {
	n.t.Helper()
	var c Cluster
	for _, h := range hosts {
		c = append(c, h.startNode(append([]string{"--zookeeper", zookeeper}, flags...)))
	}
	for _, node := range c {
		node.WaitReady()
	}
	return c
}

// Without is the cluster less one node.
func (c Cluster) Without(node *Node) Cluster {
	return slices.DeleteFunc(slices.Clone(c), func(n *Node) bool { return n == node })
}

// Leader waits until one of the nodes says that it leads.
func (c Cluster) Leader() (leader *Node) {
	c[0].t.Helper()
	c[0].Host.net.Eventually(func() error {
		for _, leader = range c {
			if s, err := leader.Status(); err == nil && s.Role == "leader" {
				return nil
			}
		}
		return fmt.Errorf("none of %d nodes leads", len(c))
	})
	return leader
}

// WaitEqual waits until the nodes are ready, exactly one leads, and all hold the same replica with the given counts.
func (c Cluster) WaitEqual(participants, endpoints int) {
	c[0].t.Helper()
	c[0].Host.net.Eventually(func() error {
		var all []Status
		leaders, equal := 0, true
		for _, n := range c {
			if err := n.Get("/readyz", nil); err != nil {
				return err
			}
			s, err := n.Status()
			if err != nil {
				return err
			}
			all = append(all, s)
			if s.Role == "leader" {
				leaders++
			}
			equal = equal && s.Digest != "" && s.Digest == all[0].Digest && s.Revision == all[0].Revision &&
				s.Participants == participants && s.Endpoints == endpoints
		}
		if leaders != 1 || !equal {
			return fmt.Errorf("want one leader and equal replicas of %d participants and %d endpoints, have %+v", participants, endpoints, all)
		}
		return nil
	})
}
