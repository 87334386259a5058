package sdpbridge

import (
	"bytes"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// feed is one of a proxy's two SEDP writers.
//
// The station may remember this writer from before a restart, and then ignores
// the sequence numbers that it has seen. Starting far above them would hang Fast
// DDS, which walks through every skipped number. So a feed first asks where the
// station stands, with an empty heartbeat, and holds its records until it knows.
type feed struct {
	role rtps.Role
	// after is where the writer starts, unless the station is further on.
	after  rtps.Position
	writer *rtps.Writer // nil until the station answers
	// waiting has the records not yet written. One with no data is a withdrawal.
	waiting []Record
	release time.Time // no record is written before it
	sweepAt time.Time // zero unless the station may hold records that we know nothing of
}

const (
	// sequenceMargin skips what a station may hold beyond the first number that it misses.
	sequenceMargin = 512
	// implausible is a number that no predecessor reached.
	implausible = 1 << 32
	// sweepWait lets all current records arrive before the others are withdrawn.
	sweepWait = 3 * time.Second
	// sweepMargin and sweepSpan bound the entity keys that a sweep tries.
	sweepMargin, sweepSpan = 64, 1024
)

func (f *feed) answered() bool { return f.writer != nil && f.writer.Answered() }

// settled reports whether the station has acknowledged every record.
func (f *feed) settled() bool { return len(f.waiting) == 0 && f.writer != nil && f.writer.Settled() }

func (f *feed) delivered() bool {
	return len(f.waiting) == 0 && (f.writer == nil || f.writer.Len() == 0 || f.writer.Settled())
}

func (f *feed) backlog() int {
	if f.writer == nil {
		return len(f.waiting)
	}
	return len(f.waiting) + f.writer.Len()
}

// put adds a record or a withdrawal. A delay also holds up those that follow.
func (f *feed) put(now time.Time, r Record, delay time.Duration) {
	if len(f.waiting) == 0 {
		f.release = now.Add(delay)
	}
	f.waiting = append(f.waiting, r)
}

// receive takes an ACKNACK or a NACK_FRAG.
func (f *feed) receive(now time.Time, s *rtps.Submessage) {
	if f.writer == nil {
		if s.Kind != rtps.KindAckNack || s.AckNack.Missing.Base == 0 {
			return
		}
		if has := s.AckNack.Missing.Base - 1; has > f.after.Sequence && has < implausible {
			f.after.Sequence, f.sweepAt = has+sequenceMargin, now.Add(sweepWait)
		}
		f.start()
	}
	f.writer.Receive(s)
}

func (f *feed) start() {
	writer, reader := f.role.SEDP()
	f.writer = rtps.NewWriter(rtps.WriterConfig{Writer: writer, Reader: reader, After: f.after, Timestamps: true})
}

// skipForeign moves past what the real writer may have sent the station, and withdraws that later.
func (f *feed) skipForeign(now time.Time) {
	if f.writer == nil {
		f.after.Sequence += sequenceMargin
		f.sweepAt = now.Add(sweepWait)
	}
}

// ask appends a heartbeat that draws the station's position.
func (f *feed) ask(b *rtps.Builder) {
	if f.writer != nil {
		f.writer.Resend()
		return
	}
	f.after.Heartbeat++
	writer, reader := f.role.SEDP()
	// It skips no number, in case the station hears from the real writer.
	b.Heartbeat(reader, writer, rtps.Heartbeat{First: 1, Last: 0, Count: f.after.Heartbeat})
}

// flush appends what is due, and returns when to call again.
func (f *feed) flush(now time.Time, b *rtps.Builder, owner rtps.GUIDPrefix) (next time.Time) {
	if f.writer == nil {
		return time.Time{}
	}
	if len(f.waiting) > 0 && now.Before(f.release) {
		next = f.release
	} else {
		for _, r := range f.waiting {
			if r.Data == nil {
				f.writer.Dispose(r.GUID)
			} else if old, _ := f.writer.Get(r.GUID); !bytes.Equal(old, r.Data) {
				f.writer.Write(r.GUID, r.Data)
			}
		}
		f.waiting = nil
		if !f.sweepAt.IsZero() && !now.Before(f.sweepAt) {
			f.sweep(owner)
		}
		next = f.sweepAt
	}
	return deadline.Earliest(next, f.writer.Flush(now, b))
}

// sweep withdraws what a predecessor may have shown and left no record of. SEDP
// cannot ask a station what it holds, but vendors number endpoints from 1 and
// ignore the withdrawal of one that they do not know.
func (f *feed) sweep(owner rtps.GUIDPrefix) {
	f.sweepAt = time.Time{}
	var highest rtps.EntityID
	for guid := range f.writer.All() {
		highest = max(highest, guid.Entity>>8)
	}
	kinds := []rtps.EntityID{0x02, 0x03}
	if f.role == rtps.RoleReader {
		kinds = []rtps.EntityID{0x04, 0x07}
	}
	for key := rtps.EntityID(1); key <= min(highest+sweepMargin, sweepSpan); key++ {
		for _, kind := range kinds {
			guid := rtps.GUID{Prefix: owner, Entity: key<<8 | kind}
			if _, live := f.writer.Get(guid); !live {
				f.writer.Dispose(guid)
			}
		}
	}
}

func (f *feed) position() rtps.Position {
	if f.writer == nil {
		return rtps.Position{Sequence: f.after.Sequence} // Its count may be a leap that nobody took.
	}
	return f.writer.Position()
}
