package repo

import (
	"time"

	"github.com/ttir-dds/ttir/internal/repo/layout"
)

const (
	// A rush is a batch with so many endpoints that come or go, while so many agents have updates.
	rushEndpoints, rushAgents = 16, 2
	// In a rush the store rests for restFactor times as long as it took, and at most for maxRest.
	restFactor, maxRest = 3, 250 * time.Millisecond
)

// restAfter returns how long to let updates gather after a commit that took so long, with so many tasks waiting.
// Each commit costs every server, node and agent about the same however little it has. So when a
// crowd starts, fewer and larger ones leave the processors to the applications. A full batch gains nothing.
func restAfter(p *plan, waiting int, took time.Duration) time.Duration {
	if len(p.reindexed) < rushEndpoints || len(p.touchedBy)+waiting < rushAgents || p.bytes() > layout.BatchBytes/2 {
		return 0
	}
	return min(restFactor*took, maxRest)
}
