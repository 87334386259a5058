// Package deadline combines the times at which state machines want to run again.
// The zero time means that there is none.
package deadline

import "time"

// Earliest returns the first of some deadlines, or zero if all are zero. It does not allocate.
func Earliest(times ...time.Time) time.Time {
	var first time.Time
	for _, t := range times {
		if !t.IsZero() && (first.IsZero() || t.Before(first)) {
			first = t
		}
	}
	return first
}

// Latest returns the later of two times.
func Latest(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
