//go:build linux

package e2e

import (
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestAProviderThatNobodyCanUseDoesNotCount(t *testing.T) {
	forPairings(t, func(t *testing.T, writer, reader harness.Vendor) {
		s := newLockSite(t, "event/B", "event/C")
		north, desk := s.agent("north"), s.agent("desk")
		sub := desk.App(reader)
		b := newPair(north.App(writer), sub, "event/B").flowing()
		demanding := harness.Stream("event/C")
		demanding.Liveliness = harness.ManualByTopic
		c := pair{north.App(writer).Writer(harness.Stream("event/C")), sub.Reader(demanding)}
		c.r.WaitEvent("incompatible")
		s.node.WaitCounts(3, 4)

		checkContains(t, s.expect(3, "drain", "--topic", "event/B"), "detection", c.w.App.GUID())
		s.waitStage("healthy", b.w)
		s.checkReason(c.w, "not counted", "liveliness")
		b.checkUnbroken()

		t.Log("B may go once the reader has a provider of C that it can use")
		fit := pair{north.App(writer).Writer(demanding), c.r}.flowing()
		s.drain("--topic", "event/B")
		b.r.WaitPeers()
		s.waitStage("degraded", fit.w)
		s.expect(3, "drain", "--participant", fit.w.App.GUID())
		fit.checkUnbroken()
	})
}
