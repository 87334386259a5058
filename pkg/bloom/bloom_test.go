package bloom

import (
	"bytes"
	"encoding"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ttir-dds/ttir/internal/mutate"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func key(n int) []byte { return fmt.Appendf(nil, "Wdeck/sensor/%d", n) }

func TestShapeForIsTheSmallestThatMeetsTheRate(t *testing.T) {
	for _, keys := range []int{1, 20, 1000, 1_000_000} {
		for _, rate := range []float64{0.5, 0.01, 0.0015, 1e-9} {
			s := must(ShapeFor(keys, rate))
			if got := s.FalsePositiveRate(keys); got > rate {
				t.Errorf("%+v has rate %g with %d keys, want at most %g", s, got, keys, rate)
			}
			for hashes := 1; hashes <= maxHashes && s.Cells > 8; hashes++ {
				if smaller := (Shape{s.Cells - 8, hashes}); smaller.FalsePositiveRate(keys) <= rate {
					t.Errorf("got %+v for %d keys at %g, but %+v suffices", s, keys, rate, smaller)
				}
			}
		}
	}
}

func TestBadShapes(t *testing.T) {
	second := func(_ Shape, err error) error { return err }
	_, noCells := New(Shape{Hashes: 1})
	_, noCapacity := NewDynamic(Shape{8, 1}, 0)
	for i, err := range []error{
		second(ShapeFor(0, 0.1)), second(ShapeFor(1, 0)), second(ShapeFor(1, 1)), second(ShapeFor(1, math.NaN())),
		second(ShapeFor(math.MaxInt32, 1e-9)), noCells, noCapacity,
		must(New(Shape{8, 1})).Merge(must(New(Shape{8, 2}))),
		must(NewDynamic(Shape{8, 1}, 1)).Merge(must(NewDynamic(Shape{8, 1}, 2))),
	} {
		if !errors.Is(err, ErrShape) {
			t.Errorf("case %d: %v", i, err)
		}
	}
}

// The filters are so small, and keys so often repeated, that counters reach their ceiling.
func TestNoFalseNegatives(t *testing.T) {
	saturated := 0
	for seed := range 150 {
		rapid.Custom(func(t *rapid.T) bool {
			shape := Shape{rapid.IntRange(1, 96).Draw(t, "cells"), rapid.IntRange(1, 6).Draw(t, "hashes")}
			capacity := rapid.IntRange(1, 40).Draw(t, "capacity")
			d := must(NewDynamic(shape, capacity))
			var held []int
			add := func(into *Dynamic) {
				n := rapid.IntRange(0, 60).Draw(t, "key")
				for range rapid.SampledFrom([]int{1, 1, 1, 1, 2, 18}).Draw(t, "times") {
					into.Add(key(n))
					held = append(held, n)
				}
			}
			for range 120 {
				switch op := rapid.IntRange(0, 19).Draw(t, "operation"); {
				case op == 19:
					other := must(NewDynamic(shape, capacity))
					add(other)
					if err := errors.Join(d.Merge(other), d.UnmarshalBinary(must(d.MarshalBinary()))); err != nil {
						panic(err)
					}
				case op >= 15 || len(held) == 0:
					add(d)
				default:
					i := rapid.IntRange(0, len(held)-1).Draw(t, "victim")
					d.Delete(key(held[i]))
					held = slices.Delete(held, i, i+1)
				}
				summary := d.Summary()
				for _, n := range slices.Compact(slices.Clone(held)) {
					if !d.Contains(key(n)) || !summary.Contains(key(n)) {
						panic(fmt.Sprintf("seed %d: key %d is denied", seed, n))
					}
				}
			}
			if slices.ContainsFunc(d.parts, func(p part) bool { return slices.Max(p.cells)>>4 == ceiling }) {
				saturated++
			}
			return true
		}).Example(seed)
	}
	if saturated < 10 {
		t.Fatalf("only %d runs reached a counter's ceiling", saturated)
	}
}

func TestDynamicGrowsAndShrinks(t *testing.T) {
	d := must(NewDynamic(must(ShapeFor(10, 1e-7)), 10))
	for n := range 100 {
		d.Add(key(n))
	}
	if d.Filters() != 10 || d.Len() != 100 {
		t.Fatalf("%d keys in %d filters", d.Len(), d.Filters())
	}
	for n := range 100 {
		if n%20 != 0 && (!d.Delete(key(n)) || d.Contains(key(n))) {
			t.Fatalf("key %d was not deleted", n)
		}
	}
	if d.Filters() != 1 || d.Len() != 5 || d.Delete(key(1)) {
		t.Fatalf("%d keys in %d filters", d.Len(), d.Filters())
	}
}

func TestKeyThatTwoFiltersClaimIsLeft(t *testing.T) {
	d := must(NewDynamic(Shape{64, 3}, 1))
	d.Add(key(1))
	d.Add(key(1))
	if d.Delete(key(1)) || d.Len() != 2 {
		t.Fatalf("%d keys remain", d.Len())
	}
}

func TestMergedFilterEqualsOneBuiltWhole(t *testing.T) {
	whole, halves := must(New(Shape{99, 3})), []*Filter{must(New(Shape{99, 3})), must(New(Shape{99, 3}))}
	for n := range 10 {
		whole.Add(key(n))
		halves[n%2].Add(key(n))
	}
	if err := halves[0].Merge(halves[1]); err != nil || !bytes.Equal(must(halves[0].MarshalBinary()), must(whole.MarshalBinary())) {
		t.Fatalf("they differ; error %v", err)
	}
}

type set interface {
	Add([]byte)
	Contains([]byte) bool
	FalsePositiveRate() float64
}

// Each case averages many filters, since the rate of one small filter varies with its fill.
func TestMeasuredRatesAgreeWithTheFormulas(t *testing.T) {
	const filters, probes = 200, 500
	for name, c := range map[string]struct {
		keys int
		make func() set
	}{
		"plain":           {500, func() set { return must(New(must(ShapeFor(500, 0.02)))) }},
		"plain, overfull": {32, func() set { return must(New(Shape{368, 15})) }},
		"dynamic":         {95, func() set { return must(NewDynamic(must(ShapeFor(20, 0.005)), 20)) }},
	} {
		hits, expected := 0, 0.0
		for i := range filters {
			f := c.make()
			for n := range c.keys {
				f.Add(key(i*c.keys + n))
			}
			for n := range probes {
				if f.Contains(key(-1 - i*probes - n)) {
					hits++
				}
			}
			expected = f.FalsePositiveRate()
		}
		measured := float64(hits) / (filters * probes)
		t.Logf("%s: measured %.5f, expected %.5f", name, measured, expected)
		if math.Abs(measured/expected-1) > 0.15 {
			t.Errorf("%s: they differ by more than 15%%", name)
		}
	}
}

type codec interface {
	encoding.BinaryMarshaler
	encoding.BinaryUnmarshaler
	Contains([]byte) bool
}

func samples() []codec {
	f, d := must(New(Shape{20, 2})), must(NewDynamic(Shape{9, 2}, 2))
	for n := range 3 {
		f.Add(key(n))
		d.Add(key(n))
	}
	return []codec{f, d, d.Summary()}
}

// Agents of different versions exchange these bytes, so they change only with the version.
func TestEncodingIsFixed(t *testing.T) {
	for i, want := range []string{
		"0101" + "02140001" + "03112001",
		"0102" + "02090202" + "021100101000" + "010100000100",
		"0103" + "02090002" + "02a300" + "014100",
	} {
		c := samples()[i]
		data := must(c.MarshalBinary())
		if got := hex.EncodeToString(data); got != want {
			t.Errorf("%T encodes as %s, want %s", c, got, want)
		}
		bad := [][]byte{append(bytes.Clone(data), 0), append([]byte{2}, data[1:]...), must(samples()[(i+1)%3].MarshalBinary())}
		for n := range data {
			bad = append(bad, data[:n])
		}
		for _, b := range bad {
			if err := c.UnmarshalBinary(b); !errors.Is(err, ErrEncoding) {
				t.Errorf("%T from %x: %v", c, b, err)
			}
		}
		if err := c.UnmarshalBinary(data); err != nil || !c.Contains(key(2)) {
			t.Errorf("%T lost a key; error %v", c, err)
		}
	}
}

func FuzzUnmarshal(f *testing.F) {
	var seeds [][]byte
	for _, c := range samples() {
		seeds = append(seeds, must(c.MarshalBinary()))
	}
	mutate.Fuzz(f, seeds, func(t *testing.T, data []byte) {
		for _, c := range []codec{new(Filter), new(Dynamic), new(Summary)} {
			if c.UnmarshalBinary(data) != nil {
				continue
			}
			before := c.Contains(key(1))
			if err := c.UnmarshalBinary(must(c.MarshalBinary())); err != nil || c.Contains(key(1)) != before {
				t.Fatalf("%T changed in a round trip; error %v", c, err)
			}
		}
	})
}
