package dp

import (
	"runtime"
	"time"
)

// turnsBetweenYields is how much work the turns of one place do before all else that is ready has run.
// It is Go's own time slice: with less, any busy goroutine would get more time than all the turns together.
const turnsBetweenYields = 10 * time.Millisecond

// Turns admits a few goroutines at a time to work that thousands may want to do at once. If all of them
// began, the heartbeats would wait behind them for a processor, and streams would end for their silence.
type Turns struct {
	// free has, for each place, the work since it last yielded.
	free chan time.Duration
}

// NewTurns returns turns for that many at a time.
func NewTurns(places int) Turns {
	t := Turns{make(chan time.Duration, places)}
	for range places {
		t.free <- 0
	}
	return t
}

// Take runs f when its turn comes.
func (t Turns) Take(f func()) {
	worked := <-t.free
	// Go runs a goroutine that was handed something ahead of those that the network woke.
	if worked > turnsBetweenYields {
		runtime.Gosched()
		worked = 0
	}
	began := time.Now()
	defer func() { t.free <- worked + time.Since(began) }()
	f()
}
