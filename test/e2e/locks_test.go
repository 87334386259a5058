//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

const alarmRoute = `{"name": "alarm", "stages": [
	{"name": "lock1", "topics": ["msg/A"]},
	{"name": "lock2", "topics": ["event/B", "event/C"]},
	{"name": "lock3", "topics": ["alarm/D"]}]}`

// alarmPlant runs the alarm route with one provider and one reader of each topic. B's provider has agent 1 to itself.
type alarmPlant struct {
	*plant
	a, b, c, d pair
}

func newAlarmPlant(t *testing.T, agentFlags ...string) *alarmPlant {
	t.Helper()
	p := &alarmPlant{plant: newCluster(t, agentFlags...)}
	if status, body, err := p.nodes[0].Request(http.MethodPut, "/v1/routes/alarm", alarmRoute); err != nil || status >= 300 {
		t.Fatalf("storing the route: %d %s %v", status, body, err)
	}
	start := func(from, to int, v harness.Vendor, topic string) pair {
		return newPair(p.agents[from].App(v), p.agents[to].App(harness.FastDDS), topic).flowing()
	}
	p.a, p.b = start(0, 2, harness.Cyclone, "msg/A"), start(1, 0, harness.Cyclone, "event/B")
	p.c, p.d = start(2, 2, harness.FastDDS, "event/C"), start(2, 0, harness.FastDDS, "alarm/D")
	p.nodes.WaitEqual(8, 8)
	p.waitGrantable(p.nodes[0], "event/B")
	return p
}

// verdict is the answer to a drain request. The status is 0 if there was none.
type verdict struct {
	status   int
	body     string
	ID       string
	Blockers []struct {
		Route, Stage   string
		Min, Remaining int
	}
}

func drain(n *harness.Node, dryRun bool, topics ...string) (v verdict) {
	list, _ := json.Marshal(topics) // strings always marshal
	request := fmt.Sprintf(`{"topics": %s, "dry_run": %v}`, list, dryRun)
	var err error
	if v.status, v.body, err = n.Request(http.MethodPost, "/v1/drains", request); err == nil {
		err = json.Unmarshal([]byte(v.body), &v)
	}
	if err != nil {
		return verdict{body: err.Error()}
	}
	return v
}

func (p *alarmPlant) waitGrantable(n *harness.Node, topic string) {
	p.t.Helper()
	p.Eventually(func() error {
		if v := drain(n, true, topic); v.status != http.StatusOK {
			return fmt.Errorf("a dry run on %s gets %d %s", topic, v.status, v.body)
		}
		return nil
	})
}

func (p *alarmPlant) checkBlocked(v verdict, stage string) {
	p.t.Helper()
	if v.status != http.StatusConflict || fmt.Sprint(v.Blockers) != "[{alarm "+stage+" 1 0}]" {
		p.t.Fatalf("want a refusal by %s, got %d %s", stage, v.status, v.body)
	}
}

func (p *alarmPlant) checkGranted(v verdict) verdict {
	p.t.Helper()
	if v.status != http.StatusCreated {
		p.t.Fatalf("want a grant, got %d %s", v.status, v.body)
	}
	return v
}

func (p *alarmPlant) checkCLI(n *harness.Node, want int, args ...string) string {
	p.t.Helper()
	output, code := n.CLI(args...)
	if code != want {
		p.t.Fatalf("ttir %q exited with %d, want %d:\n%s", args, code, want, output)
	}
	return output
}

func (p *alarmPlant) waitRoute(state string) {
	p.t.Helper()
	for _, n := range p.nodes {
		p.Eventually(func() error {
			var route struct{ State string }
			if err := n.Get("/v1/routes/alarm", &route); err != nil || route.State != state {
				return fmt.Errorf("on %s the route is %q, want %q (error: %w)", n.Name, route.State, state, err)
			}
			return nil
		})
	}
}

