package arbiter

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Confirm takes an agent's answers to probes: its word that those participants are alive.
// Only those that the state asks of that agent count.
func (a *Arbiter) Confirm(state *routing.State, agent string, probes []dp.Probe) {
	if len(probes) == 0 {
		return
	}
	for _, asked := range state.RulesFor(agent).Probes {
		if slices.Contains(probes, asked) {
			a.confirmed[asked], a.due = true, true
		}
	}
}

// review returns the probations that have changed, as they are now.
func (a *Arbiter) review(f Facts) []linklock.Probation {
	locks := f.State.Locks()
	changed := locks.Review(func(drain string, prefix rtps.GUIDPrefix) bool {
		return a.confirmed[dp.Probe{Prefix: prefix, Token: drain}]
	})
	if len(changed) > 0 {
		return changed
	}
	return locks.Lapsed(f.Now, f.MayRun)
}

// maxProbationBytes is the most that one probation takes of a batch.
const maxProbationBytes = 512 << 10

func (a *Arbiter) shortenProbations(t *turn, changed []linklock.Probation) {
	written := map[string]bool{}
	for _, rest := range changed {
		if t.Writes.Fits(maxProbationBytes) {
			t.Writes.PutProbation(rest, t.Now)
			written[rest.Drain] = true
		}
	}
	// Answers that come while the batch is committed have yet to be acted on.
	used := slices.DeleteFunc(slices.Collect(maps.Keys(a.confirmed)), func(probe dp.Probe) bool {
		return !written[probe.Token] && t.State.Has(routing.ProbationPath(probe.Token))
	})
	t.onCommit = func(time.Time) {
		for _, probe := range used {
			delete(a.confirmed, probe)
		}
	}
}

// RestartProbation returns the probation of a restarted agent's providers, which may have
// died with it. It must be stored before the agent's new session counts.
func RestartProbation(state *routing.State, agent string, incarnation uint64) linklock.Probation {
	probation := linklock.Probation{Drain: fmt.Sprintf("restart-%016x", incarnation), Hold: topictree.Hold{Agents: []string{agent}}}
	for participant := range state.Tree().ParticipantsOf(agent) {
		for e := range state.Tree().EndpointsOf(participant.Prefix) {
			if len(state.Locks().StagesOf(participant, e)) > 0 {
				probation.Participants = append(probation.Participants, participant.Prefix)
				if participant.External {
					probation.Hold.Participants = append(probation.Hold.Participants, participant.Prefix)
				}
				break
			}
		}
	}
	slices.SortFunc(probation.Participants, rtps.GUIDPrefix.Compare)
	slices.SortFunc(probation.Hold.Participants, rtps.GUIDPrefix.Compare)
	return probation
}
