package sdpbridge

import (
	"bytes"
	"fmt"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// tapper reads the peers' latched writers (see [Config.Latched]), as the one reader that the
// Engine's own participant has. It also notes their latched readers, for the bulletins.
type tapper struct {
	latched func(*rtps.ParticipantData, *rtps.EndpointData) bool
	header  rtps.Header
	locator func(netip.Addr) netip.AddrPort
	learner *learner // for its budget and its counts
	out     *outbox
	journal *journal

	heartbeats int32
}

// latch is a peer's latched endpoints.
type latch struct {
	// readers has the port of each.
	readers map[rtps.EntityID]uint16
	// tap is nil if there is no writer.
	tap    *rtps.Reader
	writer rtps.EntityID
	port   uint16
	size   int // of the latest sample
}

const (
	tapEntity rtps.EntityID = 0x00000104
	// mostLatchedReaders is for each peer. Further ones, and a second writer, count as ordinary endpoints.
	mostLatchedReaders = 4
	firstLatchWait     = 10 * time.Millisecond
)

// track follows a peer's endpoints through the events that report them, and marks those that are
// latched. It reports whether the peer has a new latched reader.
func (t *tapper) track(p *peer, events []Event) (newReader bool) {
	for i := range events {
		switch event, id := &events[i], events[i].GUID.Entity; {
		case t.latched == nil || event.GUID.Prefix != p.header.Prefix:
		case event.Kind == EndpointAnnounced:
			event.Latched = t.enlist(p, event.Endpoint)
			newReader = newReader || event.Latched && event.Endpoint.Role == rtps.RoleReader
		case event.Kind == Withdrawn && p.latch.tap != nil && id == p.latch.writer:
			t.untap(&p.latch)
		case event.Kind == Withdrawn:
			delete(p.latch.readers, id)
		}
	}
	return newReader
}

// enlist reports whether an endpoint is latched.
func (t *tapper) enlist(p *peer, e *rtps.EndpointData) bool {
	if p.secure || e.QoS.Reliability != rtps.Reliable || e.QoS.Durability != rtps.TransientLocal {
		return false
	}
	owner, _ := rtps.ParseParticipant(p.data) // it was accepted
	l, id, port := &p.latch, e.GUID.Entity, dataPort(&owner, e)
	switch {
	case port == 0 || !t.latched(&owner, e):
		return false
	case e.Role == rtps.RoleReader:
		if l.readers == nil {
			l.readers = make(map[rtps.EntityID]uint16)
		}
		if l.readers[id] != 0 || len(l.readers) < mostLatchedReaders {
			l.readers[id] = port
		}
		return l.readers[id] != 0
	case l.tap != nil:
		return l.writer == id
	}
	l.writer, l.port = id, port
	l.tap = rtps.NewReader(rtps.ReaderConfig{
		Reader: tapEntity, Writer: id, Reassembler: t.learner.reassembler, WriterVendor: p.header.Vendor,
		AfterCount: t.learner.ackCount, Backoff: rtps.Backoff{Min: firstLatchWait},
	})
	own := rtps.EndpointData{
		GUID: rtps.GUID{Prefix: t.header.Prefix, Entity: tapEntity}, Role: rtps.RoleReader, Topic: e.Topic, Type: e.Type, QoS: e.QoS,
		UserData: e.UserData, // ROS 2 warns of an endpoint that has no type hash there.
		Unicast:  []rtps.Locator{rtps.UDPLocator(t.locator(p.station.address.Addr()))},
	}
	p.station.subscription, _ = own.AppendBinary(nil) // no larger than the writer's record
	return true
}

// dataPort returns the UDP port over IPv4 at which an endpoint is reached, or 0.
func dataPort(owner *rtps.ParticipantData, e *rtps.EndpointData) uint16 {
	locators := e.Unicast
	if len(locators) == 0 {
		locators = owner.DefaultUnicast
	}
	for _, l := range locators {
		if at, ok := l.UDP(); ok && at.Addr().Is4() {
			return at.Port()
		}
	}
	return 0
}

// close forgets a peer's latched endpoints.
func (t *tapper) close(l *latch) {
	if l.tap != nil {
		t.untap(l)
	}
	l.readers = nil
}

func (t *tapper) untap(l *latch) {
	t.learner.ackCount = max(t.learner.ackCount, l.tap.Count())
	t.learner.bytes -= l.size
	l.tap.Close()
	*l = latch{readers: l.readers}
}

// receive takes a submessage from a member's latched writer, and reports the latest sample that it completes.
func (t *tapper) receive(m *member, s *rtps.Submessage) {
	l, guid := &m.latch, rtps.GUID{Prefix: m.header.Prefix, Entity: s.Writer}
	samples, err := l.tap.Receive(s, nil)
	for _, d := range samples {
		if d.Disposed() || d.KeyOnly || len(d.Payload) == 0 {
			continue
		}
		if full := t.learner.checkRoom(len(d.Payload) - l.size); full != nil {
			err = full
			continue
		}
		t.learner.bytes, l.size = t.learner.bytes+len(d.Payload)-l.size, len(d.Payload)
		t.journal.add(Event{Kind: Sampled, GUID: guid, Sequence: d.Sequence, Data: bytes.Clone(d.Payload)})
	}
	if err != nil {
		t.journal.refuse(guid, fmt.Errorf("one of its samples: %w", err))
	}
}

// answer takes a member's ACKNACK for our participant's subscriptions, of which there is one at most.
func (t *tapper) answer(m *member, s *rtps.Submessage) {
	if ack := &s.AckNack; s.Kind == rtps.KindAckNack && (!ack.Final || !ack.Missing.Empty()) {
		t.subscribe(m, ack.Missing.Base <= 1)
	}
}

// subscribe sends a station the heartbeat of our subscriptions, and if wanted the one that it should have.
func (t *tapper) subscribe(m *member, wanted bool) {
	t.heartbeats++
	beat, record := rtps.Heartbeat{First: 1, Count: t.heartbeats, Final: true}, m.station.subscription
	if record != nil {
		beat.Last = 1
	}
	t.out.Reset(t.header, m.header.Prefix)
	t.out.Heartbeat(rtps.EntitySubscriptionsReader, rtps.EntitySubscriptionsWriter, beat)
	if record != nil && wanted {
		t.out.Sample(rtps.EntitySubscriptionsReader, rtps.EntitySubscriptionsWriter, rtps.Data{Sequence: 1, Payload: record}, 0)
	}
	t.out.sendTo(m.station, false)
}

// speak sends what a member's tap has to say, and returns when to speak again. Until the writer is
// heard the subscription goes with it: in a Cyclone DDS process, another participant may acknowledge that.
func (t *tapper) speak(now time.Time, m *member) time.Time {
	l := &m.latch
	if l.tap == nil {
		return time.Time{}
	}
	t.out.Reset(t.header, m.header.Prefix)
	next := l.tap.Flush(now, &t.out.Builder)
	t.out.send(m.station.atPort(l.port))
	if t.out.Len() > 0 && !l.tap.Heard() {
		t.subscribe(m, true)
	}
	return next
}
