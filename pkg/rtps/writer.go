package rtps

import (
	"iter"
	"time"
)

// WriterConfig sets up a [Writer]. Only the two entities are required.
type WriterConfig struct {
	Writer, Reader EntityID
	// After is where an earlier writer with the same GUID may have got to.
	// Readers remember it, and ignore numbers that do not exceed it. Keep the
	// sequence number close to the truth: Fast DDS 2.9 visits each one it skips.
	After Position
	// FragmentSize is the largest payload sent in one piece; 0 is [DefaultFragmentSize].
	FragmentSize uint16
	Backoff      Backoff
	// Timestamps gives each sample the time of its first sending, later than the one before.
	// Fast DDS 2.9 files the samples that wait for a lost one by their times. With equal times
	// it may file the repair behind them, and then acknowledges it without ever reading it.
	Timestamps bool
}

// Position is the last sequence number and heartbeat count that a writer used.
type Position struct {
	Sequence  SequenceNumber
	Heartbeat int32
}

// burstSize is how many bytes a writer sends before it waits for an answer or
// its timer. It is well under a default socket buffer.
const burstSize = 48 << 10

// Writer is a reliable writer toward one reader (RTPS 8.4.9.2). It keeps the
// latest sample of each key, as the discovery writers do, and sends GAPs for
// those replaced. A disposal is kept until it is acknowledged.
//
// After any other call that changes it, and at the deadline, call Flush. A
// writer whose reader has everything is silent and has no deadline.
type Writer struct {
	config   WriterConfig
	position Position
	history  []change                // by sequence number, with some replaced ones
	replaced int                     // how many of those
	index    map[GUID]SequenceNumber // nil while history is short enough to scan

	offered  SequenceNumber // every sample up to here has been sent once
	acked    SequenceNumber // the reader has every sample up to here
	requests *requests      // nil if the reader has asked for nothing
	spent    int            // of burstSize
	timer    retry
	stamped  time.Time // the latest sample's timestamp

	ackCount     int32
	answered     bool // an ACKNACK has come
	greeted      bool // a heartbeat has gone ahead of the data
	heartbeatDue bool
}

// requests is what the reader has asked for since the last Flush.
type requests struct {
	samples   Set[SequenceNumber]
	fragments []NackFrag
}

// maxNackFrags bounds the samples whose fragments are asked for, or repaired, at a time.
const maxNackFrags = 16

// NewWriter returns a writer with an empty history. Its first Flush sends a
// heartbeat, and repeats it until the reader answers.
func NewWriter(c WriterConfig) *Writer {
	c.FragmentSize = alignedFragmentSize(c.FragmentSize)
	return &Writer{config: c, position: c.After, offered: c.After.Sequence, heartbeatDue: true}
}

// Position returns what a successor needs as [WriterConfig.After].
func (w *Writer) Position() Position { return w.position }

// Answered reports whether the reader has shown that it knows this writer.
func (w *Writer) Answered() bool { return w.answered }

// Acknowledged returns the sequence number up to which the reader has everything.
func (w *Writer) Acknowledged() SequenceNumber { return w.acked }

// Settled reports whether the reader has answered and has everything.
func (w *Writer) Settled() bool { return w.answered && w.acked >= w.position.Sequence }

// Len returns the number of keys held, with disposals that await acknowledgement.
// A reader that never answers lets it grow, so the caller must bound it.
func (w *Writer) Len() int { return len(w.history) - w.replaced }

// Get returns the payload last written for key, unless it was disposed since.
func (w *Writer) Get(key GUID) ([]byte, bool) {
	if c := w.find(key); c != nil && c.state == alive {
		return c.payload, true
	}
	return nil, false
}

// All yields the keys that are not disposed, oldest first. The writer must not
// change meanwhile.
func (w *Writer) All() iter.Seq2[GUID, []byte] {
	return func(yield func(GUID, []byte) bool) {
		for _, c := range w.history {
			if c.state == alive && !yield(c.key, c.payload) {
				return
			}
		}
	}
}

// Write replaces key's sample. The payload is not copied, so that many writers
// can share it; it must not change afterwards.
func (w *Writer) Write(key GUID, payload []byte) SequenceNumber { return w.add(key, payload, alive) }

// Dispose replaces key's sample with its [Disposal]. The key need not have been
// written: the reader may have it from an earlier writer.
func (w *Writer) Dispose(key GUID) SequenceNumber { return w.add(key, nil, disposed) }

// Resend offers the whole history again, under the same numbers, to a reader
// that may have lost its state.
func (w *Writer) Resend() {
	w.offered, w.acked, w.spent = w.first()-1, 0, 0
	w.answered, w.greeted, w.heartbeatDue = false, false, true
	w.timer.progress()
}

// Remind makes the next Flush send a heartbeat, even if the reader has everything.
func (w *Writer) Remind() { w.heartbeatDue = true }

// Receive takes an ACKNACK or a NACK_FRAG from the reader. It ignores other
// kinds and other writers' submessages; the caller checks the GUID prefixes.
func (w *Writer) Receive(s *Submessage) {
	if s.Writer != w.config.Writer {
		return
	}
	switch s.Kind {
	case KindAckNack:
		w.receiveAckNack(&s.AckNack)
	case KindNackFrag:
		if r := w.request(); len(r.fragments) < maxNackFrags {
			r.fragments = append(r.fragments, s.NackFrag)
		}
		w.spent = 0
	}
}

func (w *Writer) request() *requests {
	if w.requests == nil {
		w.requests = new(requests)
	}
	return w.requests
}

