//go:build linux

package e2e

import (
	"net/http"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestAPolicyCannotCutARoute(t *testing.T) {
	t.Parallel()
	s := newLockSite(t, "msg/A")
	north, desk := s.agent("north"), s.agent("desk")
	a := newPair(north.App(harness.Cyclone), desk.App(harness.FastDDS), "msg/A").flowing()
	s.waitStage("healthy", a.w)

	checkContains(t, s.expect(3, "policy", "set", "msg", "host"), "alarm", "detection", "--override")
	s.expect(3, "policy", "set", "msg", "host", "--dry-run")
	s.expect(3, "policy", "set", "msg/A", "related")
	if status, body, err := s.node.Request(http.MethodPatch, "/v1/policies", `{"set": [{"branch": "msg", "scope": "host"}]}`); status != http.StatusConflict {
		t.Fatalf("REST answers %d %s %v", status, body, err)
	}
	s.expect(0, "policy", "set", "other", "host", "--dry-run")
	s.expect(0, "policy", "set", "msg", "host", "--dry-run", "--override")
	checkContains(t, s.expect(0, "policy", "list"), "No policies")

	t.Log("a deeper policy shields the topic, so its deletion would cut the route")
	s.expect(0, "policy", "set", "msg/A", "global")
	s.expect(0, "policy", "set", "msg", "host")
	s.expect(3, "policy", "delete", "msg/A", "--dry-run")
	s.expect(3, "policy", "delete", "msg/A")
	a.checkUnbroken()

	t.Log("an override parts the pair, and the route says so")
	s.expect(0, "policy", "delete", "msg/A", "--override")
	a.r.WaitPeers()
	s.waitStage("broken")
	s.checkReason(a.w, "not counted", "policy")
	s.expect(0, "policy", "delete", "msg")
	a.flowing()
	s.waitStage("healthy", a.w)
}

func TestAProviderThatAPolicyWithholdsDoesNotCount(t *testing.T) {
	t.Parallel()
	s := newLockSite(t, "event/B", "event/C")
	north, desk := s.agent("north"), s.agent("desk")
	d := startDetectors(north.App(harness.Cyclone), north.App(harness.FastDDS), desk.App(harness.FastDDS))
	s.waitStage("healthy", d.b.w, d.c.w)

	s.expect(0, "policy", "set", "event/C", "host")
	d.c.r.WaitPeers()
	s.expect(3, "drain", "--topic", "event/B")
	s.waitStage("healthy", d.b.w)
	s.checkReason(d.c.w, "not counted", "policy")
	d.b.checkUnbroken()

	t.Log("a drain has spent the spare provider, so a policy cannot")
	s.expect(0, "policy", "delete", "event/C")
	s.drain("--topic", "event/B")
	d.b.r.WaitPeers()
	s.expect(3, "policy", "set", "event/C", "host")
	d.c.flowing()
}
