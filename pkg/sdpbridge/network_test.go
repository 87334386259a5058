package sdpbridge

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

var engineAddress = netip.AddrPortFrom(loopback, 7399)

type packet struct {
	at       time.Time
	from, to netip.AddrPort
	data     []byte
}

// network joins an Engine and model applications. It loses, repeats and reorders
// datagrams, on a clock of its own.
type network struct {
	t      testing.TB
	now    time.Time
	random *rand.Rand
	loss   float64

	engine   *Engine
	config   Config
	deadline time.Time
	events   []Event
	apps     []*application
	flying   []packet
	// sent has all that the Engine sent.
	sent []packet
}

func newNetwork(t testing.TB, seed uint64, loss float64, adjust ...func(*Config)) *network {
	n := &network{t: t, now: time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC), random: rand.New(rand.NewPCG(seed, 0)), loss: loss}
	n.config = Config{
		Transport: n, Loopback: true, Lease: time.Minute,
		Locator: func(netip.Addr) netip.AddrPort { return engineAddress },
		Admit:   func(*rtps.ParticipantData) bool { return true },
		Limits:  Limits{Peers: 16, Endpoints: 500, RecordBytes: 50_000, TotalBytes: 1 << 20, ReassemblyBytes: 1 << 20, Lease: time.Hour},
	}
	for _, f := range adjust {
		f(&n.config)
	}
	n.restart(rtps.Position{})
	return n
}

func (n *network) restart(after rtps.Position) {
	n.config.Predecessor, n.config.After = n.config.Prefix, after
	n.config.Prefix[0]++
	n.engine = NewEngine(n.now, n.config)
}

func (n *network) Send(to netip.AddrPort, data []byte) {
	n.sent = append(n.sent, packet{n.now, engineAddress, to, bytes.Clone(data)})
	n.carry(engineAddress, to, data)
}

func (n *network) carry(from, to netip.AddrPort, data []byte) {
	for copies := 0; copies == 0 || n.random.Float64() < n.loss/4; copies++ {
		if n.random.Float64() >= n.loss {
			delay := 100*time.Microsecond + time.Duration(n.random.Float64()*n.loss*float64(10*time.Millisecond))
			if i := slices.IndexFunc(n.apps, func(a *application) bool { return a.address == to }); i >= 0 {
				delay += n.apps[i].queue
			}
			n.flying = append(n.flying, packet{n.now.Add(delay), from, to, bytes.Clone(data)})
		}
	}
}

// run lets time pass.
func (n *network) run(d time.Duration) {
	for end := n.now.Add(d); ; {
		events, next := n.engine.Flush(n.now)
		n.events, n.deadline = append(n.events, events...), next
		for _, app := range n.apps {
			next = deadline.Earliest(next, app.flush())
		}
		slices.SortStableFunc(n.flying, func(a, b packet) int { return a.at.Compare(b.at) })
		if len(n.flying) > 0 {
			next = deadline.Earliest(next, n.flying[0].at)
		}
		if next.IsZero() || next.After(end) {
			n.now = end
			return
		}
		n.now = deadline.Latest(n.now, next)
		for len(n.flying) > 0 && !n.flying[0].at.After(n.now) {
			p := n.flying[0]
			n.flying = n.flying[1:]
			n.deliver(p)
		}
	}
}

func (n *network) deliver(p packet) {
	if p.to == engineAddress {
		n.engine.Receive(n.now, p.from, p.data)
	}
	for _, app := range n.apps {
		if (app.address == p.to || app.spdp == p.to) && !app.frozen {
			app.receive(p.to, p.data)
		}
	}
}

// learned replays the events into the set of records that they leave.
func (n *network) learned() map[rtps.GUID]bool {
	known := make(map[rtps.GUID]bool)
	for _, e := range n.events {
		switch e.Kind {
		case ParticipantAnnounced, EndpointAnnounced:
			known[e.GUID] = true
		case Withdrawn, Expired:
			for guid := range known {
				if guid == e.GUID || e.GUID.IsParticipant() && guid.Prefix == e.GUID.Prefix {
					delete(known, guid)
				}
			}
		}
	}
	return known
}

func (n *network) count(kind EventKind) (count int) {
	for _, e := range n.events {
		if e.Kind == kind {
			count++
		}
	}
	return count
}

// application is a model of a DDS participant, with the habits of Fast DDS that
// are hardest on an Engine: it ignores heartbeats whose count has not risen, and
// cannot bear a leap in sequence numbers.
type application struct {
	net     *network
	header  rtps.Header
	address netip.AddrPort
	// spdp, if valid, is the only address that it sends and reads announcements at.
	spdp netip.AddrPort
	// sequence and written are the number and the timestamp of its announcement.
	sequence rtps.SequenceNumber
	written  time.Time
	lease    time.Duration
	// period is that of its announcements.
	period     time.Duration
	announceAt time.Time
	frozen     bool
	// queue is how long a datagram waits before it is read.
	queue time.Duration

	own     map[rtps.GUID][]byte
	remotes map[rtps.GUIDPrefix]*remote
	// unmatched counts the endpoints that it lost.
	unmatched int
	// samples has what its readers of user data have had.
	samples []Sample
}

