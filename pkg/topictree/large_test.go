package topictree

import (
	"fmt"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// BenchmarkLongestStep reports how long each call that concerns the whole tree takes at most, as a share of
// the time to build that tree. It has a million endpoints, and a view for each of 2,500 agents.
func BenchmarkLongestStep(b *testing.B) {
	const agents, participants, endpoints, step = 2500, 50000, 20, 8192
	for b.Loop() {
		tree, began := New(), time.Now()
		for i := range participants {
			prefix := rtps.GUIDPrefix{1, byte(i >> 8), byte(i)}
			must(b, tree.PutParticipant(Participant{Prefix: prefix, Agent: fmt.Sprint(i % agents)}))
			for n := range endpoints {
				topic := fmt.Sprintf("plant/%d/%d", (i+n%2)%participants, n/2)
				must(b, tree.PutEndpoint(Endpoint{GUID: rtps.GUID{Prefix: prefix, Entity: rtps.EntityID(n)}, Role: rtps.RoleWriter + rtps.Role(n%2), Topic: topic}))
			}
		}
		build := time.Since(began)
		b.ReportMetric(build.Seconds(), "build-s")
		for i := range agents {
			tree.AgentView(fmt.Sprint(i)).Changes()
		}
		longest := func(name string, call func() (more bool)) {
			var most time.Duration
			for more := true; more; {
				began := time.Now()
				more = call()
				most = max(most, time.Since(began))
			}
			b.ReportMetric(float64(most)/float64(build), name+"/build")
		}
		longest("policy", func() bool {
			tree.SetPolicies([]Policy{{"plant", ScopeRelated}})
			return false
		})
		observer := tree.AgentView("observer")
		longest("observer", func() bool {
			observer.SeeEverything()
			_, more := observer.SomeChanges(step)
			return more
		})
		longest("snapshot", func() bool {
			tree.Snapshot()
			return false
		})
	}
}
