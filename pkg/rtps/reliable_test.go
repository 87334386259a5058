package rtps

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"
)

var epoch = time.Unix(1000, 0)

func key(n int) GUID { return GUID{prefixA, EntityID(n<<8 | 2)} }

// record returns a payload of about size bytes that names its key.
func record(n, size int) []byte {
	w := NewParameterWriter(nil)
	w.guid(pidEndpointGUID, key(n))
	for ; size > 0; size -= 60000 {
		w.Raw(0x8000, pattern(min(size, 60000), size))
	}
	return must(w.Finish())
}

func newPair(after Position) (*Writer, *Reader) {
	return NewWriter(WriterConfig{Writer: testWriter, Reader: testReader, After: after}),
		NewReader(ReaderConfig{Writer: testWriter, Reader: testReader, Reassembler: NewReassembler(100_000, 1<<20)})
}

// script drives a writer and a reader by hand.
type script struct {
	*testing.T
	w        *Writer
	r        *Reader
	now      time.Time
	deadline time.Time // from the last Flush
	got      []SequenceNumber
	err      error
}

func newScript(t *testing.T, after Position) *script {
	s := &script{T: t, now: epoch}
	s.w, s.r = newPair(after)
	return s
}

func describe(s *Submessage) string {
	switch s.Kind {
	case KindData:
		if s.Data.Disposed() {
			return fmt.Sprint("dispose ", s.Data.Sequence)
		}
		return fmt.Sprint("data ", s.Data.Sequence)
	case KindDataFrag:
		return fmt.Sprintf("frag %d.%d", s.DataFrag.Sequence, s.DataFrag.First)
	case KindHeartbeat:
		return fmt.Sprintf("hb %d-%d", s.Heartbeat.First, s.Heartbeat.Last)
	case KindGap:
		return fmt.Sprintf("gap %d-%d", s.Gap.Start, s.Gap.List.Base-1)
	case KindAckNack:
		return fmt.Sprint("ack ", s.AckNack.Missing.Base, slices.Collect(s.AckNack.Missing.All()))
	}
	return fmt.Sprint("nackfrag ", s.NackFrag.Sequence, slices.Collect(s.NackFrag.Missing.All()))
}

// step flushes one side, checks what it sends, and delivers all but the lost.
func (s *script) step(flush func(time.Time, *Builder) time.Time, want string, lost ...string) {
	s.Helper()
	var sent []string
	for _, sm := range submessages(s, func(b *Builder) { s.deadline = flush(s.now, b) }) {
		if sent = append(sent, describe(&sm)); !slices.Contains(lost, describe(&sm)) {
			s.deliver(&sm)
		}
	}
	equal(s, "sent", strings.Join(sent, ", "), want)
}

func (s *script) deliver(sm *Submessage) {
	s.w.Receive(sm)
	samples, err := s.r.Receive(sm, nil)
	s.err = errors.Join(s.err, err)
	for _, d := range samples {
		s.got = append(s.got, d.Sequence)
	}
}

func (s *script) write(keys ...int) {
	for _, n := range keys {
		s.w.Write(key(n), record(n, 8))
	}
}

func (s *script) expectIdle(got ...SequenceNumber) {
	s.Helper()
	s.now = s.now.Add(time.Hour)
	for _, flush := range []func(time.Time, *Builder) time.Time{s.w.Flush, s.r.Flush} {
		s.step(flush, "")
		equal(s, "deadline", s.deadline, time.Time{})
	}
	equal(s, "delivered", s.got, got)
	equal(s, "settled and synced", s.w.Settled() && s.r.Synced(), true)
	equal(s, "bytes held", s.r.config.Reassembler.Size(), 0)
}

func TestLossIsRepairedAndReplacedSamplesAreSkipped(t *testing.T) {
	s := newScript(t, Position{})
	s.write(1, 2, 3, 4)
	s.step(s.w.Flush, "hb 1-4, data 1, data 2, data 3, data 4, hb 1-4", "data 2", "data 3")
	s.step(s.r.Flush, "ack 2 [2 3]")
	s.w.Dispose(key(2))
	s.step(s.w.Flush, "gap 2-2, data 3, dispose 5, hb 1-5")
	equal(t, "keys with the disposal", s.w.Len(), 4)
	s.step(s.r.Flush, "ack 6 []")
	equal(t, "keys once it is acknowledged", slices.SortedFunc(maps.Keys(maps.Collect(s.w.All())), GUID.Compare), []GUID{key(1), key(3), key(4)})
	equal(t, "their number", s.w.Len(), 3)
	s.expectIdle(1, 3, 4, 5)
}

