package rtps

import (
	"bytes"
	"encoding/binary"
	"math"
	"time"
)

// Infinite is the duration that never ends.
const Infinite time.Duration = math.MaxInt64

// decoder reads CDR values. A read past the end sets bad and yields zeros, so
// that a caller checks once, after its last read.
type decoder struct {
	rest      []byte
	bigEndian bool
	bad       bool
}

func (d *decoder) take(n int) []byte {
	if n < 0 || n > len(d.rest) {
		d.bad, d.rest = true, nil
		return nil
	}
	b := d.rest[:n:n]
	d.rest = d.rest[n:]
	return b
}

// align skips the padding after a value of n bytes. The last value may lack it.
func (d *decoder) align(n int) { d.take(min(padding(n), len(d.rest))) }

func padding(n int) int { return -n & 3 }

func (d *decoder) bool() bool {
	b := d.take(1)
	return len(b) == 1 && b[0] != 0
}

func (d *decoder) uint16() uint16 {
	switch b := d.take(2); {
	case len(b) < 2:
		return 0
	case d.bigEndian:
		return binary.BigEndian.Uint16(b)
	default:
		return binary.LittleEndian.Uint16(b)
	}
}

func (d *decoder) uint32() uint32 {
	switch b := d.take(4); {
	case len(b) < 4:
		return 0
	case d.bigEndian:
		return binary.BigEndian.Uint32(b)
	default:
		return binary.LittleEndian.Uint32(b)
	}
}

func (d *decoder) int32() int32 { return int32(d.uint32()) }

// count reads the length of a sequence whose elements take at least size bytes each.
func (d *decoder) count(size int) int {
	n := d.uint32()
	if uint64(n)*uint64(size) > uint64(len(d.rest)) {
		d.bad, d.rest = true, nil
		return 0
	}
	return int(n)
}

func (d *decoder) octets() []byte {
	b := d.take(d.count(1))
	d.align(len(b))
	if len(b) == 0 {
		return nil
	}
	return b
}

// string ends at the first NUL, which is where the vendors' C code ends it.
func (d *decoder) string() string {
	b, _, _ := bytes.Cut(d.octets(), []byte{0})
	return string(b)
}

func (d *decoder) entity() EntityID {
	if b := d.take(4); len(b) == 4 {
		return EntityID(binary.BigEndian.Uint32(b))
	}
	return EntityUnknown
}

func (d *decoder) prefix() (p GUIDPrefix) {
	copy(p[:], d.take(len(p)))
	return p
}

func (d *decoder) guid() GUID { return GUID{Prefix: d.prefix(), Entity: d.entity()} }

func (d *decoder) version() ProtocolVersion {
	if b := d.take(2); len(b) == 2 {
		return ProtocolVersion{Major: b[0], Minor: b[1]}
	}
	return ProtocolVersion{}
}

func (d *decoder) vendor() VendorID {
	if b := d.take(2); len(b) == 2 {
		return VendorID(binary.BigEndian.Uint16(b))
	}
	return VendorUnknown
}

func (d *decoder) sequence() SequenceNumber {
	return SequenceNumber(d.int32())<<32 | SequenceNumber(d.uint32())
}

func (d *decoder) locator() Locator {
	l := Locator{Kind: LocatorKind(d.int32()), Port: d.uint32()}
	copy(l.Address[:], d.take(len(l.Address)))
	return l
}

// duration ignores the fraction of an infinite duration, on which vendors differ.
func (d *decoder) duration() time.Duration {
	seconds, fraction := d.int32(), d.uint32()
	if seconds == math.MaxInt32 {
		return Infinite
	}
	return time.Duration(seconds)*time.Second + fromFraction(fraction)
}

func fromFraction(f uint32) time.Duration { return time.Duration((uint64(f)*1e9 + 1<<31) >> 32) }

// toFraction rounds up, so that a receiver that truncates gets the same nanoseconds.
func toFraction(nanoseconds int64) uint32 { return uint32((nanoseconds<<32 + 1e9 - 1) / 1e9) }

// encoder appends CDR values to a buffer.
type encoder struct {
	buf       []byte
	bigEndian bool
}

func (e *encoder) uint16(v uint16) {
	if e.bigEndian {
		e.buf = binary.BigEndian.AppendUint16(e.buf, v)
	} else {
		e.buf = binary.LittleEndian.AppendUint16(e.buf, v)
	}
}

func (e *encoder) uint32(v uint32) {
	if e.bigEndian {
		e.buf = binary.BigEndian.AppendUint32(e.buf, v)
	} else {
		e.buf = binary.LittleEndian.AppendUint32(e.buf, v)
	}
}

func (e *encoder) bytes(b ...byte) { e.buf = append(e.buf, b...) }

// align pads a value of n bytes to a multiple of four.
func (e *encoder) align(n int) { e.buf = append(e.buf, "\x00\x00\x00"[:padding(n)]...) }

func (e *encoder) octets(b []byte) {
	e.uint32(uint32(len(b)))
	e.bytes(b...)
	e.align(len(b))
}

func (e *encoder) string(s string) {
	e.uint32(uint32(len(s) + 1))
	e.buf = append(append(e.buf, s...), 0)
	e.align(len(s) + 1)
}

func (e *encoder) entity(id EntityID) { e.buf = binary.BigEndian.AppendUint32(e.buf, uint32(id)) }

func (e *encoder) guid(g GUID) {
	e.bytes(g.Prefix[:]...)
	e.entity(g.Entity)
}

func (e *encoder) sequence(s SequenceNumber) {
	e.uint32(uint32(s >> 32))
	e.uint32(uint32(s))
}

func (e *encoder) duration(d time.Duration) {
	if d/time.Second >= math.MaxInt32 {
		e.uint32(math.MaxInt32)
		e.uint32(math.MaxUint32)
		return
	}
	d = max(d, 0)
	e.uint32(uint32(d / time.Second))
	e.uint32(toFraction(int64(d % time.Second)))
}

func flag(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}