// remote is a participant as an application knows it.
type remote struct {
	data      rtps.ParticipantData
	payload   []byte
	address   netip.AddrPort // the first that it heard of
	sequence  rtps.SequenceNumber
	heard     time.Time
	writers   []*rtps.Writer
	readers   []*rtps.Reader
	counts    map[rtps.EntityID]int32
	endpoints map[rtps.GUID][]byte
}

func (n *network) newApp() *application {
	id := byte(len(n.apps) + 1)
	app := &application{
		net: n, header: rtps.Header{Version: rtps.ProtocolVersion{Major: 2, Minor: 3}, Vendor: 0x0199, Prefix: rtps.GUIDPrefix{0xa0, id}},
		address: netip.AddrPortFrom(loopback, 8000+uint16(id)), lease: 10 * time.Second, period: 2 * time.Second, sequence: 1,
		own: make(map[rtps.GUID][]byte), remotes: make(map[rtps.GUIDPrefix]*remote),
	}
	n.apps = append(n.apps, app)
	return app
}

// vendorParameter stands for all that the Engine does not understand.
const vendorParameter rtps.ParameterID = 0x8123

func announcementOf(t testing.TB, h rtps.Header, at netip.AddrPort, lease time.Duration) Announcement {
	here := []rtps.Locator{rtps.UDPLocator(at)}
	w := rtps.NewParameterWriter(nil)
	(&rtps.ParticipantData{
		Prefix: h.Prefix, Version: h.Version, Vendor: h.Vendor, HasDomain: true, Lease: lease,
		Builtin: 0xfc3f, MetatrafficUnicast: here, DefaultUnicast: here,
	}).Encode(w)
	w.Raw(vendorParameter, []byte("kept"))
	payload, err := w.Finish()
	if err != nil {
		t.Fatal(err)
	}
	return Announcement{Header: h, Data: payload}
}

func recordOf(t testing.TB, prefix rtps.GUIDPrefix, key int, role rtps.Role, adjust ...func(*rtps.EndpointData)) Record {
	kind := map[rtps.Role]rtps.EntityID{rtps.RoleWriter: 0x03, rtps.RoleReader: 0x04}[role]
	d := rtps.EndpointData{GUID: rtps.GUID{Prefix: prefix, Entity: rtps.EntityID(key)<<8 | kind}, Role: role, Topic: "t", Type: "T", QoS: rtps.DefaultQoS(role)}
	for _, f := range adjust {
		f(&d)
	}
	payload, err := d.AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	return Record{GUID: d.GUID, Role: role, Topic: d.Topic, Data: payload}
}

func (a *application) announcement() Announcement {
	return announcementOf(a.net.t, a.header, a.address, a.lease)
}

// put adds an endpoint, or with no data removes it.
func (a *application) put(r Record) {
	if a.own[r.GUID] = r.Data; r.Data == nil {
		delete(a.own, r.GUID)
	}
	for _, other := range a.remotes {
		if len(other.writers) == 0 {
			continue
		}
		if w := other.writers[r.GUID.Entity.Role()-rtps.RoleWriter]; r.Data == nil {
			w.Dispose(r.GUID)
		} else {
			w.Write(r.GUID, r.Data)
		}
	}
}

// say sends submessages to where a participant said it is, or else to the Engine.
func (a *application) say(to rtps.GUIDPrefix, build func(b *rtps.Builder)) {
	a.sayFrom(a.address, to, build)
}

func (a *application) sayFrom(from netip.AddrPort, to rtps.GUIDPrefix, build func(b *rtps.Builder)) {
	at := engineAddress
	if r := a.remotes[to]; r != nil {
		at = r.address
	}
	var b rtps.Builder
	b.Reset(a.header, to)
	build(&b)
	for datagram := range b.Datagrams() {
		a.net.carry(from, at, datagram)
	}
}

func (a *application) announce(sample rtps.Data) {
	a.sayFrom(cmp.Or(a.spdp, a.address), rtps.GUIDPrefix{}, func(b *rtps.Builder) {
		b.Timestamp(a.written)
		b.Sample(rtps.EntitySPDPReader, rtps.EntitySPDPWriter, sample, 0)
	})
}

