package repo_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// busyTimes are what one topic with 1,000 readers and 100 writers on 20 agents takes.
type busyTimes struct{ register, drain time.Duration }

// timeBusyTopic registers the participants one after another, and then drains and releases ten writers in turn.
func timeBusyTopic(b *testing.B, routed bool) (times busyTimes) {
	const agents, participants, readersPerWriter, drains = 20, 1100, 10, 10
	n := startEmbedded(b, b.TempDir(), repo.Config{})
	defer n.stop()
	if routed {
		stage := linklock.Stage{Name: "all", Topics: []string{"busy"}, Min: 50, Role: linklock.Writer}
		_, err := n.ApplyRoutes(b.Context(), tester, []linklock.Route{{Name: "busy", Stages: []linklock.Stage{stage}}}, false)
		must(b, err)
	}
	var fleet []*agent
	for i := range agents {
		fleet = append(fleet, connect(b, fmt.Sprint("host", i), n))
		defer fleet[i].Close()
	}
	var writers []rtps.GUIDPrefix
	began := time.Now()
	for id := 1; id <= participants; id++ {
		e := reader(id, 1, "busy")
		e.GUID.Entity = 0x107 // of a keyed type, as the writers are
		if id%(readersPerWriter+1) == 0 {
			e, writers = writer(id, 1, "busy"), append(writers, prefix(id))
		}
		fleet[id%agents].run(id, announced(b, e))
	}
	waitFor(b, "every match is confirmed", func() (confirmed bool) {
		n.Read(func(s repo.State) { confirmed = len(s.Locks().Probations()) == 0 })
		return confirmed
	})
	times.register, began = time.Since(began), time.Now()
	for i := range drains {
		d, err := n.Drain(b.Context(), linklock.Request{Participants: writers[i : i+1]}, 0, false)
		must(b, err)
		if !d.Granted() {
			b.Fatalf("drain %d was refused", i)
		}
		must(b, n.Release(b.Context(), tester, d.Drain.ID))
	}
	times.drain = time.Since(began) / drains
	return times
}

// announced gives an endpoint the data of a real announcement.
func announced(tb testing.TB, e topictree.Endpoint) topictree.Endpoint {
	d := rtps.EndpointData{GUID: e.GUID, Role: e.Role, Topic: e.Topic, Type: e.Type, QoS: rtps.DefaultQoS(e.Role)}
	var err error
	e.Data, err = d.AppendBinary(nil)
	must(tb, err)
	return e
}

// BenchmarkBusyRoute reports the time to register a busy topic's participants with a route
// on it, over that with none, and the time of a drain with its release on that route.
func BenchmarkBusyRoute(b *testing.B) {
	var plain, routed, drain time.Duration
	for b.Loop() {
		plain += timeBusyTopic(b, false).register
		times := timeBusyTopic(b, true)
		routed, drain = routed+times.register, drain+times.drain
	}
	b.ReportMetric(plain.Seconds()/float64(b.N), "plain-s")
	b.ReportMetric(float64(routed)/float64(plain), "routed/plain")
	b.ReportMetric(drain.Seconds()*1000/float64(b.N), "drain-ms")
}
