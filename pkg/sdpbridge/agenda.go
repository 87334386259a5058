package sdpbridge

import (
	"container/heap"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
)

// task is state that sends when it changes or its time comes: a peer or a proxy.
type task interface{ slot() *agendaSlot }

// agendaSlot is a task's place on the agenda.
type agendaSlot struct {
	at    time.Time
	place int // the index in the heap plus one, or 0
}

func (s *agendaSlot) slot() *agendaSlot { return s }

// agenda orders tasks by time, so that a wake-up costs only what is due.
type agenda []task

// wake makes t act at the next run.
func (a *agenda) wake(t task) { a.set(t, time.Time{}) }

func (a *agenda) set(t task, at time.Time) {
	s := t.slot()
	s.at = at
	if s.place == 0 {
		heap.Push(a, t)
	} else {
		heap.Fix(a, s.place-1)
	}
}

func (a *agenda) cancel(t task) {
	if s := t.slot(); s.place != 0 {
		heap.Remove(a, s.place-1)
	}
}

// run calls act for every task that is due, and returns the time of the next.
// act returns when its task is due again, or zero for never.
func (a *agenda) run(now time.Time, act func(task) time.Time) time.Time {
	for len(*a) > 0 {
		t := (*a)[0]
		if at := t.slot().at; at.After(now) {
			return at
		}
		heap.Pop(a)
		if next := act(t); !next.IsZero() {
			a.set(t, deadline.Latest(next, now.Add(time.Nanosecond)))
		}
	}
	return time.Time{}
}

func (a agenda) Len() int           { return len(a) }
func (a agenda) Less(i, j int) bool { return a[i].slot().at.Before(a[j].slot().at) }

func (a agenda) Swap(i, j int) {
	a[i], a[j] = a[j], a[i]
	a[i].slot().place, a[j].slot().place = i+1, j+1
}

func (a *agenda) Push(x any) {
	t := x.(task)
	*a = append(*a, t)
	t.slot().place = len(*a)
}

func (a *agenda) Pop() any {
	last := len(*a) - 1
	t := (*a)[last]
	(*a)[last], *a = nil, (*a)[:last]
	t.slot().place = 0
	return t
}

// repeater paces a best-effort message: at once, then with back-off.
type repeater struct {
	at   time.Time
	sent int
}

// due reports whether the message should go out now, and if so counts it.
func (r *repeater) due(now time.Time, firstWait time.Duration) bool {
	const longestWait = 500 * time.Millisecond
	if now.Before(r.at) {
		return false
	}
	r.at = now.Add(min(firstWait<<min(r.sent, 16), longestWait))
	r.sent++
	return true
}
