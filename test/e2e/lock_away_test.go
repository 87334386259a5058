//go:build linux

package e2e

import (
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestDrainingAnAgentThatIsAwayLetsAnUpgradeGoOn(t *testing.T) {
	t.Parallel()
	s := newLockSite(t, "event/B", "event/C")
	north, desk, laptop := s.agent("north"), s.agent("desk"), s.agent("laptop")
	d := startDetectors(north.App(harness.Cyclone), north.App(harness.Cyclone), desk.App(harness.Cyclone))
	laptop.App(harness.Cyclone).Reader(harness.QoS{Topic: "event/B"}).WaitData(d.b.w)
	id := s.drain("--topic", "event/B", "--ttl", "24h")

	laptop.Host.Cut()
	s.expect(0, "undrain", id)
	s.node.WaitCounts(3, 4)
	checkContains(t, s.expect(3, "drain", "--topic", "event/C"), `agent "laptop"`, "ttir drain --agent")
	s.drain("--agent", "laptop")
	s.drain("--topic", "event/C")
	d.b.flowing()
}

func TestAReleaseWaitsForAStockReaderAtTheProvidersAgent(t *testing.T) {
	t.Parallel()
	s := newLockSite(t, "event/B", "event/C")
	gateway, reader := s.agent("gateway"), s.Host("lan").App(harness.AppConfig{Vendor: harness.Cyclone})
	waitExternal(s.node, gateway, reader)
	north := s.agent("north")
	d := startDetectors(north.App(harness.Cyclone), gateway.App(harness.Cyclone), reader)
	id := s.drain("--topic", "event/B")
	d.b.r.WaitPeers()

	// The gateway has nothing to tell the reader, and so answers for it at once.
	loss, released := reader.Host.Drop("ip saddr "+north.Host.IP), time.Now()
	s.expect(0, "undrain", id)
	s.drain("--topic", "event/C")
	if waited := time.Since(released); waited < 2*time.Second {
		t.Errorf("the last provider was drained after %v, with no time for a lost introduction to be repeated", waited)
	}
	loss.Remove()
	d.b.flowing()
}
