package rtps

import "iter"

// SequenceNumber counts a writer's samples from 1 (RTPS 9.4.2.5).
type SequenceNumber int64

// maxSequence is the highest number accepted. The room above it lets arithmetic
// on numbers from the wire go unchecked.
const maxSequence SequenceNumber = 1 << 62

// FragmentNumber counts a sample's fragments from 1 (RTPS 9.4.2.7).
type FragmentNumber uint32

// setSpan is how many consecutive numbers a [Set] can cover.
const setSpan = 256

// Set holds numbers from Base to Base+255 (RTPS 9.4.2.6 and 9.4.2.8).
// Base must not change after the first Add.
type Set[N SequenceNumber | FragmentNumber] struct {
	Base  N
	bits  uint32
	words [setSpan / 32]uint32
}

// Add puts n in the set, and reports false if it is out of the set's range.
func (s *Set[N]) Add(n N) bool {
	if n < s.Base || n-s.Base >= setSpan {
		return false
	}
	i := uint32(n - s.Base)
	s.words[i/32] |= 1 << (31 - i%32)
	s.bits = max(s.bits, i+1)
	return true
}

// Empty reports whether the set has no member.
func (s *Set[N]) Empty() bool { return s.words == [setSpan / 32]uint32{} }

// All yields the members in rising order.
func (s *Set[N]) All() iter.Seq[N] {
	return func(yield func(N) bool) {
		for i := range s.bits {
			if s.words[i/32]&(1<<(31-i%32)) != 0 && !yield(s.Base+N(i)) {
				return
			}
		}
	}
}

func (s *Set[N]) wordCount() int { return int(s.bits+31) / 32 }

// decode reads what follows the base.
func (s *Set[N]) decode(d *decoder, base N) {
	*s = Set[N]{Base: base}
	bits := d.uint32()
	if bits > setSpan {
		d.bad = true
		return
	}
	s.bits = bits
	for i := range s.wordCount() {
		s.words[i] = d.uint32()
	}
	if unused := -bits % 32; unused > 0 { // Their value is undefined.
		s.words[bits/32] &^= 1<<unused - 1
	}
}

// encode writes what follows the base.
func (s *Set[N]) encode(e *encoder) {
	e.uint32(s.bits)
	for _, w := range s.words[:s.wordCount()] {
		e.uint32(w)
	}
}
