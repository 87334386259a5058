package bloom

import "fmt"

// Filter is a plain Bloom filter. It cannot delete. Get one from [New] or UnmarshalBinary.
type Filter struct {
	shape Shape
	bits  part
}

// New returns an empty filter. [ShapeFor] gives the shape for a number of keys and a rate.
func New(s Shape) (*Filter, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	return &Filter{shape: s, bits: part{cells: make([]byte, kindFilter.partSize(s))}}, nil
}

// Shape returns the filter's geometry.
func (f *Filter) Shape() Shape { return f.shape }

// Len returns how many keys were added, counting repeats.
func (f *Filter) Len() int { return f.bits.keys }

// Add puts a key in the filter.
func (f *Filter) Add(key []byte) {
	p := newProbe(key)
	for range f.shape.Hashes {
		i := p.next(f.shape.Cells)
		f.bits.cells[i/8] |= 1 << (i % 8)
	}
	f.bits.keys++
}

// Contains reports whether the key may have been added.
func (f *Filter) Contains(key []byte) bool { return f.bits.hasBits(f.shape, newProbe(key)) }

// Merge adds the keys of another filter of the same shape.
func (f *Filter) Merge(other *Filter) error {
	if f.shape != other.shape {
		return fmt.Errorf("%w: cannot merge %+v into %+v", ErrShape, other.shape, f.shape)
	}
	for i, b := range other.bits.cells {
		f.bits.cells[i] |= b
	}
	f.bits.keys += other.bits.keys
	return nil
}

// FalsePositiveRate returns the expected rate for the keys added so far.
func (f *Filter) FalsePositiveRate() float64 { return f.shape.FalsePositiveRate(f.bits.keys) }

func (pt *part) hasBits(s Shape, p probe) bool {
	for range s.Hashes {
		if i := p.next(s.Cells); pt.cells[i/8]&(1<<(i%8)) == 0 {
			return false
		}
	}
	return len(pt.cells) > 0
}

// Summary is a read-only copy of a [Dynamic] filter with a bit in place of each
// counter. It gives the same answers at a quarter of the size, so it is the
// form to send. The zero value is empty.
type Summary struct {
	shape Shape
	parts []part
}

// Contains reports whether the key may have been in the dynamic filter.
func (s *Summary) Contains(key []byte) bool {
	p := newProbe(key)
	for i := range s.parts {
		if s.parts[i].hasBits(s.shape, p) {
			return true
		}
	}
	return false
}

// Len returns the [Dynamic.Len] of the filter that was copied.
func (s *Summary) Len() int { return totalKeys(s.parts) }

// Filters returns how many filters a lookup may have to test.
func (s *Summary) Filters() int { return len(s.parts) }

// FalsePositiveRate returns the expected rate.
func (s *Summary) FalsePositiveRate() float64 { return anyRate(s.shape, s.parts) }
