// Package alarm wakes the agent's loop at its next deadline.
//
// Go's timers wait for at least a millisecond in a process that is otherwise idle, and the agent lets the kernel
// add another. That is too long for a starting application, so a shorter wait also uses a timer of the system's.
package alarm

import "time"

// Alarm is a timer that may also ring when nothing is due.
type Alarm struct {
	// C gets a value at the deadline.
	C <-chan struct{}

	coarse *time.Timer
	fine   *fineTimer // nil where the system has none
}

// New returns an alarm that rings at once. The caller must close it.
func New() *Alarm {
	c := make(chan struct{}, 1)
	ring := func() {
		select {
		case c <- struct{}{}:
		default:
		}
	}
	return &Alarm{C: c, coarse: time.AfterFunc(0, ring), fine: newFineTimer(ring)}
}

// Set replaces the deadline. The zero time is none.
func (a *Alarm) Set(at time.Time) {
	if at.IsZero() {
		a.coarse.Stop()
		return
	}
	wait := time.Until(at)
	a.coarse.Reset(wait)
	if a.fine != nil && 0 < wait && wait < time.Millisecond {
		a.fine.set(wait)
	}
}

// Close frees the timers.
func (a *Alarm) Close() {
	a.coarse.Stop()
	if a.fine != nil {
		a.fine.close()
	}
}
