package sdpbridge

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

var clientAddress = netip.MustParseAddrPort("192.0.2.7:7410")

// client is a model of a Fast DDS client. It ignores counts that have not risen,
// and drops an endpoint whose participant it does not know.
type client struct {
	net    *network
	header rtps.Header
	// server is the prefix that it lists, or zero for a client of version 3.
	server       rtps.GUIDPrefix
	announcement []byte
	announceAt   time.Time
	deaf         bool

	writers []*rtps.Writer
	readers []*rtps.Reader
	counts  map[[2]rtps.EntityID]int32
	holds   map[rtps.GUID]bool
	// unmatched counts the endpoints that it lost, and seen is how many of the Engine's datagrams it has looked at.
	unmatched, seen int
}

func newServerNetwork(t testing.TB, seed uint64, loss float64) *network {
	return newNetwork(t, seed, loss, func(c *Config) {
		c.Loopback, c.Lease = false, 20*time.Second
		c.Server = &ServerConfig{Unconfirmed: func(rtps.GUID) bool { return false }, Visitor: c.Locator}
	})
}

func (n *network) newClient(server rtps.GUIDPrefix) *client {
	c := &client{
		net: n, server: server, header: rtps.Header{Version: rtps.ProtocolVersion{Major: 2, Minor: 3}, Vendor: rtps.VendorFastDDS, Prefix: rtps.GUIDPrefix{1, 15, 7}},
		counts: make(map[[2]rtps.EntityID]int32), holds: make(map[rtps.GUID]bool),
	}
	here := []rtps.Locator{rtps.UDPLocator(clientAddress)}
	c.announcement, _ = (&rtps.ParticipantData{
		Prefix: c.header.Prefix, HasDomain: server == rtps.GUIDPrefix{}, Lease: 20 * time.Second, Builtin: 0xf03f, MetatrafficUnicast: here,
		Properties: []rtps.Property{{Name: "PARTICIPANT_TYPE", Value: "CLIENT"}},
	}).AppendBinary(nil)
	for _, id := range []rtps.EntityID{rtps.EntitySPDPWriter, rtps.EntityPublicationsWriter, rtps.EntitySubscriptionsWriter} {
		reader := id&^0xff | 0xc7
		c.readers = append(c.readers, rtps.NewReader(rtps.ReaderConfig{Writer: id, Reader: reader, Reassembler: rtps.NewReassembler(1<<16, 1<<20)}))
		if id != rtps.EntitySPDPWriter {
			c.writers = append(c.writers, rtps.NewWriter(rtps.WriterConfig{Writer: id, Reader: reader}))
		}
	}
	own := recordOf(n.t, c.header.Prefix, 1, rtps.RoleWriter)
	c.writers[0].Write(own.GUID, own.Data)
	return c
}

// run lets time pass for the client and the Engine.
func (c *client) run(d time.Duration) {
	for n, end := c.net, c.net.now.Add(d); n.now.Before(end); n.run(5 * time.Millisecond) {
		for ; c.seen < len(n.sent); c.seen++ {
			if !c.deaf && n.sent[c.seen].to == clientAddress && n.random.Float64() >= n.loss {
				c.receive(n.sent[c.seen].data)
			}
		}
		if !c.deaf {
			c.flush()
		}
	}
}

func (c *client) receive(datagram []byte) {
	var parser rtps.Parser
	for parser.Reset(datagram); parser.Next(); {
		s := parser.Submessage()
		if c.server == (rtps.GUIDPrefix{}) {
			c.server = s.Source.Prefix
		}
		if s.Source.Prefix != c.server || s.Writer != rtps.EntitySPDPWriter && !c.holds[c.server.GUID()] || !c.hasRisen(s) {
			continue
		}
		for _, w := range c.writers {
			w.Receive(s)
		}
		for _, r := range c.readers {
			samples, _ := r.Receive(s, nil)
			for _, sample := range samples {
				c.take(sample)
			}
		}
	}
}

func (c *client) hasRisen(s *rtps.Submessage) bool {
	count, counted := map[rtps.Kind]int32{rtps.KindHeartbeat: s.Heartbeat.Count, rtps.KindAckNack: s.AckNack.Count}[s.Kind]
	key := [2]rtps.EntityID{s.Writer, rtps.EntityID(s.Kind)}
	risen := count > c.counts[key]
	if risen {
		c.counts[key] = count
	}
	return risen || !counted
}

func (c *client) take(sample rtps.Data) {
	key, _ := sample.Key()
	if !sample.Disposed() {
		if key.IsParticipant() || c.holds[key.Prefix.GUID()] {
			c.holds[key] = true
		}
		return
	}
	maps.DeleteFunc(c.holds, func(guid rtps.GUID, _ bool) bool {
		gone := guid == key || key.IsParticipant() && guid.Prefix == key.Prefix
		if gone && !guid.IsParticipant() {
			c.unmatched++
		}
		return gone
	})
}

