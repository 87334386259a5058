// Package bloom has Bloom filters for sets of discovery keys: the plain
// [Filter], and the [Dynamic] one that grows and deletes. A filter may claim a
// key that it was never given, but never denies one that it holds.
//
// Hashing and encoding are the same on every platform. A filter may be read
// concurrently, but not while it changes.
package bloom

import (
	"errors"
	"fmt"
	"math"
	"math/bits"

	"github.com/zeebo/xxh3"
)

const (
	maxCells  = 1 << 30
	maxHashes = 64
)

// ErrShape marks a shape that is out of range, or two that should be equal and are not.
var ErrShape = errors.New("bad Bloom filter shape")

// Shape is the geometry of a filter.
type Shape struct {
	// Cells is the number of bits or counters, m in the literature: 1 to 2^30.
	Cells int
	// Hashes is the number of cells for each key, k in the literature: 1 to 64.
	Hashes int
}

// ShapeFor returns the smallest shape, in whole bytes of bits, whose expected
// false-positive rate with so many keys is at most rate.
func ShapeFor(keys int, rate float64) (Shape, error) {
	if keys < 1 || !(rate > 0 && rate < 1) {
		return Shape{}, fmt.Errorf("%w: want at least one key and a rate between 0 and 1, not %d and %g", ErrShape, keys, rate)
	}
	best, bestCells := 0, math.Inf(1)
	for hashes := 1; hashes <= maxHashes; hashes++ {
		// FalsePositiveRate, solved for the cells.
		fill := math.Pow(rate, 1/float64(hashes))
		cells := -1 / math.Expm1(math.Log1p(-fill)/(float64(hashes)*float64(keys)))
		if cells > 0 && cells < bestCells {
			best, bestCells = hashes, cells
		}
	}
	if bestCells > maxCells {
		return Shape{}, fmt.Errorf("%w: %d keys at a rate of %g need more than %d cells", ErrShape, keys, rate, maxCells)
	}
	return Shape{Cells: 8 * int(math.Ceil(bestCells/8)), Hashes: best}, nil
}

// FalsePositiveRate returns the expected rate with so many distinct keys:
// (1 - (1 - 1/m)^kn)^k. Small filters measure slightly above it.
func (s Shape) FalsePositiveRate(keys int) float64 {
	if keys <= 0 {
		return 0
	}
	fill := -math.Expm1(float64(s.Hashes) * float64(keys) * math.Log1p(-1/float64(s.Cells)))
	return math.Pow(fill, float64(s.Hashes))
}

func (s Shape) check() error {
	if s.Cells < 1 || s.Cells > maxCells || s.Hashes < 1 || s.Hashes > maxHashes {
		return fmt.Errorf("%w: want 1 to %d cells and 1 to %d hashes, not %d and %d", ErrShape, maxCells, maxHashes, s.Cells, s.Hashes)
	}
	return nil
}

// probe yields a key's cells: SplitMix64 seeded with the key's XXH3. The usual
// double hashing has only m² sequences, which in filters of a few dozen bytes
// puts the false-positive rate well above the formula. The encoding's version
// fixes this function.
type probe uint64

func newProbe(key []byte) probe { return probe(xxh3.Hash(key)) }

func (p *probe) next(cells int) uint32 {
	*p += 0x9e3779b97f4a7c15
	z := uint64(*p)
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	cell, _ := bits.Mul64(z^z>>31, uint64(cells))
	return uint32(cell)
}

// part is one array of cells, bits or counters, and how many keys it was given.
type part struct {
	cells []byte
	keys  int
}

// anyRate returns the chance that at least one of the parts claims a stranger.
func anyRate(s Shape, parts []part) float64 {
	logNone := 0.0
	for _, p := range parts {
		logNone += math.Log1p(-s.FalsePositiveRate(p.keys))
	}
	return 0 - math.Expm1(logNone)
}

func totalKeys(parts []part) (n int) {
	for _, p := range parts {
		n += p.keys
	}
	return n
}