func TestOnlyLostFragmentsAreResent(t *testing.T) {
	s := newScript(t, Position{})
	s.w.Write(key(1), record(1, 3*DefaultFragmentSize))
	s.step(s.w.Flush, "hb 1-1, frag 1.1, frag 1.2, frag 1.3, frag 1.4, hb 1-1", "frag 1.2", "frag 1.4")
	s.step(s.r.Flush, "ack 1 [], nackfrag 1 [2 4]")
	s.step(s.w.Flush, "frag 1.2, frag 1.4, hb 1-1", "frag 1.4", "hb 1-1")
	s.deliver(&Submessage{Kind: KindHeartbeatFrag, Writer: testWriter, HeartbeatFrag: HeartbeatFrag{Sequence: 1, Last: 3}})
	s.step(s.r.Flush, "")
	s.deliver(&Submessage{Kind: KindHeartbeatFrag, Writer: testWriter, HeartbeatFrag: HeartbeatFrag{Sequence: 1, Last: 4}})
	s.step(s.r.Flush, "ack 1 [], nackfrag 1 [4]")
	s.step(s.w.Flush, "frag 1.4, hb 1-1")
	s.step(s.r.Flush, "ack 2 []")
	s.expectIdle(1)
}

func TestOversizedSampleIsSkipped(t *testing.T) {
	s := newScript(t, Position{})
	s.r.config.Reassembler = NewReassembler(1000, 1<<20)
	s.w.Write(key(1), record(1, 2000))
	s.w.Write(key(2), record(2, 1100))
	s.write(3)
	s.step(s.w.Flush, "hb 1-3, frag 1.1, frag 1.2, data 2, data 3, hb 1-3")
	s.step(s.r.Flush, "ack 4 []")
	s.expectIdle(3)
	equal(t, "reported", errors.Is(s.err, ErrTooLarge), true)
}

func TestRestartedWriterContinuesAboveItsPosition(t *testing.T) {
	s := newScript(t, Position{Sequence: 1 << 40, Heartbeat: 70})
	s.write(1)
	s.step(s.w.Flush, "hb 1099511627777-1099511627777, data 1099511627777, hb 1099511627777-1099511627777")
	s.step(s.r.Flush, "ack 1099511627778 []")
	s.expectIdle(1<<40 + 1)
	equal(t, "position", s.w.Position(), Position{Sequence: 1<<40 + 1, Heartbeat: 72})
}

func TestWriterThatLostItsPositionRenumbers(t *testing.T) {
	s := newScript(t, Position{Sequence: 8})
	s.write(1)
	s.step(s.w.Flush, "hb 9-9, data 9, hb 9-9")
	s.w, _ = newPair(Position{})
	s.write(2)
	s.step(s.w.Flush, "hb 1-1, data 1, hb 1-1")
	s.step(s.r.Flush, "ack 10 []")
	s.step(s.w.Flush, "data 10, hb 10-10")
	s.step(s.r.Flush, "ack 11 []")
	s.expectIdle(9, 10)
}

func TestReaderThatLostItsStateGetsEverythingAgain(t *testing.T) {
	s := newScript(t, Position{})
	s.write(1, 2, 1)
	s.step(s.w.Flush, "hb 2-3, data 2, data 3, hb 2-3")
	s.step(s.r.Flush, "ack 4 []")
	_, s.r = newPair(Position{})
	s.r.config.WriterVendor = VendorFastDDS
	s.step(s.r.Flush, "ack 0 []")
	s.step(s.w.Flush, "hb 2-3")
	s.step(s.r.Flush, "ack 2 [2 3]")
	s.step(s.w.Flush, "data 2, data 3, hb 2-3")
	s.step(s.r.Flush, "ack 4 []")
	s.expectIdle(2, 3, 2, 3)

	s.w.Resend()
	s.step(s.w.Flush, "hb 2-3, data 2, data 3, hb 2-3")
	s.step(s.r.Flush, "ack 4 []")
	s.r.Probe()
	s.step(s.r.Flush, "ack 4 []")
	s.step(s.w.Flush, "hb 2-3")
	s.expectIdle(2, 3, 2, 3)
}

