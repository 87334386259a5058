package arbiter

import (
	"fmt"
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// Witness takes the ends that an agent or a node knows for drains, and prolongs those that a wrong
// clock would end early. It reports whether all fitted in the batch, of which fits knows.
// The batch must be committed before that agent is sent its rules.
func (a *Arbiter) Witness(state *routing.State, writes *routing.Draft, fits func(int) bool, who string, ends dp.Ends, now time.Time) bool {
	for _, d := range state.Dates().Contradicted(ends) {
		at, data := routing.DrainPath(d.ID), routing.EncodeDrain(d, now)
		if writes.Changes(at) {
			continue
		}
		if !fits(len(at) + len(data) + routeSlack) {
			return false
		}
		writes.Put(at, data)
		entry := auditOf("clock", "done", d.Request, d.Stages)
		entry.Caller, entry.Detail = "", fmt.Sprintf("%s knows the drain to last longer than the clocks say, so it is prolonged; check the nodes' clocks", who)
		a.log.Warn().Str("drain", d.ID).Msg(entry.Detail)
		a.note(entry)
	}
	return true
}

// inDoubt reports whether a drain seems to be over, though someone who knows better may be on the way.
func (f Facts) inDoubt(d linklock.Drain) bool {
	return !f.Now.Before(d.Expires) && (f.State.Recovery().Incomplete() || f.WitnessesAway && f.State.Dates().Undated(d.ID))
}

func (f Facts) firstExpired() (linklock.Drain, bool) {
	for _, d := range f.State.Locks().Drains() {
		if f.Now.Before(d.Expires) {
			break
		}
		if !f.inDoubt(d) {
			return d, true
		}
	}
	return linklock.Drain{}, false
}
