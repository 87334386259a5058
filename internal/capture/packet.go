package capture

import (
	"encoding/binary"
	"net/netip"
)

// The link types of the pcap registry that can be read.
const (
	linkNull      = 0
	linkEthernet  = 1
	linkRawBSD    = 12
	linkRaw       = 101
	linkLoop      = 108
	linkCooked    = 113
	linkIPv4      = 228
	linkIPv6      = 229
	linkCookedTwo = 276
)

const (
	etherIPv4 = 0x0800
	etherIPv6 = 0x86dd

	protocolHopByHop = 0
	protocolUDP      = 17
	protocolRouting  = 43
	protocolFragment = 44
	protocolOptions  = 60
)

func be16(b []byte) int { return int(binary.BigEndian.Uint16(b)) }

// ipPacket strips the link layer. It returns nil if the frame holds no IP, and
// false if the link type is unknown.
func ipPacket(link uint16, data []byte) (packet []byte, known bool) {
	var typeAt, size int
	switch link {
	case linkRaw, linkRawBSD, linkIPv4, linkIPv6:
		return data, true
	case linkNull, linkLoop: // The address family differs between systems; the IP version does not.
		return data[min(4, len(data)):], true
	case linkEthernet:
		typeAt, size = 12, 14
	case linkCooked:
		typeAt, size = 14, 16
	case linkCookedTwo:
		typeAt, size = 0, 20
	default:
		return nil, false
	}
	for len(data) >= size {
		switch be16(data[typeAt:]) {
		case etherIPv4, etherIPv6:
			return data[size:], true
		case 0x8100, 0x88a8, 0x9100: // A VLAN tag, which ends with the next type.
			data, typeAt, size = data[size:], 2, 4
		default:
			return nil, true
		}
	}
	return nil, true
}

// segment is the UDP bytes of one IP packet: a datagram, or a fragment of one.
type segment struct {
	id     datagramID
	offset int
	more   bool // fragments follow
	data   []byte
	cut    bool // the capture kept only its start
}

type datagramID struct {
	from, to netip.Addr
	number   uint32
}

func udpSegment(packet []byte) (segment, bool) {
	switch {
	case len(packet) >= 20 && packet[0]>>4 == 4:
		return segmentOfIPv4(packet)
	case len(packet) >= 40 && packet[0]>>4 == 6:
		return segmentOfIPv6(packet)
	}
	return segment{}, false
}

func segmentOfIPv4(p []byte) (segment, bool) {
	start, end := int(p[0]&0xf)*4, be16(p[2:])
	if end == 0 {
		end = len(p) // Left for the network card to fill in.
	}
	if p[9] != protocolUDP || start < 20 || start > min(end, len(p)) {
		return segment{}, false
	}
	return segment{
		id:     datagramID{netip.AddrFrom4([4]byte(p[12:])), netip.AddrFrom4([4]byte(p[16:])), uint32(be16(p[4:]))},
		offset: be16(p[6:]) & 0x1fff * 8, more: p[6]&0x20 != 0,
		data: p[start:min(end, len(p))], cut: end > len(p),
	}, true
}

func segmentOfIPv6(p []byte) (segment, bool) {
	end := 40 + be16(p[4:])
	s := segment{
		id:   datagramID{from: netip.AddrFrom16([16]byte(p[8:])), to: netip.AddrFrom16([16]byte(p[24:]))},
		data: p[40:min(end, len(p))], cut: end > len(p),
	}
	for next := p[6]; next != protocolUDP; {
		if len(s.data) < 8 {
			return segment{}, false
		}
		size := 8
		switch next {
		case protocolHopByHop, protocolRouting, protocolOptions:
			size += 8 * int(s.data[1])
		case protocolFragment:
			s.offset, s.more, s.id.number = be16(s.data[2:])&^7, s.data[3]&1 != 0, binary.BigEndian.Uint32(s.data[4:])
		default:
			return segment{}, false
		}
		next, s.data = s.data[0], s.data[min(size, len(s.data)):]
	}
	return s, true
}
