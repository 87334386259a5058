//go:build linux

package e2e

import (
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestDrainingAGatewayLeavesWhatItImports(t *testing.T) {
	t.Parallel()
	s := newLockSite(t, "msg/A")
	desk, stock := s.agent("desk"), s.Host("lan").App(harness.AppConfig{Vendor: harness.Cyclone})
	waitExternal(s.node, desk, stock)
	north := s.agent("north")
	sub := desk.App(harness.FastDDS)
	a, own := newPair(stock, sub, "msg/A").flowing(), newPair(north.App(harness.Cyclone), sub, "other").flowing()
	id := s.drain("--agent", "north")
	own.r.WaitPeers()

	t.Log("the gateway's post moves to the drained agent")
	heal := loseRepository(desk, s.node)
	waitExternal(s.node, north, stock)
	heal()
	s.waitStage("healthy", a.w)
	a.checkUnbroken()
	s.expect(0, "undrain", id)
	own.flowing()

	t.Log("an agent that is the gateway already may be drained")
	waitExternal(s.node, north, stock)
	s.drain("--agent", "north")
	own.r.WaitPeers()
	s.waitStage("healthy", a.w)
	a.checkUnbroken()
	newPair(stock, sub, "later").flowing()
}

func TestDrainingAnAgentHoldsItsHostsStockApplications(t *testing.T) {
	t.Parallel()
	for gateway, other := range map[string]string{"north": "desk", "desk": "north"} {
		t.Run("gateway_"+gateway, func(t *testing.T) {
			t.Parallel()
			s := newLockSite(t, "event/B", "event/C")
			agents := map[string]*harness.Agent{gateway: s.agent(gateway)}
			waitGateway([]*harness.Agent{agents[gateway]})
			agents[other] = s.agent(other)
			north, sub := agents["north"], agents["desk"].App(harness.FastDDS)
			stock := north.Host.App(harness.AppConfig{Vendor: harness.Cyclone})
			b, own := newPair(stock, sub, "event/B").flowing(), newPair(north.App(harness.Cyclone), sub, "other").flowing()
			waitExternal(s.node, agents[gateway], stock)
			s.waitStage("healthy", b.w)
			checkContains(t, s.expect(3, "drain", "--agent", "north"), "detection")

			c := newPair(s.agent("south").App(harness.Cyclone), sub, "event/C").flowing()
			id := s.drain("--agent", "north")
			own.r.WaitPeers()
			b.r.WaitPeers()
			s.waitStage("degraded", c.w)
			s.checkReason(b.w, "held")
			s.expect(3, "drain", "--agent", "south")
			c.checkUnbroken()
			s.expect(0, "undrain", id)
			b.flowing()
			s.waitStage("healthy", b.w, c.w)

			t.Log("a host with only stock applications")
			own.w.App.Stop()
			s.node.WaitCounts(3, 5)
			s.drain("--agent", "north")
			b.r.WaitPeers()
		})
	}
}
