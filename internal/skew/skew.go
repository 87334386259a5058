// Package skew compares the wall clocks of two processes. It reads no clock itself.
package skew

import "time"

// Tolerance is the least difference that is reported. It is well over the delay of any message.
const Tolerance = 30 * time.Second

// Teller says when a process should tell its wall clock: at first, and after that was set.
type Teller struct {
	spoken bool
	told   time.Time
}

// Due reports whether Tell has news.
func (t *Teller) Due(now time.Time) bool {
	return !t.spoken || (now.Round(0).Sub(t.told.Round(0))-now.Sub(t.told)).Abs() > time.Second
}

// Tell returns the wall clock as it travels.
func (t *Teller) Tell(now time.Time) int64 {
	t.spoken, t.told = true, now
	return now.UnixMilli()
}

// Gauge follows another process's wall clock, even while this one's is set.
type Gauge struct {
	theirs, heard time.Time
	ahead         time.Duration
}

// Hear takes what the other's Tell returned. Zero is from a release that tells nothing.
func (g *Gauge) Hear(told int64, now time.Time) {
	if told != 0 {
		g.theirs, g.heard = time.UnixMilli(told), now
	}
}

// Check compares the clocks, and reports whether Ahead has changed.
func (g *Gauge) Check(now time.Time) (changed bool) {
	if g.heard.IsZero() {
		return false
	}
	ahead := g.theirs.Add(now.Sub(g.heard)).Sub(now.Round(0))
	// Small changes are ignored, so that a difference at the threshold is not reported again and again.
	if ahead.Abs() < Tolerance/2 || g.ahead == 0 && ahead.Abs() < Tolerance {
		ahead = 0
	}
	if (ahead - g.ahead).Abs() < Tolerance/4 {
		return false
	}
	g.ahead = ahead.Round(time.Second)
	return true
}

// Ahead returns how far the other clock was ahead at the last Check, or zero if the two agreed.
func (g *Gauge) Ahead() time.Duration { return g.ahead }
