//go:build linux

package harness_test

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestSkewMovesTheWallClock(t *testing.T) {
	t.Parallel()
	const skew = -3 * time.Hour
	h := harness.New(t).Host("late")
	if !h.Skew(skew) {
		t.Skip("these binaries cannot be given a clock of their own")
	}
	node := h.Node()
	for _, p := range []*harness.Process{node.Process, h.Agent(harness.Cluster{node}).Process} {
		var entry struct{ Time time.Time }
		p.WaitLog("\n")
		line, _, _ := strings.Cut(p.Log(), "\n")
		if err := json.Unmarshal([]byte(line), &entry); err != nil || (time.Until(entry.Time)-skew).Abs() > time.Hour/4 {
			t.Errorf("%s logs %s (%v), want a time %v from now", p.Name, line, err, skew)
		}
	}
}
