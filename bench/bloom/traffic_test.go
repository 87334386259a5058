//go:build linux

package bloom

import (
	"fmt"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// window is how long the SDPBloom paper ran its applications.
const window = 16 * time.Second

// scenario is a row of the paper's table 2. The first application has 20 writers;
// the second has readers of some of them, and writers that nobody reads.
type scenario struct {
	ratio            string
	readers, writers int
}

var scenarios = []scenario{{"0.2", 4, 16}, {"0.6", 6, 10}, {"0.8", 16, 4}, {"1.0", 20, 0}}

// BenchmarkTraffic counts the UDP bytes, with IP headers, between two hosts with
// one real application each: under plain SDP, and under two agents with no repository.
func BenchmarkTraffic(b *testing.B) {
	for _, vendor := range harness.Vendors {
		for _, s := range scenarios {
			b.Run(fmt.Sprintf("%s/matched=%s", vendor, s.ratio), func(b *testing.B) {
				var sdp, bloom float64
				for b.Loop() {
					plain, managed := s.start(b, vendor, false), s.start(b, vendor, true)
					sdp += plain()
					bloom += managed()
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(sdp/float64(b.N), "SDP-bytes")
				b.ReportMetric(bloom/float64(b.N), "SDPBloom-bytes")
				b.ReportMetric(bloom/sdp, "SDPBloom/SDP")
			})
		}
	}
}

// start runs the scenario, and returns a function that waits for the end of its window and gives the bytes.
func (s scenario) start(b *testing.B, vendor harness.Vendor, managed bool) func() float64 {
	vendor.Binary(b) // Compiling must not use up the window.
	harness.Binary(b, "ttir-agent")
	hosts := harness.New(b).Hosts("h", 2)
	var counters []*harness.Rule
	for i, h := range hosts {
		counters = append(counters, h.Count("ip protocol udp ip saddr "+hosts[1-i].IP))
	}
	end := time.Now().Add(window)
	var apps []*harness.App
	var processes []*harness.Process
	for _, h := range hosts {
		start := h.App
		if managed {
			processes = append(processes, h.Agent(nil).Process)
			start = func(c harness.AppConfig) *harness.App { return h.ManagedApp(c) }
		}
		apps = append(apps, start(harness.AppConfig{Vendor: vendor}))
		processes = append(processes, apps[len(apps)-1].Process)
	}

	// As in the paper, half of the topics have one type and half another, and the QoS is the default.
	qos := func(name string, i int) harness.QoS {
		return harness.QoS{Topic: fmt.Sprint(name, "_Type_", i), Type: []string{"demo::Sample", "demo::Twin"}[i%2]}
	}
	var writers, readers []*harness.Endpoint
	for i := range 20 {
		writers = append(writers, apps[0].Writer(qos("Shared", i)))
	}
	for i := range s.writers {
		apps[1].Writer(qos("Unread", i))
	}
	for i := range s.readers {
		q := qos("Shared", i)
		q.BestEffort = true
		readers = append(readers, apps[1].Reader(q))
	}
	for i, r := range readers {
		r.WaitPeers(writers[i])
		writers[i].WaitPeers(r)
	}

	return func() (total float64) {
		time.Sleep(time.Until(end))
		for _, c := range counters {
			_, bytes := c.Counted()
			total += float64(bytes)
		}
		for _, p := range processes {
			p.Kill()
		}
		return total
	}
}
