//go:build linux

package bench

import (
	"fmt"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/bench/report"
	"github.com/ttir-dds/ttir/test/harness"
)

// forDataPaths measures each vendor under plain SDP and under TTIR, in turns. User data never meets the store,
// so one node on the embedded one will do.
func forDataPaths(t *testing.T, hosts int, measure func(*deployment, string)) {
	kinds := map[string]func(*deployment){
		"sdp": func(*deployment) {},
		"ttir": func(d *deployment) {
			d.nodes = harness.Cluster{d.Host("node").Node()}
			d.agents()
		},
	}
	for run := range *runs {
		for _, vendor := range harness.Vendors {
			for kind, setUp := range kinds {
				name := fmt.Sprintf("%s-%s", vendor, kind)
				t.Run(fmt.Sprintf("%s/%d", name, run+1), func(t *testing.T) {
					if !*full {
						t.Parallel()
					}
					measure(deploy(t, system{name, vendor, setUp}, hosts), name)
				})
			}
		}
	}
}

// TestRoundTrip times a payload answered by 4 bytes, on one host and across two.
func TestRoundTrip(t *testing.T) {
	count, warmUp := 10_000, 500
	if !*full {
		count, warmUp = 10, 1
	}
	forDataPaths(t, 2, func(d *deployment, name string) {
		for far, placement := range []string{"one host", "two hosts"} {
			pinger, echoer := d.app(0), d.app(far)
			ping, pong := harness.QoS{Topic: fmt.Sprint("ping", far)}, harness.QoS{Topic: fmt.Sprint("pong", far)}
			w, r, back := pinger.Writer(ping), pinger.Reader(pong), echoer.Writer(pong)
			ping.Echo = back
			echo := echoer.Reader(ping)
			for _, p := range [][2]*harness.Endpoint{{w, echo}, {echo, w}, {back, r}, {r, back}} {
				p[0].WaitPeers(p[1])
			}
			// Until a first sample has gone round, a reader may still take the next for history and skip it.
			d.Eventually(func() error {
				w.Do("write")
				if len(r.Events("first")) == 0 {
					return fmt.Errorf("%v has no echo", r)
				}
				return nil
			})
			metrics := map[string]float64{}
			for _, size := range []int{4, 64, 1024, 16384} {
				w.Do(fmt.Sprintf("ping reply=%s count=%d warmup=%d size=%d", r.ID, count, warmUp, size))
				events := w.Events("roundtrip")
				for _, figure := range []string{"mean", "deviation"} {
					metrics[fmt.Sprintf("%s_%05d_s", figure, size)] = time.Duration(events[len(events)-1].Int(figure)).Seconds()
				}
			}
			record(d.t, report.Run{Key: report.Key{Experiment: "round trip", Case: placement, System: name}, Metrics: metrics})
			pinger.Stop()
			echoer.Stop()
		}
	})
}

// TestFanOut measures what one writer spends on each 1 kB sample for readers on other hosts.
func TestFanOut(t *testing.T) {
	readers, window := 10, 3*time.Second
	if !*full {
		readers, window = 2, 100*time.Millisecond
	}
	forDataPaths(t, 1+readers, func(d *deployment, name string) {
		q := harness.QoS{Topic: "fan", Size: 1024, Period: 2 * time.Millisecond}
		w := d.app(0).Writer(q)
		var all []*harness.Endpoint
		for i := range readers {
			all = append(all, d.app(1+i).Reader(q))
		}
		for _, r := range all {
			r.WaitData(w)
		}
		samples, sent, cpu := all[0].Received(w), d.hosts[0].Traffic().Sent, w.App.Usage().CPU
		time.Sleep(window)
		all[0].WaitData(w)
		n := float64(all[0].Received(w) - samples)
		record(d.t, report.Run{
			Key: report.Key{Experiment: "fan-out", Case: fmt.Sprint(readers, " readers"), System: name},
			Metrics: map[string]float64{
				"sent_per_sample_bytes":   float64(d.hosts[0].Traffic().Sent-sent) / n,
				"writer_cpu_per_sample_s": (w.App.Usage().CPU - cpu).Seconds() / n,
			},
		})
	})
}
