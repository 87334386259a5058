package dp

import (
	"sync"
	"sync/atomic"
	"time"
)

const (
	// gatherWait is how long a round gathers heartbeats. An answer still carries TCP's delayed acknowledgement.
	gatherWait = 5 * time.Millisecond
	// roundLimit is how long the rest of a round may wait behind a stream that takes nothing.
	roundLimit = 100 * time.Millisecond
)

// rounds sends the heartbeats of many streams from one goroutine. The zero value is ready.
type rounds struct {
	mu      sync.Mutex
	waiting []*sender
	timer   *time.Timer
}

// join neither waits nor, as a rule, allocates.
func (r *rounds) join(s *sender) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch r.waiting = append(r.waiting, s); {
	case r.timer == nil:
		r.timer = time.AfterFunc(gatherWait, r.run)
	case len(r.waiting) == 1:
		r.timer.Reset(gatherWait)
	}
}

func (r *rounds) run() {
	next := make([]*sender, 0, 128)
	r.mu.Lock()
	round := r.waiting
	r.waiting = next
	r.mu.Unlock()

	var taken atomic.Int64
	each := func(do func(*sender)) {
		for i := taken.Add(1); i <= int64(len(round)); i = taken.Add(1) {
			do(round[i-1])
		}
	}
	relief := time.AfterFunc(roundLimit, func() { each(func(s *sender) { go s.beat() }) })
	defer relief.Stop()
	each((*sender).beat)
}
