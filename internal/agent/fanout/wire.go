package fanout

import (
	"bytes"
	"encoding/binary"
	"net/netip"
)

// probeGroup has probes on the port of the data group, so that a firewall treats the two
// alike. It is a group of its own, or every agent would be handed all the data.
var probeGroup = netip.AddrFrom4([4]byte{239, 255, 73, 2})

// message is a probe, which is multicast, or the answer to one, which is not. It is no RTPS
// message, so the applications that share the port drop it at a glance.
//
//	| T T I R | kind | 0 0 0 | round, 4 bytes | the prober's address | the addresses asked, or the one that answers ... |
type message struct {
	kind   byte
	round  uint32
	prober netip.Addr
	hosts  []netip.Addr
}

const (
	kindProbe, kindAnswer = 'P', 'A'
	magic                 = "TTIR"
	fixedSize, hostSize   = 16, 4
	// mostHosts keeps a probe within one frame.
	mostHosts = 256
)

func (m message) encode() []byte {
	b := binary.BigEndian.AppendUint32(append([]byte(magic), m.kind, 0, 0, 0), m.round)
	b = append(b, m.prober.AsSlice()...)
	for _, host := range m.hosts {
		b = append(b, host.AsSlice()...)
	}
	return b
}

func decode(b []byte) (message, bool) {
	if len(b) < fixedSize+hostSize || len(b) > fixedSize+mostHosts*hostSize || !bytes.HasPrefix(b, []byte(magic)) {
		return message{}, false
	}
	m := message{kind: b[len(magic)], round: binary.BigEndian.Uint32(b[8:]), prober: netip.AddrFrom4([4]byte(b[12:]))}
	for rest := b[fixedSize:]; len(rest) >= hostSize; rest = rest[hostSize:] {
		m.hosts = append(m.hosts, netip.AddrFrom4([4]byte(rest)))
	}
	return m, true
}
