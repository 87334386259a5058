package rtps

import (
	"errors"
	"slices"
	"time"
)

// ReaderConfig sets up a [Reader]. The entities and the Reassembler are required.
type ReaderConfig struct {
	Reader, Writer EntityID
	// Reassembler holds fragments and early samples. Readers may share one.
	Reassembler *Reassembler
	// WriterVendor selects the greeting that draws the quickest heartbeat.
	WriterVendor VendorID
	// AfterCount is the [Reader.Count] that an earlier reader with the same GUID
	// may have got to. Writers remember it, and ignore counts that do not exceed it.
	AfterCount int32
	Backoff    Backoff
}

// maxHeld bounds the samples that one reader keeps ahead of a missing one.
const maxHeld = 2 * setSpan

// Reader is a reliable reader of one writer (RTPS 8.4.12.2). It delivers each
// sample once and in order.
//
// After Receive or Probe, and at the deadline, call Flush. A reader that has
// heard a heartbeat and misses nothing is silent and has no deadline.
type Reader struct {
	config ReaderConfig
	next   SequenceNumber       // the lowest not yet delivered or skipped
	last   SequenceNumber       // the highest that the writer is known to have
	skip   [setSpan / 64]uint64 // a ring of bits for the numbers from next on that will never come
	held   assemblies
	timer  retry

	count, heartbeatCount int32
	heard                 bool // a heartbeat has come
	ackDue, probeDue      bool
}

// NewReader returns a reader. Its first Flush asks the writer for a heartbeat,
// and repeats that until one comes.
func NewReader(c ReaderConfig) *Reader {
	return &Reader{config: c, next: 1, count: c.AfterCount, ackDue: true}
}

// Heard reports whether a heartbeat has come from the writer.
func (r *Reader) Heard() bool { return r.heard }

// Synced reports whether a heartbeat has come and nothing that it announced is missing.
func (r *Reader) Synced() bool { return r.heard && r.next > r.last }

// Count returns the count of the last ACKNACK or NACK_FRAG sent.
func (r *Reader) Count() int32 { return r.count }

// Probe makes the next Flush send one ACKNACK that asks for a heartbeat.
// A Fast DDS writer that has nothing unacknowledged does not answer it.
func (r *Reader) Probe() { r.probeDue = true }

// Close returns the reader's share of the Reassembler at once; otherwise that
// happens when the room is needed.
func (r *Reader) Close() {
	for _, a := range r.held {
		r.config.Reassembler.release(a)
	}
	r.held = nil
}

// Receive takes a DATA, DATA_FRAG, HEARTBEAT, HEARTBEAT_FRAG or GAP, and appends
// the samples that are now in order to out. They may alias s. It ignores other
// kinds and other writers' submessages; the caller checks the GUID prefixes.
//
// A sample over the Reassembler's limit is skipped, with [ErrTooLarge], so that
// later ones still arrive. The samples returned are valid despite an error.
func (r *Reader) Receive(s *Submessage, out []Data) ([]Data, error) {
	if s.Writer != r.config.Writer {
		return out, nil
	}
	var err error
	switch s.Kind {
	case KindData:
		out, err = r.receiveData(&s.Data, out)
	case KindDataFrag:
		err = r.receiveFragments(&s.DataFrag)
	case KindHeartbeat:
		out = r.receiveHeartbeat(&s.Heartbeat, out)
	case KindHeartbeatFrag:
		r.receiveHeartbeatFrag(&s.HeartbeatFrag)
	case KindGap:
		out = r.receiveGap(&s.Gap, out)
	}
	return r.drain(out), err
}

func (r *Reader) receiveData(d *Data, out []Data) ([]Data, error) {
	if !r.awaits(d.Sequence) {
		return out, nil
	}
	if err := r.config.Reassembler.admit(int64(len(d.Payload))); err != nil {
		r.markSkipped(d.Sequence)
		return out, err
	}
	if d.Sequence == r.next {
		r.step()
		return append(out, *d), nil
	}
	if r.hasRoom(d.Sequence, int64(len(d.Payload))) {
		r.config.Reassembler.insert(r.held, sampleID{sequence: d.Sequence}, &assembly{data: d.Clone()})
	}
	return out, nil
}

func (r *Reader) receiveFragments(f *DataFrag) error {
	if !r.awaits(f.Sequence) || !r.hasRoom(f.Sequence, int64(f.SampleSize)) {
		return nil
	}
	_, err := r.config.Reassembler.addFragments(r.held, sampleID{sequence: f.Sequence}, f)
	if errors.Is(err, ErrTooLarge) {
		r.markSkipped(f.Sequence)
	}
	return err
}

// receiveHeartbeat drops only exact repeats: a writer that restarted may count
// from 1 again, and a stale heartbeat only costs an answer.
func (r *Reader) receiveHeartbeat(h *Heartbeat, out []Data) []Data {
	if r.heard && h.Count == r.heartbeatCount && h.Last <= r.last {
		return out
	}
	if !r.heard {
		r.timer, r.ackDue = retry{}, false
	}
	if h.Count-r.heartbeatCount > 0 || h.Last > r.last {
		r.last = h.Last
	}
	r.heard, r.heartbeatCount = true, h.Count
	// After a final heartbeat the timer asks for what is missing, which may be just behind it.
	r.ackDue = r.ackDue || !h.Final
	return r.skipTo(h.First, out)
}

