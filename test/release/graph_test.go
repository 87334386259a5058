//go:build linux

package release

import (
	"fmt"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

// The release gives a ROS 2 node the names of all others, and no endpoint that it does not match.
func TestNodeNamesCrossBetweenReleases(t *testing.T) {
	for _, vendor := range harness.Vendors {
		t.Run(string(vendor), func(t *testing.T) {
			s := newSite(t)
			repo := s.host("node", s.old).Node()
			var agents []*harness.Agent
			for i, b := range []build{s.old, s.today, s.today} {
				agents = append(agents, s.host(fmt.Sprint("host", i), b).Agent(harness.Cluster{repo}))
			}
			var nodes []*harness.App
			for _, a := range agents {
				nodes = append(nodes, a.Host.ManagedApp(harness.AppConfig{Vendor: vendor, RMW: harness.Humble, Nodes: []string{"/first"}}))
			}
			rename := func(name string) {
				t.Helper()
				for _, n := range nodes {
					must(t, n.Do("nodes names="+name))
				}
				for _, n := range nodes {
					n.WaitGraph(name, name)
				}
			}
			rename("/with_the_old_node")
			s.upgradeNode(repo)
			rename("/with_the_new_node")
			s.upgradeAgent(agents[0])
			rename("/with_new_agents")

			nodes[1].Writer(harness.QoS{Topic: "rt/unread"})
			nodes[0].WaitGraph("/with_new_agents", "/with_new_agents", "/with_new_agents:writes:rt/unread")
		})
	}
	t.Parallel()
}
