package rtps

import (
	"cmp"
	"time"
)

// Backoff is how long a state machine waits for an answer before it repeats
// itself: Min at first, then twice as long each time, up to Max. A short Min
// repairs a loss sooner but repeats needlessly on a slow link.
type Backoff struct {
	// Min is 20 ms if zero, and Max 2 s.
	Min, Max time.Duration
}

func (b Backoff) first() time.Duration { return cmp.Or(b.Min, 20*time.Millisecond) }

// retry is a timer with back-off. The zero value is stopped.
type retry struct {
	at   time.Time
	wait time.Duration
}

func (r *retry) due(now time.Time) bool { return !r.at.IsZero() && !now.Before(r.at) }

// arm sets the timer for longer than the last time, unless progress came between.
func (r *retry) arm(now time.Time, b Backoff) {
	r.wait = max(min(2*r.wait, cmp.Or(b.Max, 2*time.Second)), b.first())
	r.at = now.Add(r.wait)
}

// progress makes the next wait the shortest.
func (r *retry) progress() { r.wait = 0 }