func (r *Reader) receiveHeartbeatFrag(h *HeartbeatFrag) {
	if !r.awaits(h.Sequence) {
		return
	}
	r.last = max(r.last, h.Sequence)
	if a := r.held[sampleID{sequence: h.Sequence}]; a == nil || a.missing > 0 && a.wanted().Base <= h.Last {
		r.ackDue = true
	}
}

func (r *Reader) receiveGap(g *Gap, out []Data) []Data {
	if g.Start <= r.next {
		out = r.skipTo(g.List.Base, out)
	}
	for s := max(g.Start, r.next); s < min(g.List.Base, r.next+setSpan); s++ {
		r.markSkipped(s)
	}
	for s := range g.List.All() {
		r.markSkipped(s)
	}
	return out
}

func (r *Reader) inWindow(s SequenceNumber) bool { return s >= r.next && s < r.next+setSpan }

func (r *Reader) skipped(s SequenceNumber) bool {
	return r.inWindow(s) && r.skip[s%setSpan/64]&(1<<(s%64)) != 0
}

// markSkipped ignores a number beyond the window; the writer repeats itself when asked for it.
func (r *Reader) markSkipped(s SequenceNumber) {
	if r.inWindow(s) {
		r.skip[s%setSpan/64] |= 1 << (s % 64)
	}
}

func (r *Reader) awaits(s SequenceNumber) bool { return s >= r.next && !r.skipped(s) }

// hasRoom reports whether the sample may be held, and then makes sure of r.held.
func (r *Reader) hasRoom(s SequenceNumber, size int64) bool {
	if r.held == nil {
		r.held = assemblies{}
	}
	if r.held[sampleID{sequence: s}] != nil {
		return true
	}
	// If later samples could push out the one being completed, it might never be.
	if r.held[sampleID{sequence: r.next}] != nil && !r.config.Reassembler.fits(size) {
		return false
	}
	return r.inWindow(s) || len(r.held) < maxHeld
}

// step moves past the next sample.
func (r *Reader) step() {
	r.config.Reassembler.release(r.held[sampleID{sequence: r.next}])
	r.skip[r.next%setSpan/64] &^= 1 << (r.next % 64)
	r.next++
	r.timer.progress()
}

// drain delivers held samples until one is missing.
func (r *Reader) drain(out []Data) []Data {
	for {
		if a := r.held[sampleID{sequence: r.next}]; a != nil && a.missing == 0 {
			out = append(out, a.data)
		} else if !r.skipped(r.next) {
			break
		}
		r.step()
	}
	if len(r.held) == 0 {
		r.held = nil
	}
	return out
}

// skipTo stops waiting for what is below first, and delivers what it holds of that.
func (r *Reader) skipTo(first SequenceNumber, out []Data) []Data {
	if first <= r.next {
		return out
	}
	var passed []SequenceNumber
	for id := range r.held {
		if id.sequence < first {
			passed = append(passed, id.sequence)
		}
	}
	slices.Sort(passed)
	for _, s := range passed {
		a := r.held[sampleID{sequence: s}]
		if a.missing == 0 {
			out = append(out, a.data)
		}
		r.config.Reassembler.release(a)
	}
	for range min(first-r.next, setSpan) {
		r.step()
	}
	r.next = first
	return out
}

// Flush appends what is due to b, which the caller has addressed to the writer.
// It returns when to call again, or zero if only a call can bring more work.
func (r *Reader) Flush(now time.Time, b *Builder) time.Time {
	send := r.ackDue || r.probeDue || r.timer.due(now) && !r.Synced()
	if send {
		r.acknowledge(b)
	}
	r.ackDue, r.probeDue = false, false
	if r.Synced() {
		r.timer = retry{}
	} else if send || r.timer.at.IsZero() {
		r.timer.arm(now, r.config.Backoff)
	}
	return r.timer.at
}

func (r *Reader) acknowledge(b *Builder) {
	ack := AckNack{Missing: Set[SequenceNumber]{Base: r.next}, Final: r.heard && !r.probeDue}
	if !r.heard && r.next == 1 && r.last == 0 && r.config.WriterVendor == VendorFastDDS {
		ack.Missing.Base = 0 // To any other base Fast DDS answers only at its next heartbeat period.
	}
	var partial []*assembly
	for s := r.next; s <= r.last && r.inWindow(s); s++ {
		switch a := r.held[sampleID{sequence: s}]; {
		case r.skipped(s):
		case a == nil:
			ack.Missing.Add(s)
		case a.missing > 0 && len(partial) < maxNackFrags:
			partial = append(partial, a)
		}
	}
	r.count++
	ack.Count = r.count
	b.AckNack(r.config.Reader, r.config.Writer, ack)
	for _, a := range partial {
		r.count++
		b.NackFrag(r.config.Reader, r.config.Writer, NackFrag{Sequence: a.data.Sequence, Missing: a.wanted(), Count: r.count})
	}
}
