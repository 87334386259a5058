package sdpbridge

import (
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// numbering chooses where new writers start. Applications remember the sequence
// numbers and heartbeat counts of each writer GUID, and ignore lower ones, so a
// restarted Engine must continue above its predecessor. Taking both from the
// time does that even when no state was saved.
type numbering struct {
	start   time.Time
	floor   rtps.Position
	highest rtps.Position
}

const (
	// A count has 32 bits. At this rate it wraps every three years or so, and a
	// restart across the wrap is repaired by introducing participants afresh.
	heartbeatTick = 100 * time.Millisecond
	heartbeatSpan = 1 << 30
	// predecessorMargin covers what a predecessor used after it last saved its position.
	predecessorMargin = 1 << 10
)

func newNumbering(now time.Time, after rtps.Position) numbering {
	n := numbering{start: now}
	if after != (rtps.Position{}) {
		n.floor = rtps.Position{Sequence: after.Sequence + predecessorMargin, Heartbeat: after.Heartbeat%heartbeatSpan + predecessorMargin}
	}
	n.highest = n.floor
	return n
}

// elapsed is the wall time at the start plus the monotonic time since, so a jump of the clock does not move it.
func (n *numbering) elapsed(now time.Time) time.Duration {
	return max(time.Duration(n.start.UnixNano()), 0) + now.Sub(n.start)
}

// next returns the position after which a new writer starts.
func (n *numbering) next(now time.Time) rtps.Position {
	t := n.elapsed(now)
	p := rtps.Position{
		Sequence:  max(n.highest.Sequence+1, rtps.SequenceNumber(t/time.Microsecond)),
		Heartbeat: max(n.floor.Heartbeat, int32(t/heartbeatTick%heartbeatSpan)),
	}
	n.used(p)
	return p
}

func (n *numbering) used(p rtps.Position) {
	n.highest = rtps.Position{Sequence: max(n.highest.Sequence, p.Sequence), Heartbeat: max(n.highest.Heartbeat, p.Heartbeat)}
}

// beat returns the next multiple of period, so that periodic messages share wake-ups.
func (n *numbering) beat(now time.Time, period time.Duration) time.Time {
	return now.Add(period - now.Sub(n.start)%period)
}
