package sdpbridge

import (
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

func latching(c *Config) {
	c.Latched = func(_ *rtps.ParticipantData, e *rtps.EndpointData) bool { return e.Topic == "t" }
}

func durable(d *rtps.EndpointData) {
	d.QoS.Reliability, d.QoS.Durability = rtps.Reliable, rtps.TransientLocal
}

// bulky returns a sample that takes several datagrams.
func bulky(sequence rtps.SequenceNumber) *Sample {
	return &Sample{sequence, bytes.Repeat([]byte{byte(sequence)}, 40_000)}
}

func TestLatchedSamplesAreDeliveredThroughLossAndRestarts(t *testing.T) {
	for seed := range uint64(20) {
		n := newNetwork(t, seed, 0.2, latching, func(c *Config) { c.EndlessLeases = true })
		app := n.newApp()
		reader := recordOf(t, app.header.Prefix, 1, rtps.RoleReader, durable)
		app.put(reader)
		far := announcementOf(t, rtps.Header{Version: app.header.Version, Prefix: rtps.GUIDPrefix{0xb0}}, netip.MustParseAddrPort("192.0.2.1:7410"), time.Minute)
		writer := recordOf(t, far.Header.Prefix, 1, rtps.RoleWriter, durable)
		show := func(s *Sample) {
			n.run(8 * time.Second)
			writer.Latched = s
			if err := n.engine.ShowParticipant(n.now, app.header.Prefix, far); err != nil {
				t.Fatal(err)
			}
			n.engine.ShowEndpoint(n.now, app.header.Prefix, writer)
			n.run(30 * time.Second)
		}
		show(new(Sample))
		there := app.remotes[far.Header.Prefix]
		if shown, _ := rtps.ParseEndpoint(there.endpoints[writer.GUID], rtps.RoleWriter); !slices.Equal(shown.Unicast, []rtps.Locator{rtps.UDPLocator(engineAddress)}) {
			t.Fatalf("seed %d: the writer is shown at %v", seed, shown.Unicast)
		}
		there.readers = append(there.readers, rtps.NewReader(rtps.ReaderConfig{
			Reader: reader.GUID.Entity, Writer: writer.GUID.Entity, Reassembler: rtps.NewReassembler(1<<20, 1<<20),
		}))

		show(bulky(7))
		show(bulky(9))
		n.restart(rtps.Position{})
		show(bulky(7)) // from a state that was saved too early
		show(bulky(10))
		if want := []Sample{*bulky(7), *bulky(9), *bulky(10)}; !slices.EqualFunc(app.samples, want, func(a, b Sample) bool {
			return a.Sequence == b.Sequence && bytes.Equal(a.Data, b.Data)
		}) {
			t.Fatalf("seed %d: the reader has %d samples, want numbers 7, 9 and 10 as they were given", seed, len(app.samples))
		}
	}
}

func TestLatchedWriterIsReadWithinTheLimits(t *testing.T) {
	for seed := range uint64(20) {
		n := newNetwork(t, seed, 0.2, latching)
		app := n.newApp()
		first, second := recordOf(t, app.header.Prefix, 1, rtps.RoleWriter, durable), recordOf(t, app.header.Prefix, 2, rtps.RoleWriter, durable)
		app.put(first)
		n.run(15 * time.Second)
		app.put(second)
		n.run(15 * time.Second)
		agent := app.remotes[n.config.Prefix]
		if agent.endpoints[rtps.GUID{Prefix: n.config.Prefix, Entity: tapEntity}] == nil {
			t.Fatalf("seed %d: the application knows of no reader", seed)
		}
		w := rtps.NewWriter(rtps.WriterConfig{Writer: first.GUID.Entity, Reader: tapEntity})
		agent.writers = append(agent.writers, w)
		for _, data := range [][]byte{bulky(1).Data, make([]byte, n.config.Limits.RecordBytes+4), bulky(3).Data} {
			w.Write(rtps.GUID{}, data)
			n.run(30 * time.Second)
		}

		var read []rtps.SequenceNumber
		for _, e := range n.events {
			if e.Kind == Sampled && bytes.Equal(e.Data, bulky(e.Sequence).Data) {
				read = append(read, e.Sequence)
			} else if e.Kind == EndpointAnnounced && e.Latched != (e.GUID == first.GUID) {
				t.Errorf("seed %d: %v is latched: %v", seed, e.GUID, e.Latched)
			}
		}
		if !slices.Equal(read, []rtps.SequenceNumber{1, 3}) || n.count(Refused) == 0 {
			t.Fatalf("seed %d: read the samples %v and refused %d, want all but the second", seed, read, n.count(Refused))
		}
		n.engine.Forget(n.now, app.header.Prefix)
		if n.engine.learner.bytes != 0 {
			t.Fatalf("seed %d: %d bytes are still counted", seed, n.engine.learner.bytes)
		}
	}
}
