package repo

import (
	"time"

	"github.com/ttir-dds/ttir/internal/repo/layout"
)

const (
	// A rush is a batch with so many endpoints that come or go, while so many agents have updates.
	rushEndpoints, rushAgents = 16, 2
	// In a rush the store rests for restFactor times as long as it took, and at most for maxRest.
	restFactor, maxRest = 3, 300 * time.Millisecond
	// A rush that has gone on for longRush, with no gap as long, doubles the factor. It adds little to so long a wait.
	longRush = time.Second
)

// pace decides how long updates gather between commits. Each commit costs every server, node and agent about the same
// however little it has. So when a crowd starts, fewer and larger ones leave the processors to the applications.
type pace struct {
	// The first and the latest batch of the last rush.
	began, last time.Time
}

// restAfter takes a commit that took so long, with so many tasks waiting. After a full batch a rest gains nothing.
func (r *pace) restAfter(now time.Time, p *plan, waiting int, took time.Duration) time.Duration {
	if len(p.reindexed) < rushEndpoints || len(p.touchedBy)+waiting < rushAgents || p.bytes() > layout.BatchBytes/2 {
		return 0
	}
	if now.Sub(r.last) >= longRush {
		r.began = now
	}
	r.last = now
	rest := restFactor * took
	if now.Sub(r.began) >= longRush {
		rest *= 2
	}
	return min(rest, maxRest)
}
