//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestALaggingNodeRestoresNoWeakerRoute(t *testing.T) {
	t.Parallel()
	s := &lockSite{Network: harness.New(t), t: t}
	store := s.Host("zk")
	zk := s.ZooKeeper(store)
	nodes := s.Cluster(zk.Address(), s.Hosts("node", 3), "--grace", grace.String())
	leader := nodes.Leader()
	s.node = nodes.Without(leader)[0]
	current := nodes.Without(s.node)
	demand := func(providers int) {
		t.Helper()
		route := fmt.Sprintf(`{"stages": [{"name": "detection", "topics": ["event/B", "event/C"], "min": %d}]}`, providers)
		if status, body, err := leader.Request(http.MethodPut, "/v1/routes/alarm", route); err != nil || status >= http.StatusMultipleChoices {
			t.Fatalf("storing the route: %d %s %v", status, body, err)
		}
	}
	demand(1)
	north := s.agent("north")
	d := startDetectors(north.App(harness.Cyclone), north.App(harness.FastDDS), s.agent("desk").App(harness.Cyclone))
	nodes.WaitEqual(3, 4)

	t.Log("one node misses a change, and is then the first to reach the wiped store")
	rejoin := s.node.Host.Cut(current[0].Host, current[1].Host)
	demand(2)
	zk.Kill()
	reconnect := store.Cut(current[0].Host, current[1].Host)
	zk.Wipe()
	harness.Cluster{s.node}.Leader()
	s.node.WaitCounts(3, 4)
	s.waitOutput("minimum 1", "route", "show", "alarm")
	outlastGrace()
	s.Eventually(func() error {
		v := drain(s.node, false, "event/B")
		if v.status == http.StatusCreated {
			t.Fatalf("a drain was granted before the routes were back: %s", v.body)
		}
		if v.status != http.StatusServiceUnavailable || !strings.Contains(v.body, "recovering") {
			return fmt.Errorf("want only the missing nodes to stand in the way, got %d %s", v.status, v.body)
		}
		return nil
	})

	rejoin()
	reconnect()
	s.waitOutput("route alarm, stage detection: minimum 2", "drain", "--topic", "event/B")
	nodes.WaitEqual(3, 4)
	d.b.checkUnbroken()
}
