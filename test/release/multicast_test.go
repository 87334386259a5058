//go:build linux

package release

import (
	"fmt"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// A Cyclone DDS writer multicasts to whatever group it is shown, and the release shows it all that a reader advertises.
func TestCycloneDataSurvivesARollbackThatLosesMulticast(t *testing.T) {
	s := newSite(t)
	node, stream := s.host("node", s.old).Node(), harness.QoS{Topic: "fan", Size: 1100, Period: 20 * time.Millisecond}
	var agents []*harness.Agent
	var writers, readers []*harness.Endpoint
	// The first three hosts have today's agent and settings, and the others each mix of the two builds.
	for i, mix := range [][2]build{{s.today, s.today}, {s.today, s.today}, {s.today, s.today}, {s.today, s.old}, {s.old, s.today}, {s.old, s.old}} {
		h := s.host(fmt.Sprint("h", i), mix[0])
		if i >= 3 {
			h.Drop("iifname eth0 ip daddr 224.0.0.0/4")
		}
		agents = append(agents, h.Agent(harness.Cluster{node}))
		app := appWith(mix[1], h, harness.AppConfig{Vendor: harness.Cyclone})
		writers, readers = append(writers, app.Writer(stream)), append(readers, app.Reader(stream))
	}
	flowing := func() {
		for _, w := range writers {
			for _, r := range readers {
				r.WaitData(w)
			}
		}
	}
	multicast := agents[1].Host.Count("ip saddr " + agents[0].Host.IP + " ip daddr 224.0.0.0/4 udp length > 1100")
	s.Eventually(func() error {
		if packets, _ := multicast.Counted(); packets == 0 {
			return fmt.Errorf("%v multicasts nothing", writers[0])
		}
		return nil
	})
	flowing()

	for _, a := range agents[:4] {
		a.Stop()
		a.Host.Drop("iifname eth0 ip daddr 224.0.0.0/4")
		a.Host.Install(s.old.bin)
		a.Restart()
	}
	flowing()
	late := appWith(s.today, agents[0].Host, harness.AppConfig{Vendor: harness.Cyclone}).Writer(stream)
	for _, r := range readers {
		r.WaitData(late)
		r.CheckUnbroken()
	}
}
