package rtps

import (
	"fmt"
	"time"
)

// Header opens a message and names its sender (RTPS 9.4.4).
//
//	0       4         6        8           20
//	| RTPS  | version | vendor | GUID prefix |
type Header struct {
	Version ProtocolVersion
	Vendor  VendorID
	Prefix  GUIDPrefix
}

const (
	magic                = "RTPS"
	headerSize           = 20
	submessageHeaderSize = 4
)

// Kind is the type of a submessage (RTPS 9.4.5.1.1).
type Kind uint8

// The submessages that this package understands.
const (
	KindPad           Kind = 0x01
	KindAckNack       Kind = 0x06
	KindHeartbeat     Kind = 0x07
	KindGap           Kind = 0x08
	KindInfoTimestamp Kind = 0x09
	KindInfoSource    Kind = 0x0c
	KindInfoDest      Kind = 0x0e
	KindNackFrag      Kind = 0x12
	KindHeartbeatFrag Kind = 0x13
	KindData          Kind = 0x15
	KindDataFrag      Kind = 0x16
)

// Submessage flags. All but the first depend on the kind.
const (
	flagLittleEndian = 0x01
	flagInvalidate   = 0x02 // INFO_TS
	flagFinal        = 0x02 // HEARTBEAT, ACKNACK
	flagLiveliness   = 0x04 // HEARTBEAT
	flagInlineQoS    = 0x02 // DATA, DATA_FRAG
	flagData         = 0x04 // DATA
	flagKey          = 0x08 // DATA
	flagFragKey      = 0x04 // DATA_FRAG
)

// Submessage is one submessage with the receiver state that applies to it (RTPS 8.3.4).
type Submessage struct {
	Kind Kind
	// Raw is the submessage as it came, with its four-byte header.
	Raw []byte
	// Source is the message's header, or what the last INFO_SRC put in its place.
	Source Header
	// Destination is from the last INFO_DST. Zero addresses every receiver.
	Destination GUIDPrefix
	// Timestamp is from the last INFO_TS, or zero.
	Timestamp time.Time
	// Reader and Writer are zero for a kind that this package does not know.
	// A zero Reader otherwise addresses every matched reader.
	Reader, Writer EntityID

	// Only the body that Kind names is valid.
	Data          Data
	DataFrag      DataFrag
	Heartbeat     Heartbeat
	HeartbeatFrag HeartbeatFrag
	AckNack       AckNack
	NackFrag      NackFrag
	Gap           Gap
}

// Parser walks the submessages of one datagram after another without allocating:
//
//	for p.Reset(datagram); p.Next(); {
//		use(p.Submessage())
//	}
//	if err := p.Err(); err != nil { ... }
//
// It consumes PAD, INFO_TS, INFO_SRC and INFO_DST itself and yields all others,
// unknown ones included. The zero value is ready for Reset.
type Parser struct {
	header  Header
	current Submessage
	rest    []byte
	err     error
}

// ParseHeader reads the header of a message.
func ParseHeader(datagram []byte) (Header, error) {
	if len(datagram) < headerSize || string(datagram[:len(magic)]) != magic || datagram[len(magic)] != 2 {
		return Header{}, ErrNotRTPS
	}
	d := decoder{rest: datagram[len(magic):]}
	return d.header(), nil
}

func (d *decoder) header() Header {
	return Header{Version: d.version(), Vendor: d.vendor(), Prefix: d.prefix()}
}

// Reset starts on a datagram, which must not change while its submessages are in use.
func (p *Parser) Reset(datagram []byte) {
	p.rest = nil
	if p.header, p.err = ParseHeader(datagram); p.err == nil {
		p.rest = datagram[headerSize:]
	}
	p.current.Source, p.current.Destination, p.current.Timestamp = p.header, GUIDPrefix{}, time.Time{}
}

// Header returns the header of the datagram, whatever INFO_SRC says later.
func (p *Parser) Header() Header { return p.header }

