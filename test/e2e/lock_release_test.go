//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestAMissedReleaseKeepsTheOtherProvider(t *testing.T) {
	t.Parallel()
	for _, bridge := range []string{"--bridge=true", "--bridge=false"} {
		t.Run(bridge[2:], func(t *testing.T) {
			t.Parallel()
			s := newLockSite(t, "event/B", "event/C")
			north, south, desk := s.agent("north", bridge), s.agent("south", bridge), s.agent("desk", bridge)
			d := startDetectors(north.App(harness.Cyclone), south.App(harness.FastDDS), desk.App(harness.Cyclone))
			start := time.Now()
			b := s.drain("--topic", "event/B")
			d.b.r.WaitPeers()

			heal := loseRepository(desk, s.node)
			s.expect(0, "undrain", b)
			s.checkAwaits("desk", d.b.r, "--topic", "event/C")
			s.checkReason(d.b.w, "not counted", "desk")

			t.Log("the silent agent outlasts its grace period, and still enforces the hold")
			outlastGrace()
			s.checkAwaits("desk", d.b.r, "--topic", "event/C")
			d.c.checkUnbroken()

			heal()
			s.drain("--topic", "event/C")
			stopped := time.Now()
			d.c.w.App.Stop()
			d.b.flowing()
			end := time.Now()
			checkAlwaysServed(t, d.b.r.App, span{start, end}, append(d.b.served(end), d.c.served(stopped)...))
		})
	}
}

func TestAProviderThatAReaderWasNeverShownDoesNotCount(t *testing.T) {
	t.Parallel()
	s := newLockSite(t, "event/B", "event/C")
	north, desk := s.agent("north", "--bridge=false"), s.agent("desk", "--bridge=false")
	sub := desk.App(harness.Cyclone)
	c := newPair(north.App(harness.FastDDS), sub, "event/C").flowing()
	reader := sub.Reader(harness.QoS{Topic: "event/B"})
	s.node.WaitCounts(2, 3)

	heal := loseRepository(desk, s.node)
	b := pair{north.App(harness.Cyclone).Writer(harness.Stream("event/B")), reader}
	s.node.WaitCounts(3, 4)
	s.checkAwaits("desk", reader, "--topic", "event/C")
	c.checkUnbroken()

	heal()
	s.drain("--topic", "event/C")
	b.flowing()
}

// checkAwaits waits until a drain is refused for an agent's sake. It must never be granted.
func (s *lockSite) checkAwaits(agent string, reader *harness.Endpoint, selector ...string) {
	s.t.Helper()
	s.Eventually(func() error {
		output, code := s.node.CLI(append([]string{"drain", "--wait", "2s"}, selector...)...)
		if code == 0 {
			s.t.Fatalf("%s was drained while %v is matched with %v:\n%s", selector, reader, reader.Peers(), output)
		}
		if code != 3 || !strings.Contains(output, agent) {
			return fmt.Errorf("want a refusal that names the agent %s, got the exit code %d:\n%s", agent, code, output)
		}
		return nil
	})
}
