package sdpbridge

import (
	"maps"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Sample is the latest of a latched writer, under the number that the writer gave it. With no Data, there is none yet.
type Sample struct {
	Sequence rtps.SequenceNumber
	Data     []byte
}

// bulletins deliver samples to a station's latched readers, in the names of one proxy's writers.
//
// A sample keeps its real number. So whatever a reader has had before, from a predecessor
// or from the writer itself, it takes a newer sample and ignores any other.
type bulletins struct {
	byWriter map[rtps.EntityID]*bulletin
	// heartbeats is the highest count used.
	heartbeats int32
}

type bulletin struct {
	Sample
	// known says that the station has had the writer's record.
	known bool
	// deliveries has one for each reader.
	deliveries map[rtps.GUID]*rtps.Writer
}

// bulletinFragmentSize leaves room for the headers in a datagram on loopback.
const bulletinFragmentSize = 12 << 10

// post starts or updates a latched writer's bulletin, and returns the record to show.
// There readers find the Engine's address in place of the real ones.
func (bs *bulletins) post(r Record, here netip.AddrPort) Record {
	list, err := rtps.ParseParameters(r.Data)
	if err != nil {
		return r // No reader will match it.
	}
	w := list.Edit(nil, rtps.PIDUnicastLocator, rtps.PIDMulticastLocator)
	w.Locators(rtps.PIDUnicastLocator, rtps.UDPLocator(here))
	r.Data, _ = w.Finish() // A locator fits.

	if bs.byWriter == nil {
		bs.byWriter = make(map[rtps.EntityID]*bulletin)
	}
	b := bs.byWriter[r.GUID.Entity]
	if b == nil {
		b = &bulletin{deliveries: make(map[rtps.GUID]*rtps.Writer)}
		bs.byWriter[r.GUID.Entity] = b
	}
	if r.Latched.Sequence != b.Sequence || (r.Latched.Data == nil) != (b.Data == nil) {
		b.Sample = *r.Latched
		clear(b.deliveries)
	}
	r.Latched = nil
	return r
}

func (bs *bulletins) end(writer rtps.EntityID) { delete(bs.byWriter, writer) }

// receive takes an ACKNACK or a NACK_FRAG, and reports whether it was for a latched writer.
func (bs *bulletins) receive(s *rtps.Submessage) bool {
	b := bs.byWriter[s.Writer]
	if b == nil {
		return false
	}
	b.known = true
	if w := b.deliveries[rtps.GUID{Prefix: s.Source.Prefix, Entity: s.Reader}]; w != nil {
		told := *s
		// A reader that is ahead has a newer sample. This one must not be renumbered to follow it.
		if told.Kind == rtps.KindAckNack && told.AckNack.Missing.Base > b.Sequence+1 {
			told.AckNack.Missing = rtps.Set[rtps.SequenceNumber]{Base: b.Sequence + 1}
		}
		w.Receive(&told)
	}
	return true
}

// deliver sends what is due for a proxy's station, and returns when to call again.
func (bs *bulletins) deliver(pr *presenter, now time.Time, x *proxy) (next time.Time) {
	for writer, b := range bs.byWriter {
		b.known = b.known || x.writers.settled()
		if !b.known || b.Data == nil {
			continue
		}
		maps.DeleteFunc(b.deliveries, func(reader rtps.GUID, _ *rtps.Writer) bool {
			m := pr.members[reader.Prefix]
			return m == nil || m.latch.readers[reader.Entity] == 0
		})
		for _, m := range x.station.members {
			for reader, port := range m.latch.readers {
				w := b.deliveryTo(rtps.GUID{Prefix: m.header.Prefix, Entity: reader}, writer, max(bs.heartbeats, pr.numbers.tick(now)))
				pr.out.Reset(x.header, m.header.Prefix)
				next = deadline.Earliest(next, w.Flush(now, &pr.out.Builder))
				pr.out.send(x.station.atPort(port))
				bs.heartbeats = max(bs.heartbeats, w.Position().Heartbeat)
			}
		}
	}
	return next
}

// deliveryTo returns the delivery to a reader. A new one counts its heartbeats on from a number.
func (b *bulletin) deliveryTo(reader rtps.GUID, writer rtps.EntityID, heartbeats int32) *rtps.Writer {
	w := b.deliveries[reader]
	if w == nil {
		w = rtps.NewWriter(rtps.WriterConfig{
			Writer: writer, Reader: reader.Entity, After: rtps.Position{Sequence: b.Sequence - 1, Heartbeat: heartbeats},
			FragmentSize: bulletinFragmentSize, Timestamps: true,
		})
		w.Write(rtps.GUID{}, b.Data)
		b.deliveries[reader] = w
	}
	return w
}
