package bloom

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

// All three types encode as follows, with unsigned LEB128 for the numbers:
//
//	| version byte | kind byte | hashes | cells | capacity, or 0 | filters |
//	then for each filter: | keys | cells, the first in the low bits of the first byte |
const encodingVersion = 1

const maxKeys = math.MaxInt32

// ErrEncoding marks bytes that are not a filter of the expected type and a known version.
var ErrEncoding = errors.New("bad Bloom filter encoding")

type kind byte

const (
	kindFilter kind = iota + 1
	kindDynamic
	kindSummary
)

func (k kind) partSize(s Shape) int {
	if k == kindDynamic {
		return (s.Cells + 1) / 2
	}
	return (s.Cells + 7) / 8
}

// encoded is what the three types have in common.
type encoded struct {
	shape    Shape
	capacity int
	parts    []part
}

func (e encoded) append(dst []byte, k kind) []byte {
	dst = append(dst, encodingVersion, byte(k))
	for _, n := range []int{e.shape.Hashes, e.shape.Cells, e.capacity, len(e.parts)} {
		dst = binary.AppendUvarint(dst, uint64(n))
	}
	for _, p := range e.parts {
		dst = append(binary.AppendUvarint(dst, uint64(min(p.keys, maxKeys))), p.cells...)
	}
	return dst
}

// decode allocates in proportion to len(data), whatever the numbers in it claim.
func decode(data []byte, k kind) (encoded, error) {
	switch {
	case len(data) < 2:
		return encoded{}, fmt.Errorf("%w: cut short", ErrEncoding)
	case data[0] != encodingVersion:
		return encoded{}, fmt.Errorf("%w: version %d, but only %d is known", ErrEncoding, data[0], encodingVersion)
	case kind(data[1]) != k:
		return encoded{}, fmt.Errorf("%w: kind %d in place of %d", ErrEncoding, data[1], k)
	}
	data, valid := data[2:], true
	number := func() int {
		n, size := binary.Uvarint(data)
		if size <= 0 || n > maxKeys {
			valid = false
			return 0
		}
		data = data[size:]
		return int(n)
	}
	e := encoded{shape: Shape{Hashes: number(), Cells: number()}, capacity: number()}
	count := number()
	if !valid {
		return encoded{}, fmt.Errorf("%w: bad header", ErrEncoding)
	}
	emptySummary := k == kindSummary && count == 0
	if err := e.shape.check(); err != nil && !emptySummary {
		return encoded{}, fmt.Errorf("%w: %w", ErrEncoding, err)
	}
	if (k == kindDynamic) != (e.capacity > 0) || k == kindFilter && count != 1 {
		return encoded{}, fmt.Errorf("%w: %d filters with a capacity of %d", ErrEncoding, count, e.capacity)
	}
	for range count {
		keys, size := number(), k.partSize(e.shape)
		if !valid || size > len(data) {
			return encoded{}, fmt.Errorf("%w: cut short", ErrEncoding)
		}
		if k == kindDynamic && (keys < 1 || keys > e.capacity) {
			return encoded{}, fmt.Errorf("%w: %d keys in a filter for %d", ErrEncoding, keys, e.capacity)
		}
		e.parts, data = append(e.parts, part{cells: bytes.Clone(data[:size]), keys: keys}), data[size:]
	}
	if len(data) > 0 {
		return encoded{}, fmt.Errorf("%w: %d bytes too many", ErrEncoding, len(data))
	}
	return e, nil
}

// MarshalBinary returns the filter's encoding. It never fails.
func (f *Filter) MarshalBinary() ([]byte, error) {
	return encoded{shape: f.shape, parts: []part{f.bits}}.append(nil, kindFilter), nil
}

// UnmarshalBinary replaces f with a copy of the encoded filter, or fails with [ErrEncoding].
func (f *Filter) UnmarshalBinary(data []byte) error {
	e, err := decode(data, kindFilter)
	if err == nil {
		*f = Filter{shape: e.shape, bits: e.parts[0]}
	}
	return err
}

// MarshalBinary returns the filter's encoding, with its counters. It never fails.
func (d *Dynamic) MarshalBinary() ([]byte, error) { return encoded(*d).append(nil, kindDynamic), nil }

// UnmarshalBinary replaces d with a copy of the encoded filter, or fails with [ErrEncoding].
func (d *Dynamic) UnmarshalBinary(data []byte) error {
	e, err := decode(data, kindDynamic)
	if err == nil {
		*d = Dynamic(e)
	}
	return err
}

// MarshalBinary returns the summary's encoding. It never fails.
func (s *Summary) MarshalBinary() ([]byte, error) {
	return encoded{shape: s.shape, parts: s.parts}.append(nil, kindSummary), nil
}

// UnmarshalBinary replaces s with a copy of the encoded summary, or fails with [ErrEncoding].
func (s *Summary) UnmarshalBinary(data []byte) error {
	e, err := decode(data, kindSummary)
	if err == nil {
		*s = Summary{shape: e.shape, parts: e.parts}
	}
	return err
}