// flush is that of a client with several servers: its announcements name none, and its readers speak only when spoken to.
func (c *client) flush() {
	var b rtps.Builder
	b.Reset(c.header, rtps.GUIDPrefix{})
	now, connected := c.net.now, c.holds[c.server.GUID()]
	if !now.Before(c.announceAt) {
		b.Sample(rtps.EntitySPDPReader, rtps.EntitySPDPWriter, rtps.Data{Sequence: 1, Payload: c.announcement}, 0)
		c.announceAt = now.Add(450 * time.Millisecond)
	}
	b.Address(c.header, c.server)
	for _, r := range c.readers {
		if r.Heard() {
			r.Flush(now, &b)
		}
	}
	for _, w := range c.writers {
		if connected {
			w.Flush(now, &b)
		}
	}
	for datagram := range b.Datagrams() {
		c.net.carry(clientAddress, engineAddress, datagram)
	}
}

// show shows the client a participant with a writer and a reader, and returns their GUIDs.
func (c *client) show(id byte) []rtps.GUID {
	n, far := c.net, farParticipant(c.net.t, id)
	if err := n.engine.ShowParticipant(n.now, c.header.Prefix, far); err != nil {
		n.t.Fatal(err)
	}
	var guids []rtps.GUID
	for _, role := range []rtps.Role{rtps.RoleWriter, rtps.RoleReader} {
		r := recordOf(n.t, far.Header.Prefix, 1, role)
		n.engine.ShowEndpoint(n.now, c.header.Prefix, r)
		guids = append(guids, r.GUID)
	}
	return append(guids, far.Header.Prefix.GUID())
}

func (c *client) hide(guids []rtps.GUID) {
	for _, guid := range guids {
		c.net.engine.Hide(c.net.now, c.header.Prefix, guid)
	}
}

func (c *client) checkHolds(want ...[]rtps.GUID) {
	c.net.t.Helper()
	all := slices.SortedFunc(slices.Values(append(slices.Concat(want...), c.server.GUID())), rtps.GUID.Compare)
	if got := slices.SortedFunc(maps.Keys(c.holds), rtps.GUID.Compare); !slices.Equal(got, all) {
		c.net.t.Fatalf("the client holds %v, want %v", got, all)
	}
}

// restart replaces the Engine with one of the same prefix, whose clock has been set by so much.
func (c *client) restart(clock time.Duration) {
	n := c.net
	n.now, n.flying, n.events, c.announceAt = n.now.Add(clock), nil, nil, time.Time{}
	as := n.engine.KnownAs(c.header.Prefix)
	n.config.Predecessor = rtps.GUIDPrefix{}
	n.engine = NewEngine(n.now, n.config)
	if err := n.engine.Recall(n.now, clientAddress.Addr(), Announcement{Header: c.header, Data: c.announcement, Server: as}, nil); err != nil {
		n.t.Fatal(err)
	}
}

func TestServerThroughLossAndRestarts(t *testing.T) {
	for seed := range uint64(30) {
		n := newServerNetwork(t, seed, 0.2)
		c := n.newClient([]rtps.GUIDPrefix{{}, fastdds.ServerPrefix(2), fastdds.ServerPrefix(9)}[seed%3])
		c.run(90 * time.Second)
		kept, leaving := c.show(1), c.show(2)
		c.run(10 * time.Second)
		c.checkHolds(kept, leaving)

		c.restart(0)
		c.show(1)
		c.hide(c.show(2))
		fresh := c.show(3)
		c.run(20 * time.Second)
		c.checkHolds(kept, fresh)
		if c.unmatched != 2 || n.count(Synced) != 1 || n.count(EndpointAnnounced) == 0 {
			t.Fatalf("seed %d: %d endpoints were lost, with the events %v", seed, c.unmatched, n.events)
		}
	}
}

func TestServerLeapsOverAClockThatWasSetBack(t *testing.T) {
	n := newServerNetwork(t, 1, 0)
	c := n.newClient(rtps.GUIDPrefix{})
	c.run(time.Second)
	c.restart(-24 * time.Hour)
	fresh := c.show(1)
	c.run(20 * time.Second)
	c.checkHolds(fresh)
	if n.count(EndpointAnnounced) == 0 {
		t.Error("the client's endpoint was not learned again")
	}
}