func (a *application) flush() time.Time {
	if a.frozen {
		return time.Time{}
	}
	now := a.net.now
	if !now.Before(a.announceAt) {
		a.announce(rtps.Data{Sequence: a.sequence, Payload: a.announcement().Data})
		a.announceAt = now.Add(a.period)
	}
	next := a.announceAt
	prefixes := make([]rtps.GUIDPrefix, 0, len(a.remotes))
	for prefix := range a.remotes {
		prefixes = append(prefixes, prefix)
	}
	slices.SortFunc(prefixes, func(x, y rtps.GUIDPrefix) int { return bytes.Compare(x[:], y[:]) })
	for _, prefix := range prefixes {
		r := a.remotes[prefix]
		if now.Sub(r.heard) > r.data.Lease {
			a.forget(prefix)
			continue
		}
		a.say(prefix, func(b *rtps.Builder) {
			for _, w := range r.writers {
				next = deadline.Earliest(next, w.Flush(now, b))
			}
			for _, reader := range r.readers {
				next = deadline.Earliest(next, reader.Flush(now, b))
			}
		})
	}
	return next
}

func (a *application) forget(prefix rtps.GUIDPrefix) {
	a.unmatched += len(a.remotes[prefix].endpoints)
	delete(a.remotes, prefix)
}

func (a *application) receive(at netip.AddrPort, datagram []byte) {
	var p rtps.Parser
	for p.Reset(datagram); p.Next(); {
		s := p.Submessage()
		r := a.remotes[s.Source.Prefix]
		if r != nil {
			r.heard = a.net.now
		}
		switch {
		case a.spdp.IsValid() && (at == a.spdp) != (s.Writer == rtps.EntitySPDPWriter):
		case s.Writer == rtps.EntitySPDPWriter:
			a.discover(s, r)
		case r == nil:
		case isAcknowledgement(s):
			for _, w := range r.writers {
				w.Receive(s)
			}
		case s.Kind == rtps.KindHeartbeat && s.Heartbeat.Count <= r.counts[s.Writer]:
		default:
			a.read(s, r)
		}
	}
	if p.Err() != nil {
		a.net.t.Errorf("the Engine sent a malformed datagram: %v", p.Err())
	}
}

func (a *application) discover(s *rtps.Submessage, r *remote) {
	if r != nil && s.Data.Sequence <= r.sequence || r == nil && s.Data.Disposed() {
		return
	}
	if s.Data.Disposed() {
		a.forget(s.Source.Prefix)
		return
	}
	payload := bytes.Clone(s.Data.Payload)
	d, err := rtps.ParseParticipant(payload)
	if err != nil {
		a.net.t.Fatal(err)
	}
	if r == nil {
		r = &remote{address: discoveryAddresses(&d)[0], heard: a.net.now, counts: make(map[rtps.EntityID]int32), endpoints: make(map[rtps.GUID][]byte)}
		a.remotes[d.Prefix] = r
		a.match(r, d.Builtin)
	}
	r.data, r.payload, r.sequence = d, payload, s.Data.Sequence
}

func (a *application) match(r *remote, builtin rtps.BuiltinEndpoints) {
	for _, role := range []rtps.Role{rtps.RoleWriter, rtps.RoleReader} {
		writer, reader := role.SEDP()
		if builtin&rtps.PublicationsAnnouncer != 0 || role == rtps.RoleReader && builtin&rtps.SubscriptionsAnnouncer != 0 {
			r.readers = append(r.readers, rtps.NewReader(rtps.ReaderConfig{Reader: reader, Writer: writer, Reassembler: rtps.NewReassembler(1<<20, 1<<20)}))
		}
		if builtin&rtps.PublicationsDetector != 0 {
			w := rtps.NewWriter(rtps.WriterConfig{Writer: writer, Reader: reader})
			for guid, payload := range a.own {
				if guid.Entity.Role() == role {
					w.Write(guid, payload)
				}
			}
			r.writers = append(r.writers, w)
		}
	}
	if len(r.writers) > 0 {
		r.writers = append(r.writers, rtps.NewWriter(rtps.WriterConfig{Writer: rtps.EntityParticipantMessageWriter, Reader: rtps.EntityParticipantMessageReader}))
	}
}

func (a *application) read(s *rtps.Submessage, r *remote) {
	if s.Kind == rtps.KindHeartbeat {
		if r.counts[s.Writer] = s.Heartbeat.Count; s.Heartbeat.First > 1e6 {
			a.net.t.Fatalf("a heartbeat from %d would hang Fast DDS", s.Heartbeat.First)
		}
	}
	for _, reader := range r.readers {
		samples, _ := reader.Receive(s, nil)
		for _, sample := range samples {
			key, _ := sample.Key()
			if s.Writer.Announces() == 0 {
				a.samples = append(a.samples, Sample{sample.Sequence, bytes.Clone(sample.Payload)})
			} else if !sample.Disposed() {
				r.endpoints[key] = bytes.Clone(sample.Payload)
			} else if r.endpoints[key] != nil {
				a.unmatched++
				delete(r.endpoints, key)
			}
		}
	}
}

// knows returns the records that the application has, leaving out Engines.
func (a *application) knows() map[rtps.GUID][]byte {
	known := make(map[rtps.GUID][]byte)
	for prefix, r := range a.remotes {
		if len(r.readers) > 0 {
			known[prefix.GUID()] = nil
		}
		for guid, payload := range r.endpoints {
			known[guid] = payload
		}
	}
	return known
}
