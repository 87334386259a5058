package rtps

import (
	"encoding/binary"
	"fmt"
	"iter"
	"math"
	"slices"
	"time"
)

// ParameterID names a parameter (RTPS 9.6.2.2). Ids from 0x8000 belong to the
// sender's vendor, and receivers of other vendors ignore them.
type ParameterID uint16

// The parameters that a caller may want to replace in an announcement.
const (
	PIDLeaseDuration        ParameterID = 0x0002
	PIDDomainID             ParameterID = 0x000f
	PIDUserData             ParameterID = 0x002c
	PIDUnicastLocator       ParameterID = 0x002f
	PIDMulticastLocator     ParameterID = 0x0030
	PIDDefaultUnicast       ParameterID = 0x0031
	PIDMetatrafficUnicast   ParameterID = 0x0032
	PIDMetatrafficMulticast ParameterID = 0x0033
	PIDDefaultMulticast     ParameterID = 0x0048
	PIDBuiltinEndpoints     ParameterID = 0x0058
)

const (
	pidSentinel           ParameterID = 0x0001
	pidTopicName          ParameterID = 0x0005
	pidOwnershipStrength  ParameterID = 0x0006
	pidTypeName           ParameterID = 0x0007
	pidProtocolVersion    ParameterID = 0x0015
	pidVendorID           ParameterID = 0x0016
	pidReliability        ParameterID = 0x001a
	pidLiveliness         ParameterID = 0x001b
	pidDurability         ParameterID = 0x001d
	pidOwnership          ParameterID = 0x001f
	pidPresentation       ParameterID = 0x0021
	pidDeadline           ParameterID = 0x0023
	pidDestinationOrder   ParameterID = 0x0025
	pidLatencyBudget      ParameterID = 0x0027
	pidPartition          ParameterID = 0x0029
	pidParticipantGUID    ParameterID = 0x0050
	pidPropertyList       ParameterID = 0x0059
	pidEndpointGUID       ParameterID = 0x005a
	pidEntityName         ParameterID = 0x0062
	pidKeyHash            ParameterID = 0x0070
	pidStatusInfo         ParameterID = 0x0071
	pidTypeObject         ParameterID = 0x0072
	pidDataRepresentation ParameterID = 0x0073
	pidTypeConsistency    ParameterID = 0x0074
	pidTypeInformation    ParameterID = 0x0075
	pidIdentityToken      ParameterID = 0x1001
	pidPermissionsToken   ParameterID = 0x1002
	pidDomainTag          ParameterID = 0x4014

	// These two are RTI Connext's, and Fast DDS shares them.
	pidProductVersion ParameterID = 0x8000
	pidNoPositiveAcks ParameterID = 0x8005
)

// The second byte of a payload's encapsulation header (RTPS 10.5).
const (
	encapsulationCDRBE   = 0x00
	encapsulationCDRLE   = 0x01
	encapsulationPLCDRBE = 0x02
	encapsulationPLCDRLE = 0x03
	encapsulationSize    = 4
)

// ParameterList is a view of a checked parameter list (RTPS 9.4.2.11). The zero
// value is an absent list.
//
//	| id | length | value, padded to 4 | ... | sentinel | ignored |
type ParameterList struct {
	raw       []byte // with the sentinel
	bigEndian bool
}

// ParseParameters checks a payload that holds a parameter list in either byte order.
func ParseParameters(payload []byte) (ParameterList, error) {
	if len(payload) < encapsulationSize || payload[0] != 0 || payload[1]&^1 != encapsulationPLCDRBE {
		return ParameterList{}, malformed("the payload is not a parameter list")
	}
	d := decoder{rest: payload[encapsulationSize:], bigEndian: payload[1] == encapsulationPLCDRBE}
	l := d.parameters()
	if d.bad {
		return ParameterList{}, malformed("the parameter list is cut short")
	}
	return l, nil
}

func (d *decoder) parameters() ParameterList {
	start := d.rest
	for !d.bad {
		if id, _ := d.parameter(); id == pidSentinel && !d.bad {
			n := len(start) - len(d.rest)
			return ParameterList{raw: start[:n:n], bigEndian: d.bigEndian}
		}
	}
	return ParameterList{}
}

func (d *decoder) parameter() (ParameterID, []byte) {
	id, size := ParameterID(d.uint16()), int(d.uint16())
	if id == pidSentinel {
		return id, nil
	}
	value := d.take(size)
	d.take(padding(size))
	return id, value
}

// ByteOrder returns the order of the numbers inside the values.
func (l ParameterList) ByteOrder() binary.ByteOrder {
	if l.bigEndian {
		return binary.BigEndian
	}
	return binary.LittleEndian
}

