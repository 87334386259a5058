package sdpbridge

import (
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
)

// lease decides when a silent peer is gone.
type lease struct {
	length time.Duration
	probes int       // sent since the peer was heard
	probed time.Time // when the last one was
	// pace, unless 0, is how often a silent peer is asked for a sign of life, and nudged when it last was.
	pace   time.Duration
	nudged time.Time
}

const (
	probeAttempts = 6
	shortestLease = 100 * time.Millisecond
)

// pacing is for a peer that does not announce itself to us often, or at all. Its counterparts hear
// its data all the time, and so would bear a silence of a whole lease that starts at any moment.
func (l *lease) pacing() {
	const longestPace = 2500 * time.Millisecond
	l.pace = min(l.length/3, longestPace)
	l.length += l.pace
}

// nudge reports whether to ask a paced peer for a sign of life now, and when to call again.
func (l *lease) nudge(now, heard time.Time) (due bool, next time.Time) {
	if l.pace == 0 {
		return false, time.Time{}
	}
	if next = deadline.Latest(heard, l.nudged).Add(l.pace); now.Before(next) {
		return false, next
	}
	l.nudged = now
	return true, now.Add(l.pace)
}

// watch runs the lease. Its last part is spent on probes, and all of them must
// go unanswered: so neither a lost announcement nor a pause of our own process
// expires anybody.
func (l *lease) watch(now, heard time.Time) (probe, expired bool, next time.Time) {
	if heard.After(l.probed) {
		l.probes = 0
	}
	spacing := min(l.length/7, 1500*time.Millisecond) / probeAttempts
	due := heard.Add(l.length - probeAttempts*spacing)
	if l.probes > 0 {
		due = l.probed.Add(spacing)
	}
	switch {
	case now.Before(due):
		return false, false, due
	case l.probes == probeAttempts:
		return false, true, time.Time{}
	}
	l.probes, l.probed = l.probes+1, now
	return true, false, now.Add(spacing)
}
