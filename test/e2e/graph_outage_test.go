//go:build linux

package e2e

import (
	"regexp"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

// A node that is only in the graph is adopted later than a counterpart. It is still kept while it lives, and withdrawn when it dies.
func TestListedNodesAreAdoptedLast(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--bridge=false")
	node := func(h *harness.Host, name string) *harness.App {
		config := rosConfig(harness.Cyclone, name)
		config.Lease = shortLease
		return h.ManagedApp(config)
	}
	viewer, talker, late := node(s.b, "/viewer"), node(s.a, "/talker"), node(s.a, "/late")
	node(s.a, "/listed")
	victim := node(s.a, "/victim")
	p := newPair(talker, viewer, "rt/chatter").flowing()
	late.Writer(harness.Stream("rt/late"))
	living := []string{"/talker", "/talker:writes:rt/chatter", "/late", "/late:writes:rt/late", "/listed"}
	viewer.WaitGraph(append(living, "/victim")...)

	s.node.Kill()
	s.agentB.WaitMetric("ttir_agent_adopted 1")
	viewer.Reader(harness.QoS{Topic: "rt/late"})
	s.agentB.WaitMetric("ttir_agent_adopted 2")
	if status := s.b.MustRun(harness.Binary(t, "ttir-agent"), "status"); !strings.Contains(status, talker.GUID()) || !strings.Contains(status, late.GUID()) {
		t.Errorf("the counterparts are not the first to be adopted:\n%s", status)
	}

	s.agentA.Kill()
	victim.Kill()
	viewer.WaitGraph(living...)
	s.agentB.WaitMetric("ttir_agent_adopted 3")
	p.checkUnbroken()
}

func TestDrainedNodeReturnsWithItsNames(t *testing.T) {
	t.Parallel()
	for _, vendor := range harness.Vendors {
		t.Run(string(vendor), func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			here, there := s.a.ManagedApp(rosConfig(vendor, "/here")), s.b.ManagedApp(rosConfig(vendor, "/there"))
			here.WaitGraph("/there")
			there.WaitGraph("/here")
			id := regexp.MustCompile(`"id": *"([^"]+)"`).FindStringSubmatch(s.mustCLI(t, "drain", "--participant", here.GUID(), "--json"))[1]
			there.WaitGraph()
			s.mustCLI(t, "undrain", id)
			here.WaitGraph("/there")
			there.WaitGraph("/here")
		})
	}
}
