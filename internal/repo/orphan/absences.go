// Package orphan keeps a silent agent from unmatching its applications. An orphan is a managed
// participant whose agent is silent. The agents of its counterparts are told so, ask it
// themselves whether it lives, and adopt it if it does.
//
// Every node has Absences and Departures, every session Marks, and the leader Adoptions.
// None of it is stored.
package orphan

import (
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// patience lets an agent reconnect or restart with nobody adopted.
	patience = 1500 * time.Millisecond
	// failoverPatience lets the agents of a lost node or leader find another.
	failoverPatience = 4 * time.Second
	// crowd is the fewest absent agents for which that time is stretched.
	crowd = 100
)

// Absences follows the agents that the leader does not count as live. The zero value is ready.
type Absences struct {
	byAgent map[string]*absence
	// calm is set once the agents have had their time to return from a failover.
	calm bool
	// failover is the latest, and returned is when an agent that was lost in it last came back.
	failover, returned time.Time
	// spared is the end of the time for adopting, if calm came late.
	spared time.Time
}

type absence struct {
	since time.Time
	// silent is false while the agent resynchronises.
	silent bool
	// long is set once its participants are orphans, which they stay until it is live.
	long bool
}

// Note takes the leader's word on an agent.
func (t *Absences) Note(p *ttirv1.Presence, now time.Time) {
	agent, state := p.GetAgent(), p.GetState()
	if state == ttirv1.Presence_STATE_LIVE || state == ttirv1.Presence_STATE_UNSPECIFIED {
		if a := t.byAgent[agent]; a != nil && state == ttirv1.Presence_STATE_LIVE && !t.calm && !a.since.After(t.failover) {
			t.returned = now
		}
		delete(t.byAgent, agent)
		return
	}
	if t.byAgent == nil {
		t.byAgent = map[string]*absence{}
	}
	if t.byAgent[agent] == nil {
		t.byAgent[agent] = &absence{since: now}
	}
	t.byAgent[agent].silent = state == ttirv1.Presence_STATE_SILENT
}

// Reset forgets all that the last leader said.
func (t *Absences) Reset() { *t = Absences{} }

// Tick reports whether there may be more orphans than before. failover is when a node or
// the leader was last lost. Most of a short grace period is left for adopting them.
func (t *Absences) Tick(now, failover time.Time, grace time.Duration) (more bool) {
	wasCalm, wait := t.calm, min(failoverPatience, grace/2)
	t.failover, t.calm = failover, now.Sub(failover) >= wait
	// Thousands of agents take longer to return. While they still do, the others are likely just behind.
	returning := !wasCalm && now.Sub(t.returned) < wait/2 && len(t.byAgent) >= crowd
	if t.calm && (returning || t.syncing() >= crowd) {
		t.calm, t.spared = wasCalm, now.Add(grace-wait)
	}
	if !t.calm {
		return false
	}
	more = !wasCalm
	for _, a := range t.byAgent {
		if a.silent && !a.long && now.Sub(a.since) >= min(patience, grace/4) {
			a.long, more = true, true
		}
	}
	return more
}

func (t *Absences) syncing() (agents int) {
	for _, a := range t.byAgent {
		if !a.silent {
			agents++
		}
	}
	return agents
}

// Spares reports whether no silent agent may expire yet, because a crowd's return has put off the time for adopting.
func (t *Absences) Spares(now time.Time) bool { return now.Before(t.spared) }

// IsOrphan reports whether a participant is an orphan.
func (t *Absences) IsOrphan(p topictree.Participant) bool {
	a := t.byAgent[p.Agent]
	return a != nil && a.long && dp.CanBeOrphan(p)
}

// Mute reports whether an agent has been silent for so long that no commit can be its word.
func (t *Absences) Mute(agent string) bool {
	a := t.byAgent[agent]
	return a != nil && a.long && a.silent
}

// Count returns how many of a tree's participants are orphans.
func (t *Absences) Count(tree *topictree.Tree) (orphans int) {
	for agent := range t.byAgent {
		for p := range tree.ParticipantsOf(agent) {
			if t.IsOrphan(p) {
				orphans++
			}
		}
	}
	return orphans
}
