package dp

import (
	"sync"
	"time"
)

const (
	// lastLook is the end of SilenceLimit, which counts only if this process ran through it. One that was starved
	// or stopped finds its timers due together with the frames that came meanwhile, and must read those first.
	lastLook = 250 * time.Millisecond
	// A look that ends later than punctual was interrupted, and is taken again. mostLooks bounds them.
	punctual, mostLooks = 50 * time.Millisecond, 4
)

// silence is one wait for the other side. On a process that is never late, it lasts exactly SilenceLimit.
type silence struct {
	due   time.Time
	looks int
}

func silenceFrom(now time.Time) silence { return silence{due: now.Add(SilenceLimit - lastLook)} }

// over reports whether to give up. If not, it is to be asked again when it is due.
func (s *silence) over(now time.Time) bool {
	late := now.Sub(s.due)
	if late < 0 {
		return false
	}
	if s.looks > 0 && late <= punctual || s.looks == mostLooks {
		return true
	}
	s.due, s.looks = now.Add(lastLook), s.looks+1
	return false
}

// watchdog times each silence between a start and a stop, and ends the stream if one is over.
type watchdog struct {
	fail   func(error)
	member *Member // or nil

	mu      sync.Mutex
	timer   *time.Timer
	silence silence
	waiting bool
}

func (w *watchdog) start() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.silence, w.waiting = silenceFrom(time.Now()), true
	if wait := time.Until(w.silence.due); w.timer == nil {
		w.timer = time.AfterFunc(wait, w.check)
	} else {
		w.timer.Reset(wait)
	}
}

// stop reports whether it came in time.
func (w *watchdog) stop() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	inTime := w.waiting
	w.waiting = false
	w.timer.Stop()
	return inTime
}

func (w *watchdog) check() {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case !w.waiting:
	case w.member != nil && w.member.holdsBytes():
		w.timer.Reset(punctual)
	case w.silence.over(time.Now()):
		w.waiting = false
		w.fail(ErrSilent)
	default:
		w.timer.Reset(time.Until(w.silence.due))
	}
}
