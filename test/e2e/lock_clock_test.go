//go:build linux

package e2e

import (
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestAWrongClockEndsNoDrain(t *testing.T) {
	t.Parallel()
	const skew = 11 * time.Minute // more than a drain lasts
	s := newLockSite(t, "event/B", "event/C")
	if !s.node.Host.Skew(skew) { // from its next start
		t.Skip("these binaries cannot be given a clock of their own")
	}
	north, desk := s.agent("north"), s.agent("desk")
	d := startDetectors(desk.App(harness.Cyclone), north.App(harness.FastDDS), desk.App(harness.FastDDS))
	id := s.drain("--topic", "event/B")
	d.b.r.WaitPeers()
	checkHeld := func() {
		t.Helper()
		s.waitStage("degraded", d.c.w)
		checkContains(t, s.expect(3, "drain", "--topic", "event/C"), id)
		if matches := d.b.r.Events("matched"); len(matches) != 1 {
			t.Errorf("the reader was matched with the drained provider again: %v", matches)
		}
	}

	t.Log("the only node restarts with its clock ahead")
	s.node.Kill()
	s.node.Restart()
	s.waitOutput(`the clock of agent "desk"`, "status")
	s.waitOutput("clock", "audit")
	checkHeld()

	t.Log("the reader's agent restarts with its clock ahead, and has no repository to correct it")
	heal := loseRepository(desk, s.node)
	desk.Kill()
	desk.Host.Skew(2 * skew)
	desk.Restart()
	newPair(d.b.w.App, d.b.r.App, "other").flowing()
	heal()
	checkHeld()

	s.expect(0, "undrain", id)
	d.b.flowing()
	d.c.checkUnbroken()
}
