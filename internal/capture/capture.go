// Package capture reads what DDS discovery left in a packet capture: the
// participants, their endpoints, and the pairs that cannot match.
//
// It reads pcap and pcapng, gzipped or not, as a stream. Memory depends on the
// participants and endpoints in the file, and not on its size. It has its own
// file reader, since one that allocates what a length field claims cannot promise that.
package capture

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"slices"
	"time"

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
	// Warnings says what could not be read, so what may be missing.
	Warnings []string
}

// Lifetime is when an entity was first heard of, and when it said goodbye, if it did.
type Lifetime struct {
	Seen, Left time.Time
}

// Participant is a participant as last announced.
type Participant struct {
	// ParticipantData has only Prefix, Vendor and Version unless Announced. Its
	// domain may have been inferred from ports; HasDomain says whether it is known.
	rtps.ParticipantData
	Lifetime
	// Announced is false if only its endpoints' records were captured.
	Announced bool
	// Address is where the first datagram in its name came from.
	Address netip.Addr
	// Nodes is its ROS 2 nodes.
	Nodes     []string
	Endpoints []*Endpoint

	latest revision
}

// Endpoint is a writer or a reader as last announced.
type Endpoint struct {
	rtps.EndpointData
	Lifetime

	latest revision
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
	const udpHeader = 8
	udp := in.fragments.add(f.time, s)
	if s.cut {
		in.cut++
	}
	if len(udp) < udpHeader {
		return
	}
	if _, err := rtps.ParseHeader(udp[udpHeader:]); err == nil {
		in.report.Messages++
		to := netip.AddrPortFrom(s.id.to, uint16(be16(udp[2:])))
		in.discovery.message(arrival{f.time, s.id.from, to}, udp[udpHeader:], s.cut)
	}
}

// finish completes the report, given why reading ended.
func (in *inspector) finish(end error) *Report {
	r, d := &in.report, in.discovery
	warn := func(when bool, format string, args ...any) {
		if when {
			r.Warnings = append(r.Warnings, fmt.Sprintf(format, args...))
		}
	}
	r.Participants = d.sorted()
	var complete bool
	r.Mismatches, complete = mismatches(r.Participants)
	unannounced := 0
	for _, p := range r.Participants {
		if !p.Announced {
			unannounced++
		}
	}

	cutOff := errors.Is(end, io.ErrUnexpectedEOF)
	warn(cutOff, "the file is cut off after %d packets; this is what was read", r.Packets)
	warn(!cutOff && !errors.Is(end, io.EOF), "reading stopped after %d packets: %v", r.Packets, end)
	for _, link := range slices.Sorted(maps.Keys(in.unknownLinks)) {
		warn(true, "%d packets of link type %d were skipped; capture on Ethernet, loopback or \"any\"", in.unknownLinks[link], link)
	}
	warn(in.cut > 0, "%d UDP packets were captured only in part; capture with a snapshot length of 0", in.cut)
	warn(d.malformed > 0, "%d malformed RTPS messages or records were skipped", d.malformed)
	warn(d.refused > 0, "%d records were skipped: the limits are %d MiB each and %d MiB in all", d.refused, maxRecord>>20, maxRetained>>20)
	warn(unannounced > 0, "%d participants have endpoints here but no announcement, so their domains are unknown", unannounced)
	warn(!complete, "only the first %d mismatches, or %d pairs, were judged", maxMismatches, maxPairs)
	warn(r.Messages > 0 && len(r.Participants) == 0, "there is RTPS traffic but no discovery; start the capture before the applications")
	return r
}
