//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

// tshark returns the summary of each packet in the capture that fits the display filter.
func tshark(h *harness.Host, capture, filter string) []string {
	var packets []string
	for line := range strings.Lines(h.MustRun("tshark", "-n", "-r", capture, "-Y", filter)) {
		if !strings.HasPrefix(line, "Running as user") {
			packets = append(packets, line)
		}
	}
	return packets
}

func TestDiscoveryUnderLoss(t *testing.T) {
	forPairings(t, func(t *testing.T, wv, rv harness.Vendor) {
		s := newSite(t)
		// Across two hosts, loopback carries only what passes between an agent and its applications.
		loss := []*harness.Rule{s.a.Lose(20, `iifname "lo" ip protocol udp`), s.b.Lose(20, `iifname "lo" ip protocol udp`)}
		pub, sub := s.agentA.App(wv), s.agentB.App(rv)
		var pairs []pair
		for i := range 25 {
			q := harness.Stream(fmt.Sprint("lossy/", i))
			q.UserData = strings.Repeat("u", 4000) // several datagrams each, so that some are sure to be lost
			pairs = append(pairs, pair{pub.Writer(q), sub.Reader(q)})
		}
		for _, p := range pairs {
			p.flowing()
		}
		for _, p := range pairs {
			p.w.Delete()
		}
		for _, p := range pairs {
			p.r.WaitPeers()
		}
		var lost int64
		for _, rule := range loss {
			packets, _ := rule.Counted()
			lost += packets
		}
		if lost == 0 {
			t.Error("no datagram was lost, so the test shows nothing")
		}
	})
}

// Records that arrive out of order, from several participants at once, must all be taken in.
func TestManyCounterpartsUnderLoss(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const publishers, topics = 8, 60
	writers := make([][]*harness.Endpoint, topics)
	for range publishers {
		pub := s.agentA.App(harness.Cyclone)
		for i := range writers {
			// Together, the records of one publisher take several datagrams.
			writers[i] = append(writers[i], pub.Writer(harness.QoS{Topic: fmt.Sprint("crowd/", i), UserData: strings.Repeat("u", 900)}))
		}
	}
	s.node.WaitCounts(publishers, publishers*topics)
	loss := s.b.Lose(20, `iifname "lo" ip protocol udp`)
	for _, v := range harness.Vendors {
		sub := s.agentB.App(v)
		var readers []*harness.Endpoint
		for i := range writers {
			readers = append(readers, sub.Reader(harness.QoS{Topic: fmt.Sprint("crowd/", i)}))
		}
		for i, r := range readers {
			r.WaitPeers(writers[i]...)
		}
	}
	if lost, _ := loss.Counted(); lost == 0 {
		t.Error("no packet was lost")
	}
}

func TestLargeRecordsAndWellFormedPackets(t *testing.T) {
	t.Parallel()
	harness.Need(t, "tshark")
	s := newSite(t)
	capture := s.b.Capture("any", "udp")
	var pairs []pair
	for _, wv := range harness.Vendors {
		for _, rv := range harness.Vendors {
			pub, sub := s.agentA.App(wv), s.agentB.App(rv)
			large := harness.Stream(fmt.Sprintf("large/%s/%s", wv, rv))
			large.UserData = strings.Repeat("u", 60_000)
			pairs = append(pairs, pair{pub.Writer(large), sub.Reader(large)})
			small := harness.Stream(fmt.Sprintf("small/%s/%s", wv, rv))
			small.Lease = harness.Patience
			pairs = append(pairs, pair{sub.Writer(small), pub.Reader(small)}, newPair(pub, sub, small.Topic+"/back"))
		}
	}
	for _, p := range pairs {
		p.flowing()
	}
	for i := 0; i < len(pairs); i += 3 {
		pairs[i].w.Delete()
		pairs[i].r.WaitPeers()
		pairs[i].w.App.Stop()
		pairs[i].r.App.WaitEvent("lost", "peer="+pairs[i].w.App.GUID())
	}
	file := capture.Stop()

	// What agents send, but for the answer to exec's probe, which is not RTPS.
	const agent = `((udp.srcport == 7399 && udp.payload[0:4] != "TTIR") || ip.dst == 239.255.0.1)`
	// tshark reads a first fragment as if it were the whole record, and says the same of Cyclone's own.
	const firstFragment = `(rtps.data_frag.number == 1 && _ws.expert.message === "Not enough bytes to read the parameter value")`
	if len(tshark(s.b, file, agent+" && rtps.sm.id == 0x16")) == 0 {
		t.Error("the agent sent no DATA_FRAG")
	}
	if bad := tshark(s.b, file, agent+` && (!rtps || _ws.malformed || (_ws.expert.severity >= "Warning" && !`+firstFragment+"))"); len(bad) > 0 {
		t.Errorf("tshark objects to:\n%s", strings.Join(bad, ""))
	}
}
