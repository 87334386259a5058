package rtps

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// lossyLink joins a writer and a reader by a network that loses, repeats and reorders.
type lossyLink struct {
	t        testing.TB
	random   *rand.Rand
	loss     float64
	now      time.Time
	w        *Writer
	r        *Reader
	inFlight []flight
	mirror   map[GUID][]byte
	last     SequenceNumber
}

type flight struct {
	at       time.Time
	datagram []byte
}

// step flushes both ends, then advances to the next arrival or deadline. It
// reports false when there is none.
func (l *lossyLink) step() bool {
	var deadlines []time.Time
	for _, flush := range []func(time.Time, *Builder) time.Time{l.w.Flush, l.r.Flush} {
		for _, d := range build(func(b *Builder) { deadlines = append(deadlines, flush(l.now, b)) }) {
			for copies := 1 + l.random.IntN(10)/9; copies > 0 && l.random.Float64() >= l.loss; copies-- {
				l.inFlight = append(l.inFlight, flight{l.now.Add(time.Duration(l.random.IntN(10)) * time.Millisecond), d})
			}
		}
	}
	for _, f := range l.inFlight {
		deadlines = append(deadlines, f.at)
	}
	if deadlines = slices.DeleteFunc(deadlines, time.Time.IsZero); len(deadlines) == 0 {
		return false
	}
	l.now = slices.MinFunc(deadlines, time.Time.Compare)
	l.inFlight = slices.DeleteFunc(l.inFlight, func(f flight) bool {
		if !f.at.After(l.now) {
			l.deliver(bytes.Clone(f.datagram))
		}
		return !f.at.After(l.now)
	})
	return true
}

func (l *lossyLink) deliver(datagram []byte) {
	defer clear(datagram) // As a socket's buffer is used again.
	for _, s := range must(parseAll(datagram)) {
		l.w.Receive(&s)
		for _, d := range must(l.r.Receive(&s, nil)) {
			if d.Sequence <= l.last {
				l.t.Fatalf("sample %d came after %d", d.Sequence, l.last)
			}
			l.last = d.Sequence
			if k, _ := d.Key(); d.Disposed() {
				delete(l.mirror, k)
			} else {
				l.mirror[k] = bytes.Clone(d.Payload)
			}
		}
	}
}

func TestReaderMirrorsWriterOverALossyNetwork(t *testing.T) {
	for seed := range uint64(32) {
		random := rand.New(rand.NewPCG(seed, 0))
		l := &lossyLink{t: t, random: random, loss: float64(seed%4) * 0.15, now: epoch, mirror: map[GUID][]byte{}}
		l.w, l.r = newPair(Position{Sequence: SequenceNumber(seed%3) << 35})
		if seed%5 == 0 {
			l.r.config.Reassembler = NewReassembler(100_000, 30_000) // It forgets often.
		}
		want, keys := map[GUID][]byte{}, 5<<(seed%8)
		for range 400 {
			switch n := random.IntN(keys); random.IntN(100) / 20 {
			case 0:
				l.w.Dispose(key(n))
				delete(want, key(n))
			default:
				want[key(n)] = record(n, random.IntN(200)+random.IntN(50)/49*random.IntN(20_000))
				l.w.Write(key(n), want[key(n)])
			}
			if random.Uint64N(1+seed*seed) == 0 {
				l.step()
			}
		}
		for steps := 0; l.step(); steps++ {
			if steps > 20_000 {
				t.Fatalf("seed %d: the pair never falls silent", seed)
			}
		}
		if !maps.EqualFunc(l.mirror, want, bytes.Equal) || !l.w.Settled() || !l.r.Synced() || l.w.Len() != len(want) {
			t.Fatalf("seed %d: the reader has %d keys and the writer %d, want %d equal ones; settled %v, synced %v",
				seed, len(l.mirror), l.w.Len(), len(want), l.w.Settled(), l.r.Synced())
		}
		equal(t, "bytes still held", l.r.config.Reassembler.Size(), 0)
	}
}
