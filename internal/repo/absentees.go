package repo

import (
	"maps"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/layout"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// hearsayWait is how long other agents have to say that they hear one which the leader does not.
const hearsayWait = 12 * time.Second

// absentees keeps link locks from forgetting the readers of an agent that has lost only the
// repository. Its records expire, since other agents now have fresher ones from the fallback.
// But its readers run on, so the locks keep theirs for as long as any agent hears it.
type absentees struct {
	*env
	// until has the time when each silent agent is given up, unless it is heard again.
	until map[string]time.Time
	// forgetting is set while a task is queued.
	forgetting bool
}

func (t *absentees) hear(agent string) { t.until[agent] = t.now.Add(hearsayWait) }

func (t *absentees) heard(agent string) bool { return t.now.Before(t.until[agent]) }

// keep stores what the locks must remember of participants that are about to expire, and reports whether all fitted.
func (t *absentees) keep(p *plan, agent string, leaving []rtps.GUID) bool {
	var ops []store.Op
	// Even an agent that nobody hears may come back with a hold that it still enforces.
	for _, d := range p.routing.Locks().Outliving(agent) {
		ops = append(ops, store.Op{Path: routing.DrainPath(d.ID), Data: routing.EncodeDrain(d, p.now)})
	}
	if t.heard(agent) {
		if op, err := p.routing.Absent().Add(agent, leaving); err != nil {
			t.log.Warn().Str("agent", agent).Err(err).Msg("link locks will not protect the readers of an agent that is silent")
		} else if op.Path != "" {
			ops = append(ops, op)
		}
	}
	for _, op := range ops {
		if p.documents.Changes(op.Path) || !p.fits(2*layout.Cost(op)) {
			return false
		}
		p.documents.Put(op.Path, op.Data)
	}
	return true
}

// forget returns the task that deletes the absent users of an agent that is back or given up, or nil.
func (t *absentees) forget(r *replica) task {
	maps.DeleteFunc(t.until, func(agent string, _ time.Time) bool { return !t.heard(agent) })
	for _, agent := range r.routing.Absent().Agents() {
		over := func() bool { return r.isLive(agent) || !t.heard(agent) }
		if t.forgetting || !over() {
			continue
		}
		t.forgetting = true
		return func(p *plan) bool {
			at := routing.AbsentPath(agent)
			if p.documents.Changes(at) || !p.fits(layout.Cost(store.Op{Path: at})) {
				return false
			}
			if over() {
				p.documents.Delete(at)
			}
			t.forgetting = false
			return true
		}
	}
	return nil
}
