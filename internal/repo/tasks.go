package repo

import (
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
)

// task adds its work to a plan. It returns false if some is left for the next batch.
type task func(*plan) (done bool)

// tasks is the leader's work that waits for a batch, in order.
type tasks struct {
	// queue is bounded: a session has one task under way, an agent one expiry, and the arbiter one step.
	queue []task
	// deciding is set between the batches of one decision, which no other may separate.
	deciding bool
}

// add queues the tasks that are not nil.
func (q *tasks) add(list ...task) {
	for _, t := range list {
		if t != nil {
			q.queue = append(q.queue, t)
		}
	}
}

func (q *tasks) empty() bool { return len(q.queue) == 0 }

// fill runs tasks until the plan takes no more.
func (q *tasks) fill(p *plan) {
	q.deciding = false
	for len(q.queue) > 0 && !p.closed && q.queue[0](p) {
		q.queue[0] = nil
		q.queue = q.queue[1:]
	}
}

// repairTask deletes damaged records. Their triples are left for the indexer to find.
func repairTask(repairs []store.Op) task {
	return func(p *plan) bool {
		for ; len(repairs) > 0; repairs = repairs[1:] {
			p.repair = true
			p.documents.Put(routing.RemountMarker, nil)
			if !p.tryAdd(repairs[0]) {
				return false
			}
		}
		return true
	}
}
