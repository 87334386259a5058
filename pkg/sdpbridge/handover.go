package sdpbridge

import (
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// handover sees to it that a station gives up the redirected announcement of a proxy that has become direct.
//
// A disposal cannot be repeated blindly, since it would also end what the station has begun with the real
// participant. But a station sends its answers here only while it has the redirected announcement. So it
// is asked for some, and is sent another disposal only if one comes.
type handover struct {
	disposals int
	// settled is when the answers from before the last disposal have had time to arrive.
	settled time.Time
	checks  repeater
	// count is that of the last check's heartbeat. It must rise, or Fast DDS does not answer.
	count int32
}

// checkWait is between the first checks of a handover.
const checkWait = 100 * time.Millisecond

func newHandover(now time.Time) *handover {
	return &handover{checks: repeater{at: now.Add(unlikelyWait)}, count: trialHeartbeat.Count}
}

// unseat makes the station forget the redirected announcement, so that it takes the real one.
// It is called on each sign that the station has the former.
func (x *proxy) unseat(pr *presenter, now time.Time) {
	h := x.handover
	if h == nil || now.Before(h.settled) || h.disposals == mostEvictions {
		return
	}
	pr.out.sendDisposal(x.station, x.header, pr.numbers.announcement(now))
	h.disposals++
	h.settled = now.Add(unlikelyWait)
	h.checks = repeater{at: h.settled}
	x.announce(pr, now)
}

// check appends a heartbeat if one is due, and returns when the next is, or zero.
func (h *handover) check(now time.Time, b *rtps.Builder) time.Time {
	if h == nil || h.checks.sent == blindAttempts {
		return time.Time{}
	}
	if h.checks.due(now, checkWait) {
		h.count++
		beat := trialHeartbeat
		beat.Count = h.count
		b.Heartbeat(rtps.EntityParticipantMessageReader, rtps.EntityParticipantMessageWriter, beat)
	}
	return h.checks.at
}
