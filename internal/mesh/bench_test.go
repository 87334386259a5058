package mesh

import (
	"fmt"
	"testing"
	"time"
)

// udpOverhead is the Ethernet, IPv4 and UDP headers of a datagram.
const udpOverhead = 14 + 20 + 8

func idleBytes(b *testing.B, options ...func(*Config)) float64 {
	const period = 10 * time.Minute
	p := newPair(b, options...)
	for i := range 19 {
		p.appA.writer(fmt.Sprint("a", i))
		p.appB.writer(fmt.Sprint("b", i))
	}
	p.run(time.Minute)
	total := 0
	for _, sent := range p.traffic(period) {
		total += udpOverhead + len(sent.data)
	}
	return float64(total) / period.Seconds() / float64(len(p.agents))
}

// BenchmarkIdleAnnouncements reports the bytes a second of an idle agent with 20
// endpoints. Whole announcements are the same code with a bootstrap message in
// every liveliness period, which is what SPDP does.
func BenchmarkIdleAnnouncements(b *testing.B) {
	var split, whole float64
	for b.Loop() {
		split = idleBytes(b)
		whole = idleBytes(b, func(c *Config) { c.BootstrapPeriod = 2 * time.Second })
	}
	b.ReportMetric(split, "split-B/s")
	b.ReportMetric(whole, "whole-B/s")
	b.ReportMetric(split/whole, "split/whole")
	b.ReportMetric(idleBytes(b, withRepository), "quiet-B/s")
}

// BenchmarkFallback takes 20 agents with 100 endpoints each from quiet to all matched.
func BenchmarkFallback(b *testing.B) {
	for b.Loop() {
		n := newNetwork(b, 1)
		for host := range 20 {
			p := n.add(withRepository).app()
			for i := range 50 {
				p.writer(fmt.Sprint(host, "/", i))
				p.reader(fmt.Sprint((host+1+i%5)%20, "/", i))
			}
		}
		n.run(time.Second)
		for _, a := range n.agents {
			a.SetRepository(n.now, false)
		}
		n.run(instant)
		checkConverged(n, 0)
	}
}