func TestClientThatWasCutOffIsToldWhoLeft(t *testing.T) {
	n := newServerNetwork(t, 1, 0)
	c := n.newClient(rtps.GUIDPrefix{})
	c.run(time.Second)
	kept, leaving := c.show(1), c.show(2)
	c.run(time.Second)

	// Others that seem dead in the same silence are not withdrawn if they return with it.
	c.deaf = true
	c.run(15 * time.Second)
	c.hide(kept)
	c.deaf = false
	c.run(time.Second)
	c.show(1)
	c.run(10 * time.Second)
	c.checkHolds(kept, leaving)

	c.deaf = true
	c.run(time.Minute)
	if n.count(Expired) != 1 {
		t.Fatal("the silent client did not expire")
	}
	c.deaf = false
	c.run(time.Second)
	c.show(1)
	c.run(10 * time.Second)
	c.checkHolds(kept)
	if c.unmatched != 2 {
		t.Errorf("%d endpoints were lost, want those of one participant", c.unmatched)
	}
}

func TestServerHoldsBackWhatIsUnconfirmed(t *testing.T) {
	n := newServerNetwork(t, 1, 0)
	unconfirmed := true
	n.config.Server.Unconfirmed = func(rtps.GUID) bool { return unconfirmed }
	c := n.newClient(rtps.GUIDPrefix{})
	c.run(time.Second)
	doubtful := c.show(1)
	c.run(time.Second)
	c.checkHolds()
	if n.engine.Delivered(c.header.Prefix) {
		t.Error("what is held back counts as delivered")
	}
	unconfirmed = false
	c.run(time.Second)
	c.checkHolds(doubtful)
	if !n.engine.Delivered(c.header.Prefix) {
		t.Error("what was acknowledged does not count as delivered")
	}
}

func TestForgedClientDrawsLittle(t *testing.T) {
	for _, server := range []rtps.GUIDPrefix{{}, fastdds.ServerPrefix(0)} {
		n := newServerNetwork(t, 1, 0)
		c := n.newClient(server)
		c.flush()
		received := len(n.flying[0].data)
		n.run(time.Millisecond)
		for id := range byte(50) {
			c.show(id)
		}
		n.run(time.Hour)
		replies, hidden := 0, farParticipant(t, 1).Header.Prefix
		for _, p := range n.sent {
			replies += len(p.data)
			if bytes.Contains(p.data, hidden[:]) {
				t.Fatal("an address that has not answered was shown a participant")
			}
		}
		if replies > 3000 || n.engine.Stats().Peers != 0 || len(n.engine.server.deserted) != 0 {
			t.Errorf("%d bytes drew %d, and left %+v", received, replies, n.engine.Stats())
		}
	}
}

// FuzzServer feeds a server that is in the middle of its work.
func FuzzServer(f *testing.F) {
	busy := func(t testing.TB) (*client, [][]byte) {
		n := newServerNetwork(t, 1, 0)
		c := n.newClient(rtps.GUIDPrefix{})
		var traffic [][]byte
		for step := range 8 {
			c.flush()
			for _, p := range n.flying {
				if p.to == engineAddress {
					traffic = append(traffic, p.data)
				}
			}
			c.run(5 * time.Millisecond)
			if step == 4 {
				c.show(1)
			}
		}
		var b rtps.Builder
		b.Reset(c.header, c.server)
		b.Heartbeat(0, rtps.EntityTypeLookupRequestWriter, idleHeartbeat)
		b.AckNack(rtps.EntityTypeLookupReplyReader, rtps.EntityTypeLookupReplyWriter, rtps.AckNack{Missing: rtps.Set[rtps.SequenceNumber]{Base: 1}})
		b.Data(0, rtps.EntityTypeLookupRequestWriter, rtps.Data{Sequence: 1, Payload: fastdds.Request{To: c.server, Call: make([]byte, 40)}.Encode()})
		return c, slices.AppendSeq(traffic, b.Datagrams())
	}
	_, traffic := busy(f)
	for i, datagram := range traffic {
		f.Add(datagram, traffic[(i+1)%len(traffic)])
	}
	f.Fuzz(func(t *testing.T, first, second []byte) {
		c, _ := busy(t)
		n := c.net
		for _, datagram := range [][]byte{first, second} {
			n.engine.Receive(n.now, clientAddress, datagram)
			n.engine.ReceiveAnswer(n.now, datagram)
			n.run(time.Millisecond)
		}
		n.run(2 * n.config.Limits.Lease)
		l := n.engine.server.lookups
		if s := n.engine.Stats(); s.Peers+n.engine.learner.bytes+len(n.engine.agenda)+l.bytes+len(l.errands) != 0 {
			t.Errorf("long after the last input there are %+v, %d bytes, %d tasks and the lookups %+v", s, n.engine.learner.bytes, len(n.engine.agenda), l)
		}
	})
}
