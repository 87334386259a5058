package diagnose

import "encoding/binary"

// typeHashes identify a type (XTypes 7.3.4.6). The minimal one leaves out the names of types. A missing one is zero.
type typeHashes struct{ minimal, complete typeHash }

func (h typeHashes) exist() bool { return h != typeHashes{} }

type typeHash [14]byte

func (h typeHash) is(other typeHash) bool { return h == other && h != typeHash{} }

// readTypeHashes reads a TypeInformation in XCDR2. It finds nothing in the older encoding of Fast DDS 2.
//
//	| size | for each member: header, [size], size, size, kind, hash, ... |
func readTypeHashes(information []byte) (h typeHashes) {
	const (
		memberMinimal, memberComplete = 0x1001, 0x1002
		kindMinimal, kindComplete     = 0xf1, 0xf2
		idMask, lengthShift           = 1<<28 - 1, 28
		// With this length code the member's size precedes it. With the next, its own first word serves.
		sizeApart = 4
	)
	if len(information) < 8 {
		return h
	}
	var order binary.ByteOrder = binary.LittleEndian
	if id := binary.BigEndian.Uint32(information[4:]) & idMask; id == memberMinimal || id == memberComplete {
		order = binary.BigEndian
	}
	rest := information[4:]
	for range 2 {
		if len(rest) < 8 {
			break
		}
		header, size := order.Uint32(rest), uint64(order.Uint32(rest[4:]))
		if size > uint64(len(rest)-8) {
			break
		}
		member, at := rest[8:8+size], 4
		if header>>lengthShift&7 == sizeApart {
			at = 8
		}
		if len(member) > at+len(typeHash{}) {
			switch id, kind := header&idMask, member[at]; {
			case id == memberMinimal && kind == kindMinimal:
				h.minimal = typeHash(member[at+1:])
			case id == memberComplete && kind == kindComplete:
				h.complete = typeHash(member[at+1:])
			}
		}
		rest = rest[min(8+(size+3)&^3, uint64(len(rest))):]
	}
	return h
}
