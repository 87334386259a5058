//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// announcement returns the first datagram of a real application, which is then killed.
func announcement(t *testing.T, h *harness.Host, v harness.Vendor) []byte {
	t.Helper()
	var conn net.PacketConn
	err := h.InNetwork(func() (err error) {
		conn, err = net.ListenPacket("udp4", "127.0.0.1:7399")
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	app := h.ManagedApp(harness.AppConfig{Vendor: v})
	defer app.Kill()
	_ = conn.SetDeadline(time.Now().Add(harness.Patience))
	for buffer := make([]byte, 1<<16); ; {
		n, _, err := conn.ReadFrom(buffer)
		if err != nil {
			t.Fatal(err)
		}
		if n > 150 { // longer than exec's probe
			return buffer[:n]
		}
	}
}

var droppedMetric = regexp.MustCompile(`(?m)^ttir_agent_\w*(dropped|malformed)\w*(\{.*\})? [1-9]`)

func TestBadDatagramsAreDroppedAndCounted(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	live := newPair(s.agentA.App(harness.Cyclone), s.agentB.App(harness.FastDDS), "live").flowing()

	random := rand.New(rand.NewPCG(1, 2))
	donor := s.Host("donor")
	datagrams := [][]byte{{}, []byte("GET / HTTP/1.1\r\n\r\n"), bytes.Repeat([]byte{0xff}, 65507)}
	for _, v := range harness.Vendors {
		whole := announcement(t, donor, v)
		datagrams = append(datagrams, append(slices.Clone(whole[:20]), bytes.Repeat([]byte{0x15}, 65000)...))
		for n := range len(whole) {
			damaged := slices.Clone(whole)
			damaged[n] ^= byte(1 + random.IntN(255))
			datagrams = append(datagrams, whole[:n], damaged)
		}
	}
	conn, err := s.a.Dial(t.Context(), "udp4", "127.0.0.1:7399")
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	for i, d := range datagrams {
		if _, err := conn.Write(d); err != nil {
			t.Fatal(err)
		}
		if i%50 == 0 { // a round trip, which gives the agent time to empty its socket
			if _, err := s.agentA.Get("/healthz"); err != nil {
				t.Fatal(err)
			}
		}
	}

	newPair(s.agentA.App(harness.FastDDS), s.agentB.App(harness.Cyclone), "after").flowing()
	live.checkUnbroken()
	s.Eventually(func() error {
		metrics, err := s.agentA.Get("/metrics")
		if err == nil && !droppedMetric.MatchString(metrics) {
			err = fmt.Errorf("no dropped datagram is counted in:\n%s", metrics)
		}
		return err
	})
}

func TestRecordsPastALimitAreRefusedAlone(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		vendor harness.Vendor
		qos    harness.QoS
		log    string
	}{
		// Fast DDS announces this although no parameter can hold it.
		"size": {harness.FastDDS, harness.QoS{Topic: "huge", UserData: strings.Repeat("u", 300<<10)}, "refused a record"},
		"name": {harness.Cyclone, harness.QoS{Topic: strings.Repeat("n", 1100)}, "limit of 1024"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			pub, sub := s.agentA.App(c.vendor), s.agentB.App(harness.FastDDS)
			before := newPair(pub, sub, "before").flowing()
			pub.Writer(c.qos).GUID()
			newPair(pub, sub, "after").flowing()
			s.agentA.WaitLog(c.log)
			s.node.WaitCounts(2, 4)
			before.checkUnbroken()
		})
	}
}