func TestSilenceIsMetWithBackoff(t *testing.T) {
	s := newScript(t, Position{})
	for want, flush := range map[string]func(time.Time, *Builder) time.Time{"hb 1-0": s.w.Flush, "ack 1 []": s.r.Flush} {
		var waits []int64
		for range 9 {
			s.step(flush, want, want)
			s.step(flush, "")
			waits, s.now = append(waits, s.deadline.Sub(s.now).Milliseconds()), s.deadline
		}
		equal(t, "waits", waits, []int64{20, 40, 80, 160, 320, 640, 1280, 2000, 2000})
	}
}

func TestWriterSendsOneBurstForEachAnswer(t *testing.T) {
	w, _ := newPair(Position{})
	for n := range 1000 {
		w.Write(key(n), record(n, 400))
	}
	var b Builder
	for range 3 {
		w.Flush(epoch, &b)
	}
	if b.Len() < burstSize || b.Len() > burstSize+2*DefaultDatagramSize {
		t.Fatalf("sent %d bytes without an answer", b.Len())
	}
}

func TestHistoryStaysSmallUnderRewrites(t *testing.T) {
	w, _ := newPair(Position{})
	for i := range 10_000 {
		w.Write(key(i%100), []byte{byte(i)})
	}
	payload, _ := w.Get(key(99))
	if w.Len() != 100 || len(w.history) > 200 || payload[0] != 9999%256 {
		t.Fatalf("%d keys in %d entries, last value %v", w.Len(), len(w.history), payload)
	}
}

func TestReassemblerIsBounded(t *testing.T) {
	const limit = 50_000
	r, payload := NewReassembler(10_000, limit), pattern(9001, 1)
	fragments := submessages(t, func(b *Builder) { b.Sample(testReader, testWriter, Data{Sequence: 1, Payload: payload}, 0) })
	for i := range 1000 {
		flood := fragments[0]
		flood.DataFrag.Sequence = SequenceNumber(i + 2)
		if _, whole, err := r.Add(&flood); whole || err != nil || r.Size() > limit {
			t.Fatalf("whole %v, error %v, %d bytes held", whole, err, r.Size())
		}
	}
	huge := fragments[0]
	huge.DataFrag.SampleSize = 1<<32 - 1
	if _, _, err := r.Add(&huge); !errors.Is(err, ErrTooLarge) {
		t.Fatal(err)
	}
	for i, f := range slices.Backward(append(fragments, fragments[3])) {
		d, whole, err := r.Add(&f)
		if err != nil || whole != (i == 0) {
			t.Fatalf("fragment %d: whole %v, error %v", i, whole, err)
		}
		if whole {
			equal(t, "payload", d.Payload, payload)
		}
	}
}

func TestTimestampsRiseWithTheSequenceAndSurviveARepeat(t *testing.T) {
	w := NewWriter(WriterConfig{Writer: testWriter, Reader: testReader, Timestamps: true})
	flush := func(now time.Time) (stamps []time.Duration) {
		for _, s := range submessages(t, func(b *Builder) { w.Flush(now, b) }) {
			if s.Kind == KindData || s.Kind == KindDataFrag {
				stamps = append(stamps, s.Timestamp.Sub(epoch))
			}
		}
		return slices.Compact(stamps)
	}
	w.Write(key(1), record(1, 10))
	w.Write(key(2), record(2, 5000))
	first := flush(epoch)
	w.Dispose(key(3))
	got, want := append(first, flush(epoch.Add(-time.Hour))...), []time.Duration{0, time.Microsecond, 2 * time.Microsecond}
	w.Resend()
	if again := flush(epoch.Add(time.Hour)); !slices.Equal(got, want) || !slices.Equal(again, want) {
		t.Errorf("got %v and then %v, want %v", got, again, want)
	}
}
