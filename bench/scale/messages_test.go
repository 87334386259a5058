//go:build linux

package scale

import (
	"fmt"
	"testing"

	"github.com/ttir-dds/ttir/internal/workload"
)

// BenchmarkMessages repeats the experiment of Zhu (2014): E participants with one endpoint
// each, on three nodes. Every participant has an agent, so that no message serves two.
func BenchmarkMessages(b *testing.B) {
	for _, participants := range []int{100, 200, 300, 600, 1200} {
		b.Run(fmt.Sprint("participants=", participants), func(b *testing.B) {
			for b.Loop() {
				s := newSite(b, 0)
				messages := func() (sum float64) {
					for _, n := range s.nodes {
						// A message between nodes is counted once, by its sender.
						sum += s.metric(n, "ttir_messages_total{") - s.metric(n, `ttir_messages_total{direction="in",peer="node"}`)
					}
					return sum
				}
				s.connect(workload.Config{Agents: participants, Participants: participants, Endpoints: 1})
				connecting := messages()
				p := s.measure("match", s.nodes[0], func() {
					s.check(s.fleet.Register())
					s.await("every endpoint is introduced", s.fleet.Matched)
				})
				s.nodes.WaitEqual(participants, participants)
				e := float64(participants)
				b.ReportMetric(connecting/e, "connecting/E")
				b.ReportMetric((messages()-connecting)/e, "messages/E")
				b.ReportMetric(p.bytes/1e6, "MB")
				b.ReportMetric(p.seconds, "s")
			}
		})
	}
}
