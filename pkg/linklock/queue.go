package linklock

import (
	"fmt"
	"slices"
	"time"
)

// MaxWaiters bounds a Queue.
const MaxWaiters = 256

// Waiter is a request that waits until it can be granted.
type Waiter struct {
	Request
	Deadline time.Time
}

// Queue serves waiters first come, first served where they compete. A later request
// is judged as if those ahead of it were granted, so it overtakes them only on stages
// that have room for all. The zero value is an empty queue.
type Queue struct{ waiters []Waiter }

// Join puts a request that Decide refused at the end of the queue.
func (q *Queue) Join(r Request, deadline time.Time) error {
	if len(q.waiters) >= MaxWaiters {
		return fmt.Errorf("%w of %d waiting drains: try again later", ErrLimit, MaxWaiters)
	}
	q.waiters = append(q.waiters, Waiter{r, deadline})
	return nil
}

// Leave gives up the place of the request with that ID, if it has one.
func (q *Queue) Leave(id string) {
	q.waiters = slices.DeleteFunc(q.waiters, func(w Waiter) bool { return w.ID == id })
}

// Waiters lists the queue in order.
func (q *Queue) Waiters() []Waiter {
	if q == nil {
		return nil
	}
	return slices.Clone(q.waiters)
}

// Answer ends a wait: with a grant, with the refusal that stood at the deadline, or with an error.
type Answer struct {
	Waiter   Waiter
	Decision Decision
	Err      error
}

// Next removes the first waiter that has an answer, if any does. Apply a grant, then
// call it again. Call it too after any other change of s or q, and at each deadline.
func (q *Queue) Next(s *State, now time.Time) (Answer, bool) {
	ahead := holdIndex{}
	for i, w := range q.waiters {
		decision, err := s.decide(w.Request, ahead, now)
		if err != nil || decision.Granted() || !now.Before(w.Deadline) {
			q.waiters = slices.Delete(q.waiters, i, i+1)
			return Answer{w, decision, err}, true
		}
		ahead.add(&decision.Drain)
	}
	return Answer{}, false
}
