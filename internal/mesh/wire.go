package mesh

import (
	"bytes"
	"encoding/binary"
	"errors"
	"math"
	"time"

	"github.com/ttir-dds/ttir/internal/deflate"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Everything that agents add to RTPS is in the ranges that it leaves to vendors,
// which other implementations skip. Numbers are unsigned LEB128 unless sized, and
// bytes after the known fields are ignored, so that a later version can add some.
const (
	pidMesh    rtps.ParameterID = 0xb754
	kindSignal rtps.Kind        = 0xd4

	recordWriter rtps.EntityID = 0x54540142
	recordReader rtps.EntityID = 0x54540147

	bootstrapMagic = "TTIR\x01"
	signalMagic    = "TT"
	samplePreamble = "\x00\x01\x00\x00" // The encapsulation header of plain CDR.
)

var errMalformed = errors.New("malformed mesh message")

// fields reads a message. A read past the end sets bad and yields zeros.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) take(n int) []byte {
	if n > len(f.rest) {
		f.rest, f.bad = nil, true
		return nil
	}
	b := f.rest[:n:n]
	f.rest = f.rest[n:]
	return b
}

func (f *fields) fill(dst []byte) { copy(dst, f.take(len(dst))) }

func (f *fields) expect(text string) { f.bad = string(f.take(len(text))) != text || f.bad }

func (f *fields) byte() byte {
	var b [1]byte
	f.fill(b[:])
	return b[0]
}

func (f *fields) uint32() uint32 {
	var b [4]byte
	f.fill(b[:])
	return binary.LittleEndian.Uint32(b[:])
}

func (f *fields) number() int {
	n, size := binary.Uvarint(f.rest)
	if size <= 0 || n > math.MaxInt32 {
		f.rest, f.bad = nil, true
		return 0
	}
	f.take(size)
	return int(n)
}

func (f *fields) block() []byte { return f.take(f.number()) }

func (f *fields) duration() time.Duration { return time.Duration(f.number()) * time.Millisecond }

func appendBlock(dst, b []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(b))), b...)
}

func bit[F ~uint8](set bool, flag F) F {
	if set {
		return flag
	}
	return 0
}

// signal is the vendor submessage of liveliness, changed filters, goodbyes and handshakes.
//
//	| d4 | 01 | length | T T | type | flags | version, 4 bytes |
//	| d4 | 01 | length | T T | filter | flags | version, 4 bytes | length | interest |
//	| d4 | 01 | length | T T | hello | flags | sender's nonce | receiver's nonce |
type signal struct {
	kind       signalKind
	flags      flags
	version    uint32 // of the sender's bootstrap message
	interest   []byte // all that changed in that message since the version before
	mine, echo nonce
}

type signalKind uint8

const (
	signalAlive signalKind = iota + 1
	signalGoodbye
	signalHello
	signalFilter
)

type flags uint8

const (
	flagRepository flags = 1 << iota // The sender has the repository now.
	flagGateway                      // The sender is its segment's gateway.
	flagMulticast                    // This copy went to the group.
	flagDeaf                         // The sender does not hear the receiver's multicast.
	flagAsk                          // The sender wants a bootstrap message, or a hello, in answer.
)

func (f flags) has(flag flags) bool { return f&flag != 0 }

// nonce is one side's half of a session's name.
type nonce [6]byte

// sessionName is the INFO_DST of a session's datagrams. Only one who receives at
// a peer's address learns it, so it stands in for that peer's signature.
func sessionName(receiver, sender nonce) rtps.GUIDPrefix {
	return rtps.GUIDPrefix(append(receiver[:], sender[:]...))
}

func (s signal) encode() []byte {
	b := append(make([]byte, 0, 20), byte(kindSignal), 1, 0, 0, signalMagic[0], signalMagic[1], byte(s.kind), byte(s.flags))
	if s.kind == signalHello {
		b = append(append(b, s.mine[:]...), s.echo[:]...)
	} else {
		b = binary.LittleEndian.AppendUint32(b, s.version)
	}
	if s.kind == signalFilter {
		b = appendBlock(b, s.interest)
		b = append(b, make([]byte, -len(b)&3)...)
	}
	binary.LittleEndian.PutUint16(b[2:], uint16(len(b)-4))
	return b
}

func decodeSignal(submessage []byte) (signal, bool) {
	f := fields{rest: submessage[4:]}
	f.expect(signalMagic)
	s := signal{kind: signalKind(f.byte()), flags: flags(f.byte())}
	if s.kind == signalHello {
		f.fill(s.mine[:])
		f.fill(s.echo[:])
	} else {
		s.version = f.uint32()
	}
	if s.kind == signalFilter {
		s.interest = f.block()
	}
	return s, !f.bad
}

