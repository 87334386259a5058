package capture

import (
	"bytes"
	"encoding/binary"
	"io"
	"net"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// The test files are written with gopacket, so that the reader is not checked against itself.

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(err error) { must(0, err) }

var (
	helm  = rtps.Header{Version: rtps.ProtocolVersion{Major: 2, Minor: 3}, Vendor: rtps.VendorFastDDS, Prefix: rtps.GUIDPrefix{1}}
	radar = rtps.Header{Version: rtps.ProtocolVersion{Major: 2, Minor: 1}, Vendor: rtps.VendorCyclone, Prefix: rtps.GUIDPrefix{2}}
)

func say(from rtps.Header, writer rtps.EntityID, d rtps.Data) [][]byte {
	b := rtps.Builder{Limit: 5000}
	b.Reset(from, rtps.GUIDPrefix{})
	b.Sample(rtps.EntityUnknown, writer, d, 4000)
	return slices.Collect(b.Datagrams())
}

func announce(from rtps.Header) [][]byte {
	p := rtps.ParticipantData{Prefix: from.Prefix, Domain: 3, HasDomain: from == radar}
	return say(from, rtps.EntitySPDPWriter, rtps.Data{Sequence: 1, Payload: must(p.AppendBinary(nil))})
}

// endpoint announces a best-effort writer or a reliable reader, which cannot match.
func endpoint(from rtps.Header, role rtps.Role, userData int) [][]byte {
	e := rtps.EndpointData{
		GUID: rtps.GUID{Prefix: from.Prefix, Entity: 0x102 + rtps.EntityID(role)}, Role: role,
		Topic: "tracks", Type: "Track", QoS: rtps.DefaultQoS(role.Opposite()), UserData: bytes.Repeat([]byte{7}, userData),
	}
	writer, _ := role.SEDP()
	return say(from, writer, rtps.Data{Sequence: 1, Payload: must(e.AppendBinary(nil))})
}

// conversation has a record that needs both DATA_FRAG and IP fragments.
func conversation() [][]byte {
	return slices.Concat(announce(helm), announce(radar), endpoint(radar, rtps.RoleWriter, 9000), endpoint(helm, rtps.RoleReader, 0))
}

func serialize(parts ...gopacket.SerializableLayer) []byte {
	buf := gopacket.NewSerializeBuffer()
	check(gopacket.SerializeLayers(buf, gopacket.SerializeOptions{FixLengths: true}, parts...))
	return buf.Bytes()
}

// ipPackets sends a datagram to domain 3's group, its fragments last first.
func ipPackets(id int, datagram []byte, v6 bool) (packets [][]byte) {
	const mtu = 1400
	udp := serialize(&layers.UDP{SrcPort: 40000, DstPort: 8150}, gopacket.Payload(datagram))
	for offset := 0; offset < len(udp); offset += mtu {
		part, more := gopacket.Payload(udp[offset:min(offset+mtu, len(udp))]), offset+mtu < len(udp)
		ip := &layers.IPv4{Version: 4, Id: uint16(id), FragOffset: uint16(offset / 8), Protocol: layers.IPProtocolUDP, SrcIP: net.IP{192, 0, 2, 1}, DstIP: net.IP{239, 255, 0, 1}}
		if more {
			ip.Flags = layers.IPv4MoreFragments
		}
		packet := serialize(ip, part)
		if v6 {
			packet = serialize(
				&layers.IPv6{Version: 6, NextHeader: layers.IPProtocolIPv6Fragment, SrcIP: net.ParseIP("2001:db8::1"), DstIP: net.ParseIP("ff02::ffff:239.255.0.1")},
				&layers.IPv6Fragment{NextHeader: layers.IPProtocolUDP, FragmentOffset: uint16(offset / 8), MoreFragments: more, Identification: uint32(id)}, part)
		}
		packets = slices.Insert(packets, 0, packet)
	}
	return packets
}

// framing is a link layer: its type, and its header around the IP version's EtherType.
type framing struct {
	link          layers.LinkType
	before, after string
	typed         bool
}

var framings = map[string]framing{
	"ethernet":  {layers.LinkTypeEthernet, "destinsource", "", true},
	"vlan":      {layers.LinkTypeEthernet, "destinsource\x88\xa8\x00\x01\x81\x00\x00\x02", "", true},
	"cooked":    {layers.LinkTypeLinuxSLL, "\x00\x00\x00\x01\x00\x06source\x00\x00", "", true},
	"cooked v2": {layers.LinkTypeLinuxSLL2, "", "\x00\x00\x00\x00\x00\x02\x00\x01\x00\x06source\x00\x00", true},
	"loopback":  {layers.LinkTypeNull, "\x02\x00\x00\x00", "", false},
	"raw":       {layers.LinkTypeRaw, "", "", false},
}

func (f framing) frames(datagrams [][]byte, v6 bool) (frames [][]byte) {
	header, etherType := []byte(f.before), layers.EthernetTypeIPv4
	if v6 {
		etherType = layers.EthernetTypeIPv6
	}
	if f.typed {
		header = binary.BigEndian.AppendUint16(header, uint16(etherType))
	}
	for id, datagram := range datagrams {
		for _, packet := range ipPackets(id, datagram, v6) {
			frames = append(frames, slices.Concat(header, []byte(f.after), packet))
		}
	}
	return frames
}

var start = time.Unix(1_700_000_000, 250_000_000)

type packetWriter interface {
	WritePacket(gopacket.CaptureInfo, []byte) error
}

func writeAll(w packetWriter, frames [][]byte) {
	for i, f := range frames {
		check(w.WritePacket(gopacket.CaptureInfo{Timestamp: start.Add(time.Duration(i) * time.Second), CaptureLength: len(f), Length: len(f)}, f))
	}
}

func pcapFile(link layers.LinkType, frames [][]byte, newWriter func(io.Writer) *pcapgo.Writer) []byte {
	var file bytes.Buffer
	w := newWriter(&file)
	check(w.WriteFileHeader(1<<18, link))
	writeAll(w, frames)
	return file.Bytes()
}

func pcapngFile(link layers.LinkType, frames [][]byte) []byte {
	var file bytes.Buffer
	w := must(pcapgo.NewNgWriter(&file, link))
	writeAll(w, frames)
	check(w.Flush())
	return file.Bytes()
}

// bigEndianPcap swaps the header fields of a little-endian file, as gopacket writes no other.
func bigEndianPcap(file []byte) []byte {
	file = bytes.Clone(file)
	rest := file
	swap := func(sizes ...int) {
		for _, size := range sizes {
			slices.Reverse(rest[:size])
			rest = rest[size:]
		}
	}
	for swap(4, 2, 2, 4, 4, 4, 4); len(rest) > 0; {
		size := binary.LittleEndian.Uint32(rest[8:])
		swap(4, 4, 4, 4)
		rest = rest[size:]
	}
	return file
}

func ethernetFile(datagrams ...[][]byte) []byte {
	return pcapFile(layers.LinkTypeEthernet, framings["ethernet"].frames(slices.Concat(datagrams...), false), pcapgo.NewWriter)
}
