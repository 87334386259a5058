package bloom

import (
	"bytes"
	"fmt"
	"slices"
)

// ceiling is the highest value of a 4-bit counter. A counter that reaches it has
// lost count and stays there, since lowering it could deny a key.
const ceiling = 15

// Dynamic is a list of equal counting filters, each of which holds up to a fixed
// number of keys (Guo et al., 2010; Nwadiugwu et al., 2017). It grows by a filter
// when all are full, deletes without a rebuild, and merges filters that empty.
//
// It is a multiset: a key added twice must be deleted twice. Get one from
// [NewDynamic] or UnmarshalBinary.
type Dynamic struct {
	shape    Shape
	capacity int
	parts    []part
}

// NewDynamic returns an empty dynamic filter whose filters hold capacity keys
// each. Every filter in use adds its own false-positive rate to the whole.
func NewDynamic(s Shape, capacity int) (*Dynamic, error) {
	if err := s.check(); err != nil {
		return nil, err
	}
	if capacity < 1 || capacity > maxKeys {
		return nil, fmt.Errorf("%w: want a capacity of 1 to %d keys, not %d", ErrShape, maxKeys, capacity)
	}
	return &Dynamic{shape: s, capacity: capacity}, nil
}

// Shape returns the geometry of each filter.
func (d *Dynamic) Shape() Shape { return d.shape }

// Len returns the number of keys held, with those that Delete had to leave.
func (d *Dynamic) Len() int { return totalKeys(d.parts) }

// Filters returns the number of filters in use.
func (d *Dynamic) Filters() int { return len(d.parts) }

// FalsePositiveRate returns the expected rate: the chance that any filter claims
// a stranger. Counters stuck at their ceiling are not accounted for.
func (d *Dynamic) FalsePositiveRate() float64 { return anyRate(d.shape, d.parts) }

// Add puts a key in the first filter with room, or in a new one.
func (d *Dynamic) Add(key []byte) {
	i := slices.IndexFunc(d.parts, func(p part) bool { return p.keys < d.capacity })
	if i < 0 {
		i = len(d.parts)
		d.parts = append(d.parts, part{cells: make([]byte, kindDynamic.partSize(d.shape))})
	}
	active, p := &d.parts[i], newProbe(key)
	for range d.shape.Hashes {
		if cell := p.next(d.shape.Cells); active.counter(cell) < ceiling {
			active.cells[cell/2] += unit(cell)
		}
	}
	active.keys++
}

// Contains reports whether any filter claims the key.
func (d *Dynamic) Contains(key []byte) bool {
	var buf [maxHashes]uint32
	return d.claimant(d.cellsOf(key, &buf), 0) >= 0
}

// Delete removes a key and reports whether it did. If several filters claim the
// key it is left, because taking it from the wrong one would deny other keys.
//
// The key must have been added. Deleting a stranger that the filter happens to
// claim takes counts from other keys, which no counting filter can detect.
func (d *Dynamic) Delete(key []byte) bool {
	var buf [maxHashes]uint32
	cells := d.cellsOf(key, &buf)
	i := d.claimant(cells, 0)
	if i < 0 || d.claimant(cells, i+1) >= 0 {
		return false
	}
	holder := &d.parts[i]
	for _, cell := range cells {
		if n := holder.counter(cell); n > 0 && n < ceiling {
			holder.cells[cell/2] -= unit(cell)
		}
	}
	holder.keys--
	d.fold(i)
	return true
}

// Merge adds the keys of another dynamic filter of the same shape and capacity.
func (d *Dynamic) Merge(other *Dynamic) error {
	if d.shape != other.shape || d.capacity != other.capacity {
		return fmt.Errorf("%w: cannot merge %+v for %d keys into %+v for %d", ErrShape, other.shape, other.capacity, d.shape, d.capacity)
	}
	copies := make([]part, len(other.parts)) // Made first, as other may be d.
	for i, p := range other.parts {
		copies[i] = part{cells: bytes.Clone(p.cells), keys: p.keys}
	}
	for _, p := range copies {
		d.parts = append(d.parts, p)
		d.fold(len(d.parts) - 1)
	}
	return nil
}

// Summary returns a copy of the present state for lookups only.
func (d *Dynamic) Summary() *Summary {
	s := &Summary{shape: d.shape, parts: make([]part, len(d.parts))}
	for i, p := range d.parts {
		bits := make([]byte, kindSummary.partSize(d.shape))
		for cell := range uint32(d.shape.Cells) {
			bits[cell/8] |= byte(min(p.counter(cell), 1)) << (cell % 8)
		}
		s.parts[i] = part{cells: bits, keys: p.keys}
	}
	return s
}

func (d *Dynamic) cellsOf(key []byte, buf *[maxHashes]uint32) []uint32 {
	p, cells := newProbe(key), buf[:d.shape.Hashes]
	for i := range cells {
		cells[i] = p.next(d.shape.Cells)
	}
	return cells
}

// claimant returns the first filter from start on that claims a key's cells, or -1.
func (d *Dynamic) claimant(cells []uint32, start int) int {
	if len(d.parts) == 0 {
		return -1
	}
	// Testing three cells at once dismisses most filters by one predictable
	// branch, and lets their cache misses overlap.
	a, b, c := cells[0], cells[len(cells)/2], cells[len(cells)-1]
	for i := start; i < len(d.parts); i++ {
		pt := &d.parts[i]
		if pt.counter(a)*pt.counter(b)*pt.counter(c) != 0 && !slices.ContainsFunc(cells, pt.isZero) {
			return i
		}
	}
	return -1
}

// fold removes filter i if it is empty, or if it and another hold fewer keys
// than the capacity together. An empty one is not merged, so that its stuck
// counters go with it.
func (d *Dynamic) fold(i int) {
	from := d.parts[i]
	if from.keys > 0 {
		j := 0
		for j < len(d.parts) && (j == i || d.parts[j].keys+from.keys >= d.capacity) {
			j++
		}
		if j == len(d.parts) {
			return
		}
		into := &d.parts[j]
		for n, b := range from.cells {
			a := into.cells[n]
			into.cells[n] = min(a&ceiling+b&ceiling, ceiling) | min(a>>4+b>>4, ceiling)<<4
		}
		into.keys += from.keys
	}
	d.parts = slices.Delete(d.parts, i, i+1)
}

// Two counters share a byte, the even one in the low half.
func (pt *part) counter(cell uint32) uint32 {
	return uint32(pt.cells[cell/2]) >> (cell % 2 * 4) & ceiling
}

func (pt *part) isZero(cell uint32) bool { return pt.counter(cell) == 0 }

func unit(cell uint32) byte { return 1 << (cell % 2 * 4) }