// receiveAckNack drops only exact repeats. A lower count or base may be from a
// reader that started afresh, and believing a stale one costs just a heartbeat.
func (w *Writer) receiveAckNack(a *AckNack) {
	acked := max(a.Missing.Base-1, 0)
	if w.answered && a.Count == w.ackCount && acked == w.acked && a.Final {
		return
	}
	if acked > w.acked || !w.answered {
		w.timer.progress()
	}
	w.answered, w.ackCount, w.spent = true, a.Count, 0
	w.heartbeatDue = w.heartbeatDue || !a.Final && a.Missing.Empty()
	if acked > w.position.Sequence {
		w.renumber(acked)
		return
	}
	for rest := w.from(w.acked + 1); len(rest) > 0 && rest[0].sequence <= acked; rest = rest[1:] {
		if rest[0].state == disposed {
			w.retire(&rest[0])
		}
	}
	w.compact()
	w.acked, w.offered = acked, max(w.offered, acked)
	if !a.Missing.Empty() {
		w.request().samples = a.Missing
	}
}

// renumber moves the history above what the reader has from an earlier writer
// with this GUID, whose position was lost.
func (w *Writer) renumber(acked SequenceNumber) {
	if acked > maxSequence/2 {
		return // No writer got this far, and there would be no numbers left.
	}
	w.position.Sequence, w.acked, w.offered, w.requests = acked, acked, acked, nil
	for i := range w.history {
		w.position.Sequence++
		w.history[i].sequence = w.position.Sequence
	}
	if w.index != nil {
		w.reindex()
	}
}

// Flush appends what is due to b, which the caller has addressed to the reader.
// It returns when to call again, or zero if only a call can bring more work.
func (w *Writer) Flush(now time.Time, b *Builder) time.Time {
	expired := w.timer.due(now)
	if expired {
		w.spent = 0
	}
	unsent := w.offered < w.position.Sequence && w.spent < burstSize
	if unsent && !w.greeted {
		// Cyclone DDS discards data from a writer whose heartbeat it has not seen.
		w.heartbeat(b, true)
		w.greeted = true
	}
	before := b.Len()
	w.repair(b)
	w.offer(now, b)
	sent := b.Len() > before

	switch {
	case w.Settled():
		if w.heartbeatDue || sent {
			w.heartbeat(b, true)
		}
		w.timer = retry{}
	case w.heartbeatDue || sent || expired:
		w.heartbeat(b, false)
		if sent && w.answered {
			w.timer.progress()
		}
		w.timer.arm(now, w.config.Backoff)
	case w.timer.at.IsZero():
		w.timer.arm(now, w.config.Backoff)
	}
	w.heartbeatDue = false
	return w.timer.at
}

func (w *Writer) heartbeat(b *Builder, final bool) {
	w.position.Heartbeat++
	b.Heartbeat(w.config.Reader, w.config.Writer, Heartbeat{
		First: w.first(), Last: w.position.Sequence, Count: w.position.Heartbeat, Final: final,
	})
}

// repair answers the reader's requests for samples that were sent before.
func (w *Writer) repair(b *Builder) {
	r := w.requests
	if r == nil {
		return
	}
	w.requests = nil
	var gapEnd SequenceNumber
	for sequence := range r.samples.All() {
		if sequence > w.offered || w.spent >= burstSize {
			break
		}
		if c := w.at(sequence); c != nil {
			w.send(b, c)
		} else if sequence >= gapEnd {
			gapEnd = w.gap(b, sequence)
		}
	}
	for _, nack := range r.fragments {
		if c := w.at(nack.Sequence); c != nil {
			w.sendFragments(b, c, &nack.Missing)
		} else if nack.Sequence <= w.offered {
			w.gap(b, nack.Sequence)
		}
	}
}

// offer sends the samples that were never sent.
func (w *Writer) offer(now time.Time, b *Builder) {
	for w.offered < w.position.Sequence && w.spent < burstSize {
		if c := w.at(w.offered + 1); c != nil {
			w.stamp(now, c)
			w.send(b, c)
			w.offered++
		} else {
			w.offered = w.gap(b, w.offered+1) - 1
		}
	}
}

func (w *Writer) stamp(now time.Time, c *change) {
	if !w.config.Timestamps || !c.timestamp.IsZero() {
		return
	}
	// It is the wall clock that readers see, and that may have been set back.
	if w.stamped = w.stamped.Add(time.Microsecond); now.Round(0).After(w.stamped) {
		w.stamped = now.Round(0)
	}
	c.timestamp = w.stamped
}

// gap tells the reader to skip from start to the next sample, and returns that
// one's number. What lies before the first sample is left to the heartbeat: the
// range can be vast after a restart, and Fast DDS walks a GAP number by number.
func (w *Writer) gap(b *Builder, start SequenceNumber) SequenceNumber {
	end := w.next(start)
	if end == w.first() {
		w.heartbeatDue = true
	} else {
		b.Gap(w.config.Reader, w.config.Writer, Gap{Start: start, List: Set[SequenceNumber]{Base: end}})
	}
	return end
}

func (c *change) data() Data {
	if c.state == disposed {
		return Disposal(c.sequence, c.key)
	}
	return Data{Sequence: c.sequence, Payload: c.payload}
}

func (w *Writer) send(b *Builder, c *change) {
	before := b.Len()
	b.Timestamp(c.timestamp)
	b.Sample(w.config.Reader, w.config.Writer, c.data(), w.config.FragmentSize)
	w.spent += b.Len() - before
}

func (w *Writer) sendFragments(b *Builder, c *change, wanted *Set[FragmentNumber]) {
	d, size := c.data(), w.config.FragmentSize
	b.Timestamp(c.timestamp)
	for n := range wanted.All() {
		if n > fragmentCount(len(d.Payload), size) || w.spent >= burstSize {
			return
		}
		before := b.Len()
		b.DataFrag(w.config.Reader, w.config.Writer, d.fragment(n, size))
		w.spent += b.Len() - before
	}
}
