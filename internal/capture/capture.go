// Package capture reads what DDS discovery left in a packet capture: the
// participants, their endpoints, and the pairs that cannot match.
//
// It reads pcap and pcapng, gzipped or not, as a stream. Memory depends on the
// participants and endpoints in the file, and not on its size. It has its own
// file reader, since one that allocates what a length field claims cannot promise that.
package capture

import (
	"io"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Report is what a capture shows. Names in it are raw bytes from the network.
type Report struct {
	// Packets counts all frames, and Messages the RTPS datagrams among them.
	Packets, Messages int
	// Participants and their endpoints are ordered by GUID.
	Participants []*Participant
	// Mismatches is ordered by topic.
	Mismatches []Mismatch
	// Warnings says what the capture lacks, and how to get it. With any, mismatches may be missing.
	Warnings []string
}

// Participant is a participant as last announced.
type Participant struct {
	// ParticipantData has only Prefix, Vendor and Version unless Announced. Its
	// domain may have been inferred from ports; HasDomain says whether it is known.
	rtps.ParticipantData
	Lifetime
	// Announced is false if only its endpoints' records were captured.
	Announced bool
	// Incomplete means that it may have endpoints whose records were not captured.
	Incomplete bool
	// Address is where its first own record came from, and is zero if all were relayed.
	Address netip.Addr
	// Nodes is its ROS 2 nodes.
	Nodes     []string
	Identity  appname.Identity
	Endpoints []*Endpoint

	trail       trail
	lastGoodbye time.Time
	// inferred says that its domain was not announced, and served that it uses a Discovery Server.
	inferred, served bool
}

// Endpoint is a writer or a reader as last announced.
type Endpoint struct {
	rtps.EndpointData
	Lifetime

	trail     trail
	announced time.Time // last
}

// Mismatch is a writer and a reader of one topic that existed at the same time and are not plainly compatible.
type Mismatch struct {
	Writer, Reader *Endpoint
	Verdict        diagnose.Verdict
}

// Inspect reads a capture to its end. A file that is cut off or damaged gives
// what was read and a warning; only one that is no capture at all, with
// [ErrNotCapture], or that cannot be read from its start, gives an error.
func Inspect(r io.Reader) (*Report, error) {
	frames, err := openFrames(r)
	if err != nil {
		return nil, err
	}
	in := inspector{discovery: newDiscovery(), unknownLinks: map[uint16]int{}}
	for {
		f, err := frames.next()
		if err != nil {
			return in.finish(err), nil
		}
		in.frame(f)
	}
}

type inspector struct {
	report       Report
	fragments    defragmenter
	discovery    *discovery
	unknownLinks map[uint16]int
	cut          int
}

func (in *inspector) frame(f frame) {
	in.report.Packets++
	packet, known := ipPacket(f.link, f.data)
	if !known {
		in.unknownLinks[f.link]++
	}
	s, ok := udpSegment(packet)
	if !ok {
		return
	}
	if s.cut {
		in.cut++
	}
	udp := in.fragments.add(f.time, s)
	glimpse := udp == nil && s.offset == 0
	if glimpse { // The other fragments may never come, so what is whole in this one is read now.
		udp = s.data
	}
	if !holdsRTPS(udp) {
		return
	}
	if glimpse {
		in.discovery.glimpsed++
	} else {
		in.report.Messages++
	}
	at := arrival{time: f.time, from: netip.AddrPortFrom(s.id.from, uint16(be16(udp))), to: netip.AddrPortFrom(s.id.to, uint16(be16(udp[2:])))}
	in.discovery.message(at, udp[udpHeader:], s.cut || glimpse)
}

const udpHeader = 8

func holdsRTPS(udp []byte) bool {
	_, err := rtps.ParseHeader(udp[min(udpHeader, len(udp)):])
	return err == nil
}

// finish completes the report, given why reading ended.
func (in *inspector) finish(end error) *Report {
	r, d := &in.report, in.discovery
	r.Participants = d.sorted()
	var unjudged int64
	r.Mismatches, unjudged = mismatches(r.Participants, d.contacts, maxCost)
	var w warnings
	w.ofFile(in, end)
	w.ofDiscovery(d, r)
	w.add(unjudged > 0, "%d pairs were not judged, after %d mismatches, since the work is limited; capture fewer applications at a time", unjudged, len(r.Mismatches))
	r.Warnings = w
	return r
}