func TestAlarmRoute(t *testing.T) {
	t.Parallel()
	// With the bridge, which must not bring a drained endpoint back by another way.
	p := newAlarmPlant(t, "--bridge=true")
	n := p.nodes
	p.waitRoute("healthy")
	p.checkBlocked(drain(n[0], false, "msg/A"), "lock1")
	checkContains(t, p.checkCLI(n[1], 3, "drain", "--topic", "alarm/D"), "alarm", "lock3")
	p.checkBlocked(drain(n[2], false, "event/B", "event/C"), "lock2")
	p.b.checkUnbroken()

	b := p.checkGranted(drain(n[1], false, "event/B"))
	p.b.r.WaitPeers()
	p.b.w.WaitPeers()
	p.waitRoute("degraded")
	p.checkBlocked(drain(n[2], false, "event/C"), "lock2")
	p.c.checkUnbroken()
	p.checkCLI(n[0], 0, "undrain", b.ID)
	p.b.flowing()
	p.waitRoute("healthy")

	t.Log("a drain also parts a pair on one host")
	p.waitGrantable(n[0], "event/C")
	c := p.checkGranted(drain(n[0], false, "event/C"))
	p.c.r.WaitPeers()
	p.checkCLI(n[2], 0, "undrain", c.ID)
	p.c.flowing()

	t.Log("the provider of A may go once a second one runs")
	first := []string{"drain", "--participant", p.a.w.App.GUID()}
	p.checkCLI(n[0], 3, first...)
	second := p.agents[1].App(harness.FastDDS).Writer(p.a.w.QoS)
	p.a.r.WaitPeers(p.a.w, second)
	p.checkCLI(n[0], 0, first...)
	p.a.r.WaitPeers(second)
	p.a.r.WaitData(second)

	p.d.checkUnbroken()
	p.d.w.App.Stop()
	p.waitRoute("broken")
}

func TestNothingIsGrantedOnStaleKnowledge(t *testing.T) {
	t.Parallel()
	p := newAlarmPlant(t)

	t.Log("with no leader")
	p.zk.Kill(0, 1)
	p.waitNoLeader(p.nodes...)
	for _, n := range p.nodes {
		if v := drain(n, false, "event/C"); v.status != http.StatusServiceUnavailable {
			t.Fatalf("with no leader, %s answers %d %s", n.Name, v.status, v.body)
		}
	}
	p.zk.Restart(0, 1)
	p.nodes.WaitEqual(8, 8)
	p.waitGrantable(p.nodes[0], "event/C")

	t.Log("after a failover, with B stored but not confirmed")
	old := p.nodes.Leader()
	old.Freeze()
	p.agents[1].Freeze()
	old.Kill()
	rest := p.nodes.Without(old)
	p.Eventually(func() error {
		if v := drain(rest[0], false, "event/C"); v.status < http.StatusBadRequest && v.status != 0 {
			t.Fatalf("C was drained although nothing has confirmed B: %s", v.body)
		}
		// C's provider is confirmed once B could go. A further refusal is then for B's sake alone.
		if v := drain(rest[1], true, "event/B"); v.status != http.StatusOK {
			return fmt.Errorf("C's provider is not confirmed: %d %s", v.status, v.body)
		}
		return nil
	})
	p.checkBlocked(drain(rest[0], false, "event/C"), "lock2")
	p.agents[1].Thaw()
	p.waitGrantable(rest[0], "event/C")

	t.Log("with B's agent silent, but within its grace period")
	p.agents[1].Freeze()
	p.Eventually(func() error {
		if v := drain(rest[0], true, "event/C"); v.status != http.StatusConflict {
			return fmt.Errorf("a silent agent's provider still counts: %d %s", v.status, v.body)
		}
		return nil
	})
	p.checkBlocked(drain(rest[1], false, "event/C"), "lock2")
	rest.WaitEqual(8, 8)
	p.agents[1].Thaw()
	p.waitGrantable(rest[0], "event/C")
	p.c.checkUnbroken()
}

func TestRollingUpgradeScript(t *testing.T) {
	t.Parallel()
	harness.New(t) // for its prerequisites
	harness.Binary(t, "ttir-agent")
	env := []string{"TTIR_TEST_BIN=" + filepath.Dir(harness.Binary(t, "ttir"))}
	checkContains(t, runOutside(t, harness.Root(t), env, "scripts/rolling-upgrade.sh"), "the reader always had one")
}
