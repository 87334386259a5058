package dp

import (
	"runtime"
	"time"
)

// turnsBetweenYields is how long one turn may follow another before all else that is ready has run.
const turnsBetweenYields = 3 * time.Millisecond

// Turns admits a few goroutines at a time to work that thousands may want to do at once. If all of them
// began, the heartbeats would wait behind them for a processor, and streams would end for their silence.
type Turns struct {
	// free has, for each place, when its holder last yielded.
	free chan time.Time
}

// NewTurns returns turns for that many at a time.
func NewTurns(places int) Turns {
	t := Turns{make(chan time.Time, places)}
	for range places {
		t.free <- time.Now()
	}
	return t
}

// Take runs f when its turn comes.
func (t Turns) Take(f func()) {
	yielded := <-t.free
	defer func() { t.free <- yielded }()
	// Go runs a goroutine that was handed something ahead of those that the network woke.
	if time.Since(yielded) > turnsBetweenYields {
		runtime.Gosched()
		yielded = time.Now()
	}
	f()
}
