//go:build linux

package bench

import (
	"fmt"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// world is the running applications of a workload. It knows which matches they must reach.
type world struct {
	*deployment
	shape shape
	// preset means that the ROS 2 preset confines the shared topics to applications that another topic connects.
	preset  bool
	members []*member
}

type member struct {
	app              *harness.App
	writers, readers []*harness.Endpoint
}

func (w *world) launch(i int) *member {
	config, dress := harness.AppConfig{}, func(q harness.QoS) harness.QoS { return q }
	if w.shape.library != "" {
		config.RMW, config.Nodes = harness.ReleaseOn(w.vendor), []string{fmt.Sprint("/node", i)}
	}
	if config.RMW == harness.Jazzy {
		dress = withTypeHash
	}
	m, r := &member{app: w.configuredApp(i, config)}, w.shape.role(i)
	for _, q := range r.writes {
		m.writers = append(m.writers, m.app.Writer(dress(q)))
	}
	for _, q := range r.reads {
		m.readers = append(m.readers, m.app.Reader(dress(q)))
	}
	w.members = append(w.members, m)
	return m
}

// counterparts maps each endpoint to those that it must match.
func (w *world) counterparts() map[*harness.Endpoint][]*harness.Endpoint {
	writers := map[string][]*harness.Endpoint{}
	for _, m := range w.members {
		for _, e := range m.writers {
			writers[e.QoS.Topic] = append(writers[e.QoS.Topic], e)
		}
	}
	all, related := map[*harness.Endpoint][]*harness.Endpoint{}, map[[2]*harness.App]bool{}
	for _, shared := range []bool{false, true} {
		for _, m := range w.members {
			for _, r := range m.readers {
				for _, e := range writers[r.QoS.Topic] {
					if isShared(r.QoS.Topic) != shared || shared && w.preset && e.App != r.App && !related[[2]*harness.App{e.App, r.App}] {
						continue
					}
					all[r], all[e] = append(all[r], e), append(all[e], r)
					related[[2]*harness.App{e.App, r.App}], related[[2]*harness.App{r.App, e.App}] = true, true
				}
			}
		}
	}
	return all
}

// progress counts the matches that the member has and must have, and gives the time of its latest change.
func (m *member) progress(counterparts map[*harness.Endpoint][]*harness.Endpoint) (have, want int, last time.Time) {
	matched := map[string]int{}
	for _, e := range m.app.Events("matched", "unmatched") {
		if last = e.Time; e.Kind == "matched" {
			matched[e.Fields["id"]]++
		} else {
			matched[e.Fields["id"]]--
		}
	}
	for _, e := range slices.Concat(m.writers, m.readers) {
		have += min(matched[e.ID], len(counterparts[e]))
		want += len(counterparts[e])
	}
	return have, want, last
}

// awaitMatches returns when the members had all their matches, by their own clocks, or what is missing at the deadline.
func (w *world) awaitMatches(members []*member, deadline time.Time) (end time.Time, missing string) {
	counterparts := w.counterparts()
	for i := 0; i < len(members) && time.Now().Before(deadline); {
		if have, want, last := members[i].progress(counterparts); have < want {
			time.Sleep(100 * time.Millisecond)
			continue
		} else if last.After(end) {
			end = last
		}
		if i++; i == len(members) {
			return end, ""
		}
	}
	var have, want int
	for _, m := range members {
		h, n, _ := m.progress(counterparts)
		have, want = have+h, want+n
	}
	return time.Now(), fmt.Sprintf("%d of %d matches in %v", have, want, *limit)
}

// awaitGraphs returns when every ROS 2 node had the graph that it should, by its own clock, or what is missing at the deadline.
func (w *world) awaitGraphs(deadline time.Time) (end time.Time, missing string) {
	others, endpoints := len(w.members)-1, 0
	if w.preset {
		others = 1 - len(w.members)%2 // Each has one partner, unless a last talker is left over.
	}
	if w.shape.wholeGraph() {
		endpoints = others * (len(w.members[0].writers) + len(w.members[0].readers))
	}
	for i := 0; i < len(w.members); {
		graph := w.members[i].app.GraphEvent(false)
		switch changed := time.Unix(0, int64(graph.Int("changed"))); {
		case graph.Int("nodes") >= others && graph.Int("owned") >= endpoints:
			i++
			if changed.After(end) {
				end = changed
			}
		case time.Now().After(deadline):
			return time.Now(), fmt.Sprintf("a graph with %d of %d nodes and %d of %d endpoints in %v", graph.Int("nodes"), others, graph.Int("owned"), endpoints, *limit)
		default:
			time.Sleep(100 * time.Millisecond)
		}
	}
	return end, ""
}

// joinLate starts application i, and times from its launch until it has all its matches, and a stored sample on each
// topic that it alone or with few others reads. Under loss it waits for no sample, which would time only the vendor's repairs.
func (w *world) joinLate(i int) (join, first time.Duration, missing string) {
	topics := map[string]bool{}
	for _, q := range w.shape.role(i).reads {
		topics[q.Topic] = !isShared(q.Topic)
	}
	written := 0
	for _, m := range w.members {
		for _, e := range m.writers {
			if topics[e.QoS.Topic] {
				e.Do("write")
				written++
			}
		}
	}

	start := time.Now()
	deadline := start.Add(*limit)
	m := w.launch(i)
	end, missing := w.awaitMatches([]*member{m}, deadline)
	if missing == "" && w.shape.link.Loss > 0 {
		return end.Sub(start), 0, ""
	}
	for ; missing == ""; time.Sleep(100 * time.Millisecond) {
		if events := m.app.Events("first"); len(events) == written {
			return end.Sub(start), events[written-1].Time.Sub(start), ""
		} else if time.Now().After(deadline) {
			missing = fmt.Sprintf("%d of %d first samples in %v", len(events), written, *limit)
		}
	}
	return 0, 0, missing
}