// bootstrap is the vendor parameter of an agent's SPDP announcement.
//
//	| TTIR 01 | version, 4 bytes | count | protocols | period, ms | lease, ms | length | interest |
type bootstrap struct {
	version       uint32
	protocols     []Protocol
	period, lease time.Duration
	interest      []byte // empty while the sender has the repository, or if it is too large
}

func (b bootstrap) encode() []byte {
	out := append(binary.LittleEndian.AppendUint32([]byte(bootstrapMagic), b.version), byte(len(b.protocols)))
	for _, p := range b.protocols {
		out = append(out, byte(p))
	}
	out = binary.AppendUvarint(out, uint64(b.period.Milliseconds()))
	out = binary.AppendUvarint(out, uint64(b.lease.Milliseconds()))
	return appendBlock(out, b.interest)
}

func decodeBootstrap(value []byte) (bootstrap, bool) {
	f := fields{rest: value}
	f.expect(bootstrapMagic)
	b := bootstrap{version: f.uint32()}
	for _, p := range f.take(int(f.byte())) {
		b.protocols = append(b.protocols, Protocol(p))
	}
	b.period, b.lease = f.duration(), f.duration()
	valid := !f.bad
	b.interest = f.block()
	if f.bad {
		b.interest = []byte{0} // Malformed, which makes the peer fall back and not vanish.
	}
	return b, valid
}

// The samples of a session, each after the preamble and one of these bytes.
const (
	// | flags | version of the bootstrap message, 4 bytes | length | interest |
	sampleConfiguration byte = iota + 1
	// No fields. Every record that the configuration asked for has been sent.
	sampleComplete
	// | role | flags | vendor, 2 bytes | RTPS version, 2 bytes | length | SPDP or SEDP payload |
	sampleRecord
)

// Keys in the record writer's history that no record can have.
var (
	configurationKey = rtps.GUID{Entity: 1}
	completeKey      = rtps.GUID{Entity: 2}
)

func beginSample(kind byte, size int) []byte {
	return append(append(make([]byte, 0, size+24), samplePreamble...), kind)
}

// The flags of a configuration.
const (
	configRepository byte = 1 << iota // The sender has the repository now.
	configComplete                    // It holds records from elsewhere, and so needs sampleComplete.
)

func encodeConfiguration(flags byte, version uint32, interest []byte) []byte {
	b := append(beginSample(sampleConfiguration, len(interest)), flags)
	return appendBlock(binary.LittleEndian.AppendUint32(b, version), interest)
}

// The flags of a record.
const (
	recordObserver byte = 1 << iota
	recordDeflated      // with the dictionary of TTIR-DP
)

// minDeflated is the size below which compression saves too little for its time.
const minDeflated = 128

// maxInflated keeps the work that a peer can cause in proportion to what it sends.
func maxInflated(packed []byte) int { return min(1024+8*len(packed), maxRecordSize) }

func encodeRecord(r *Record) []byte {
	payload, deflated := r.Payload, false
	if len(payload) >= minDeflated {
		if packed := deflate.Compress(payload, deflate.Dictionary()); len(packed) < len(payload) && len(payload) <= maxInflated(packed) {
			payload, deflated = packed, true
		}
	}
	b := append(beginSample(sampleRecord, len(payload)), byte(r.Role), bit(r.Observer, recordObserver)|bit(deflated, recordDeflated),
		byte(r.Vendor>>8), byte(r.Vendor), r.Version.Major, r.Version.Minor)
	return appendBlock(b, payload)
}

// decodeRecord leaves the GUID to be read from the payload, which is a copy.
func decodeRecord(f *fields) Record {
	role, flags := rtps.Role(f.byte()), f.byte()
	r := Record{
		Role: role, Observer: flags&recordObserver != 0,
		Vendor:  rtps.VendorID(f.byte())<<8 | rtps.VendorID(f.byte()),
		Version: rtps.ProtocolVersion{Major: f.byte(), Minor: f.byte()},
	}
	payload := f.block()
	if flags&recordDeflated == 0 {
		r.Payload = bytes.Clone(payload)
		return r
	}
	var err error
	r.Payload, err = deflate.Expand(payload, deflate.Dictionary(), maxInflated(payload))
	f.bad = f.bad || err != nil
	return r
}
