package rtps

import (
	"encoding/binary"
	"iter"
	"math"
	"time"
)

// DefaultDatagramSize fits an Ethernet frame with room for a tunnel's headers.
const DefaultDatagramSize = 1400

// Builder packs submessages into as few datagrams as their size allows. Each
// datagram repeats the header and the INFO_DST and INFO_TS in force, and none
// is made until there is a submessage for it. It writes little-endian.
//
// A Builder that is Reset and used again does not allocate. The zero value is
// ready for Reset.
type Builder struct {
	// Limit is the size at which a new datagram starts; 0 is [DefaultDatagramSize].
	// A submessage that exceeds it by itself travels alone.
	Limit int

	enc    encoder
	starts []int // of each datagram in enc.buf
	open   bool  // whether the last datagram may grow

	header      Header
	want, wrote addressing
}

// addressing is the receiver state that INFO_DST and INFO_TS set.
type addressing struct {
	destination GUIDPrefix
	timestamp   time.Time
}

const (
	infoDestSize      = submessageHeaderSize + 12
	infoTimestampSize = submessageHeaderSize + 8
)

// NewBuilder returns a Builder that writes into buf, and outgrows it only if it must.
func NewBuilder(buf []byte) *Builder { return &Builder{enc: encoder{buf: buf[:0]}} }

// Reset discards what was built and starts on messages from one participant to
// another. A zero destination addresses every receiver.
func (b *Builder) Reset(from Header, to GUIDPrefix) {
	b.enc.buf, b.starts, b.open = b.enc.buf[:0], b.starts[:0], false
	b.Address(from, to)
}

// Address is like Reset but keeps what was built. Another sender starts another
// datagram; another destination only costs an INFO_DST.
func (b *Builder) Address(from Header, to GUIDPrefix) {
	b.open = b.open && from == b.header
	b.header, b.want = from, addressing{destination: to}
}

// Timestamp sets the source time of the submessages that follow; zero is none.
func (b *Builder) Timestamp(t time.Time) { b.want.timestamp = t }

// Len returns the number of bytes in all datagrams.
func (b *Builder) Len() int { return len(b.enc.buf) }

// Datagrams yields what was built. The slices are valid until Reset.
func (b *Builder) Datagrams() iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for i, start := range b.starts {
			end := len(b.enc.buf)
			if i+1 < len(b.starts) {
				end = b.starts[i+1]
			}
			if !yield(b.enc.buf[start:end:end]) {
				return
			}
		}
	}
}

// Raw appends a [Submessage.Raw] unchanged, to relay it.
func (b *Builder) Raw(submessage []byte) {
	if len(submessage) < submessageHeaderSize {
		return
	}
	b.reserve(len(submessage))
	b.enc.bytes(submessage...)
	// Nothing can follow one that runs to the end of its message or is unaligned.
	b.open = binary.BigEndian.Uint16(submessage[2:]) != 0 && padding(len(submessage)) == 0
}

// begin writes the header of a submessage whose body has size bytes.
func (b *Builder) begin(kind Kind, flags byte, size int) *encoder {
	b.reserve(submessageHeaderSize + size)
	if size > math.MaxUint16 {
		size, b.open = 0, false
	}
	b.submessageHeader(kind, flags, size)
	return &b.enc
}

func (b *Builder) submessageHeader(kind Kind, flags byte, size int) {
	b.enc.bytes(byte(kind), flags|flagLittleEndian)
	b.enc.uint16(uint16(size))
}

// reserve leaves the last datagram with room for size bytes and the wanted receiver state.
func (b *Builder) reserve(size int) {
	limit := b.Limit
	if limit <= 0 {
		limit = DefaultDatagramSize
	}
	if b.want.destination != b.wrote.destination {
		size += infoDestSize
	}
	if !b.want.timestamp.Equal(b.wrote.timestamp) {
		size += infoTimestampSize
	}
	// Vendors disagree on whether a zero INFO_DST undoes an earlier one.
	widens := b.want.destination == GUIDPrefix{} && b.wrote.destination != GUIDPrefix{}
	if !b.open || widens || len(b.enc.buf)-b.starts[len(b.starts)-1]+size > limit {
		b.starts, b.open, b.wrote = append(b.starts, len(b.enc.buf)), true, addressing{}
		h := &b.header
		b.enc.buf = append(b.enc.buf, magic...)
		b.enc.bytes(h.Version.Major, h.Version.Minor, byte(h.Vendor>>8), byte(h.Vendor))
		b.enc.bytes(h.Prefix[:]...)
	}
	if b.want.destination != b.wrote.destination {
		b.submessageHeader(KindInfoDest, 0, infoDestSize-submessageHeaderSize)
		b.enc.bytes(b.want.destination[:]...)
	}
	switch t := b.want.timestamp; {
	case t.Equal(b.wrote.timestamp):
	case t.IsZero():
		b.submessageHeader(KindInfoTimestamp, flagInvalidate, 0)
	default:
		b.submessageHeader(KindInfoTimestamp, 0, infoTimestampSize-submessageHeaderSize)
		b.enc.uint32(uint32(t.Unix()))
		b.enc.uint32(toFraction(int64(t.Nanosecond())))
	}
	b.wrote = b.want
}