// Submessage returns what Next found. Next and Reset overwrite it.
func (p *Parser) Submessage() *Submessage { return &p.current }

// Err returns why Next stopped early: [ErrNotRTPS] or [ErrMalformed]. The
// submessages before a malformed one are valid (RTPS 8.3.4.1).
func (p *Parser) Err() error { return p.err }

// Next advances to the next submessage and reports whether there is one.
func (p *Parser) Next() bool {
	for p.err == nil && len(p.rest) > 0 {
		if len(p.rest) < submessageHeaderSize {
			p.err = malformed("%d stray bytes after the last submessage", len(p.rest))
			return false
		}
		kind, flags := Kind(p.rest[0]), p.rest[1]
		d := decoder{rest: p.rest[2:], bigEndian: flags&flagLittleEndian == 0}
		size := int(d.uint16())
		if size == 0 && kind != KindPad && kind != KindInfoTimestamp {
			size = len(d.rest) // Zero means up to the end of the message (RTPS 9.4.5.1.3).
		}
		if size > len(d.rest) {
			p.err = malformed("%v claims %d bytes but %d remain", kind, size, len(d.rest))
			return false
		}
		end := submessageHeaderSize + size
		p.current.Kind, p.current.Raw = kind, p.rest[:end:end]
		d.rest, p.rest = d.rest[:size:size], p.rest[end:]

		consumed := p.current.interpret(&d, flags)
		if !consumed {
			p.current.decode(&d, flags)
		}
		if d.bad {
			p.err = malformed("invalid %v", kind)
		} else if !consumed {
			return true
		}
	}
	return false
}

// interpret applies a submessage that only changes the receiver state, and
// reports whether it was one.
func (s *Submessage) interpret(d *decoder, flags byte) bool {
	switch s.Kind {
	case KindPad:
	case KindInfoDest:
		s.Destination = d.prefix()
	case KindInfoSource:
		d.take(4)
		s.Source, s.Timestamp = d.header(), time.Time{}
	case KindInfoTimestamp:
		s.Timestamp = time.Time{}
		if flags&flagInvalidate == 0 {
			s.Timestamp = time.Unix(int64(d.uint32()), int64(fromFraction(d.uint32())))
		}
	default:
		return false
	}
	return true
}

func (s *Submessage) decode(d *decoder, flags byte) {
	switch s.Kind {
	case KindData:
		s.decodeData(d, flags)
	case KindDataFrag:
		s.decodeDataFrag(d, flags)
	case KindHeartbeat:
		s.decodeHeartbeat(d, flags)
	case KindHeartbeatFrag:
		s.decodeHeartbeatFrag(d)
	case KindAckNack:
		s.decodeAckNack(d, flags)
	case KindNackFrag:
		s.decodeNackFrag(d)
	case KindGap:
		s.decodeGap(d)
	default:
		s.Reader, s.Writer = EntityUnknown, EntityUnknown
	}
}

// require marks the input as malformed unless valid holds.
func (d *decoder) require(valid bool) { d.bad = d.bad || !valid }

func (s SequenceNumber) valid() bool { return s >= 1 && s <= maxSequence }

var kindNames = map[Kind]string{
	KindPad: "PAD", KindAckNack: "ACKNACK", KindHeartbeat: "HEARTBEAT", KindGap: "GAP",
	KindInfoTimestamp: "INFO_TS", KindInfoSource: "INFO_SRC", KindInfoDest: "INFO_DST",
	KindNackFrag: "NACK_FRAG", KindHeartbeatFrag: "HEARTBEAT_FRAG", KindData: "DATA", KindDataFrag: "DATA_FRAG",
}

// String returns the name that packet analysers show.
func (k Kind) String() string {
	if name, ok := kindNames[k]; ok {
		return name
	}
	return fmt.Sprintf("submessage 0x%02x", uint8(k))
}
