//go:build linux

package e2e

import (
	"fmt"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// A script may publish as soon as it is matched, and exit. Its reader must have heard of it by then.
func TestStartingNodeIsNotMatchedAheadOfItsReader(t *testing.T) {
	t.Parallel()
	const tolerated = 20 * time.Millisecond // less than an agent waits for a starting node to go quiet
	s := newSite(t)
	q := harness.QoS{Topic: "rt/once", Undescribed: true}
	reader := s.start(s.b, rosConfig(harness.Cyclone, "/listener")).Reader(q)
	s.start(s.a, rosConfig(harness.Cyclone, "/resident")).WaitGraph("/listener", "/listener:reads:rt/once")
	// A busy machine can delay either side, so one start proves nothing.
	s.a.Eventually(func() error {
		for range 3 {
			writer := s.start(s.a, rosConfig(harness.Cyclone, "/once")).Writer(q)
			matched := writer.WaitPeers(reader)
			lead := reader.WaitPeers(writer).Sub(matched)
			writer.App.Stop()
			reader.WaitPeers()
			if lead > tolerated {
				return fmt.Errorf("the writer was matched %v before its reader", lead)
			}
		}
		return nil
	})
}