// All yields each parameter with its value, in wire order.
func (l ParameterList) All() iter.Seq2[ParameterID, []byte] {
	return func(yield func(ParameterID, []byte) bool) {
		d := decoder{rest: l.raw, bigEndian: l.bigEndian}
		for len(d.rest) > 0 {
			if id, value := d.parameter(); id == pidSentinel || !yield(id, value) {
				return
			}
		}
	}
}

// Get returns the value of the first parameter with the id.
func (l ParameterList) Get(id ParameterID) ([]byte, bool) {
	for have, value := range l.All() {
		if have == id {
			return value, true
		}
	}
	return nil, false
}

// decodeEach calls decode for each parameter, and fails if it reads past a value.
func (l ParameterList) decodeEach(decode func(ParameterID, decoder) (bad bool)) error {
	for id, value := range l.All() {
		if decode(id, decoder{rest: value, bigEndian: l.bigEndian}) {
			return malformed("parameter 0x%04x does not fit its %d bytes", uint16(id), len(value))
		}
	}
	return nil
}

// Edit starts a new payload at the end of dst, in l's byte order, with every
// parameter of l byte for byte except those to drop. The caller adds their
// replacements and calls Finish.
func (l ParameterList) Edit(dst []byte, drop ...ParameterID) *ParameterWriter {
	w := &ParameterWriter{enc: encoder{buf: slices.Grow(dst, encapsulationSize+len(l.raw)), bigEndian: l.bigEndian}}
	w.enc.bytes(0, encapsulationPLCDRBE|flag(!l.bigEndian, 1), 0, 0)
	d := decoder{rest: l.raw, bigEndian: l.bigEndian}
	for len(d.rest) > 0 {
		start := d.rest
		if id, _ := d.parameter(); id != pidSentinel && !slices.Contains(drop, id) {
			w.enc.bytes(start[:len(start)-len(d.rest)]...)
		}
	}
	return w
}

// ParameterWriter builds a payload that holds a parameter list.
type ParameterWriter struct {
	enc encoder
	err error
}

// NewParameterWriter starts an empty little-endian payload at the end of dst.
func NewParameterWriter(dst []byte) *ParameterWriter { return ParameterList{}.Edit(dst) }

// add writes one parameter, whose value encode appends to w.enc.
func (w *ParameterWriter) add(id ParameterID, encode func(*encoder)) {
	w.enc.uint16(uint16(id))
	w.enc.uint16(0)
	start := len(w.enc.buf)
	encode(&w.enc)
	w.enc.align(len(w.enc.buf) - start)
	size := len(w.enc.buf) - start
	if size > math.MaxUint16 && w.err == nil {
		w.err = fmt.Errorf("parameter 0x%04x of %d bytes is %w: the limit is 65532", uint16(id), size, ErrTooLarge)
	}
	length := encoder{buf: w.enc.buf[:start-2], bigEndian: w.enc.bigEndian}
	length.uint16(uint16(size))
}

// Raw adds a parameter with the value as given, padded with zeros to a multiple of four.
func (w *ParameterWriter) Raw(id ParameterID, value []byte) {
	w.add(id, func(e *encoder) { e.bytes(value...) })
}

// Uint32 adds a parameter that holds one number.
func (w *ParameterWriter) Uint32(id ParameterID, v uint32) {
	w.add(id, func(e *encoder) { e.uint32(v) })
}

// Duration adds a parameter that holds one duration.
func (w *ParameterWriter) Duration(id ParameterID, d time.Duration) {
	w.add(id, func(e *encoder) { e.duration(d) })
}

// Locators adds one parameter for each locator.
func (w *ParameterWriter) Locators(id ParameterID, locators ...Locator) {
	for _, l := range locators {
		w.add(id, func(e *encoder) {
			e.uint32(uint32(l.Kind))
			e.uint32(l.Port)
			e.bytes(l.Address[:]...)
		})
	}
}

func (w *ParameterWriter) guid(id ParameterID, g GUID) {
	w.add(id, func(e *encoder) { e.guid(g) })
}

// text adds a string, unless it is empty.
func (w *ParameterWriter) text(id ParameterID, s string) {
	if s != "" {
		w.add(id, func(e *encoder) { e.string(s) })
	}
}

// octets adds a sequence of bytes, unless it is empty.
func (w *ParameterWriter) octets(id ParameterID, b []byte) {
	if len(b) > 0 {
		w.add(id, func(e *encoder) { e.octets(b) })
	}
}

// Finish ends the list and returns the extended buffer. It fails only with
// [ErrTooLarge], if a value did not fit a parameter.
func (w *ParameterWriter) Finish() ([]byte, error) {
	if w.err != nil {
		return nil, w.err
	}
	w.enc.uint16(uint16(pidSentinel))
	w.enc.uint16(0)
	return w.enc.buf, nil
}
