package repo

import (
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/routing"
)

// arbitration runs the arbiter's steps as the leader's tasks, each in a batch that is empty so far.
type arbitration struct {
	*arbiter.Arbiter
	tasks   *tasks
	indexer *indexer
	facts   func() arbiter.Facts
	answer  func(arbiter.Answer)
	// scheduled is set from when a step is queued until the replica has its writes.
	scheduled bool
}

func (a *arbitration) submit(from arbiter.Origin, data []byte, now time.Time) {
	if r, err := arbiter.DecodeRequest(data); err != nil {
		a.answer(arbiter.Answer{To: from, Outcome: arbiter.Failure(err)})
	} else {
		a.answerAll(a.Submit(from, r, now))
	}
}

// schedule queues a step, if one may find work.
func (a *arbitration) schedule() {
	if a.scheduled {
		return
	}
	answers, work := a.Poll(a.facts())
	a.answerAll(answers)
	if !work {
		return
	}
	a.scheduled = true
	a.tasks.add(func(p *plan) bool {
		if !p.empty() {
			return false
		}
		if step, found := a.Step(a.facts()); found && !a.adopt(p, step) {
			return false
		}
		p.closed = p.commits()
		p.onApplied = append(p.onApplied, func() { a.scheduled = false })
		return true
	})
}

// witness returns the task that weighs what an agent or a node knows of the drains' ends.
func (a *arbitration) witness(who string, ends dp.Ends) task {
	return func(p *plan) bool { return a.Witness(p.routing, &p.documents, p.fits, who, ends, p.now) }
}

// restore queues the writing back of a node's copy, after which the nodes in heard are not awaited.
// It calls done once the replica has the result.
func (a *arbitration) restore(held routing.Copy, heard []string, done func()) {
	restoration := a.Restore(held, heard)
	a.tasks.add(func(p *plan) bool {
		if !p.empty() || !a.adopt(p, restoration.Step(a.facts())) {
			return false
		}
		p.closed = true
		p.onApplied = append(p.onApplied, done)
		return true
	})
}

// adopt makes a step the plan's work, and reports whether no other must follow it.
func (a *arbitration) adopt(p *plan, step arbiter.Step) bool {
	p.documents, p.fence = step.Writes, step.Fence
	p.then(func() { a.answerAll(a.Committed(step, a.facts().Now)) })
	if r := step.Remount; r != nil {
		p.onApplied = append(p.onApplied, func() {
			a.indexer.remount(p.tree, r.Endpoints, p.now, func() { a.answerAll(r.Answers) })
		})
	}
	a.tasks.deciding = step.More
	return !step.More
}

func (a *arbitration) answerAll(answers []arbiter.Answer) {
	for _, answer := range answers {
		a.answer(answer)
	}
}
