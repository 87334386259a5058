package dp

import (
	"runtime"
	"sync"
	"time"
)

// workBetweenYields is how long turns may follow each other before all else that is ready has run.
// It is Go's own time slice: with less, any busy goroutine would get more time than all the turns together.
const workBetweenYields = 10 * time.Millisecond

// Turns admits one goroutine at a time to work that thousands may want to do at once. If all of them began,
// the heartbeats would wait behind them for a processor, and streams would end for their silence.
// The zero value is ready.
type Turns struct {
	// A mutex runs a long waiter at once. With a channel, each turn could wait for all else that is ready.
	mu     sync.Mutex
	worked time.Duration
}

// Take runs f when its turn comes.
func (t *Turns) Take(f func()) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.worked > workBetweenYields {
		runtime.Gosched()
		t.worked = 0
	}
	began := time.Now()
	f()
	t.worked += time.Since(began)
}
