//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// lockSite is a node with one route of one stage, whose tests judge the locks by
// what a real reader is matched with.
type lockSite struct {
	*harness.Network
	t    *testing.T
	node *harness.Node
}

func newLockSite(t *testing.T, topics ...string) *lockSite {
	t.Helper()
	s := &lockSite{Network: harness.New(t), t: t}
	s.node = s.Host("node").Node("--grace", grace.String())
	route := fmt.Sprintf("{name: alarm, stages: [{name: detection, topics: [%s]}]}", strings.Join(topics, ", "))
	s.expect(0, "route", "apply", "-f", writeFile(t, t.TempDir()+"/alarm.yaml", route))
	return s
}

// agent starts one on a new host. Unless flags are given, its bridge listens before it has an application.
func (s *lockSite) agent(name string, flags ...string) *harness.Agent {
	if len(flags) == 0 {
		flags = []string{"--domain", "0"}
	}
	return s.Host(name).Agent(harness.Cluster{s.node}, flags...)
}

// expect runs a ttir command, which must end with the given exit code.
func (s *lockSite) expect(code int, args ...string) string {
	s.t.Helper()
	output, got := s.node.CLI(args...)
	if got != code {
		s.t.Fatalf("ttir %q exited with %d, want %d:\n%s", args, got, code, output)
	}
	return output
}

// waitOutput runs a ttir command until it prints the text.
func (s *lockSite) waitOutput(text string, args ...string) {
	s.t.Helper()
	s.Eventually(func() error {
		if output, _ := s.node.CLI(args...); !strings.Contains(output, text) {
			return fmt.Errorf("ttir %q does not print %q:\n%s", args, text, output)
		}
		return nil
	})
}

// drain waits for a grant, and returns its id.
func (s *lockSite) drain(selector ...string) string {
	s.t.Helper()
	return drainID(s.expect(0, append([]string{"drain", "--wait", (harness.Patience / 2).String()}, selector...)...))
}

func drainID(output string) string {
	_, id, _ := strings.Cut(output, `"ttir undrain `)
	id, _, _ = strings.Cut(id, `"`)
	return id
}

// waitStage waits until the route is in the state, and of its providers exactly the given ones count.
func (s *lockSite) waitStage(state string, counted ...*harness.Endpoint) {
	s.t.Helper()
	var want []string
	for _, e := range counted {
		want = append(want, e.App.GUID())
	}
	slices.Sort(want)
	s.Eventually(func() error {
		var route struct {
			State  string
			Stages []struct {
				Participants []struct{ GUID, Standing string }
			}
		}
		if err := s.node.Get("/v1/routes/alarm", &route); err != nil {
			return err
		}
		var got []string
		for _, p := range route.Stages[0].Participants {
			if p.Standing == "counted" {
				got = append(got, p.GUID)
			}
		}
		if slices.Sort(got); route.State != state || !slices.Equal(got, want) {
			return fmt.Errorf("the route is %+v, want it %s with %v counted", route, state, want)
		}
		return nil
	})
}

// checkReason checks that "ttir route show" has the words beside a provider.
func (s *lockSite) checkReason(provider *harness.Endpoint, words ...string) {
	s.t.Helper()
	output := s.expect(0, "route", "show", "alarm")
	_, line, _ := strings.Cut(output, provider.App.GUID())
	line, _, _ = strings.Cut(line, "\n")
	for _, word := range words {
		if !strings.Contains(strings.ToLower(line), word) {
			s.t.Errorf("no %q beside %s in:\n%s", word, provider.App.GUID(), output)
		}
	}
}

// loseRepository cuts an agent off from the nodes, and from nothing else.
func loseRepository(a *harness.Agent, nodes ...*harness.Node) (heal func()) {
	var hosts []*harness.Host
	for _, n := range nodes {
		hosts = append(hosts, n.Host)
	}
	return a.Host.Cut(hosts...)
}

// detectors are a provider of event/B and one of event/C, each with its reader in one application.
type detectors struct{ b, c pair }

func startDetectors(b, c, reader *harness.App) detectors {
	return detectors{newPair(b, reader, "event/B").flowing(), newPair(c, reader, "event/C").flowing()}
}

// span is a stretch of time.
type span struct{ from, to time.Time }

// matchedWith lists the times until now in which the endpoint was matched with a peer.
func matchedWith(e, peer *harness.Endpoint, now time.Time) (spans []span) {
	guid := peer.GUID()
	for _, event := range e.Events("matched", "unmatched") {
		switch last := len(spans) - 1; {
		case event.Fields["peer"] != guid:
		case event.Kind == "matched":
			spans = append(spans, span{event.Time, now})
		case last >= 0:
			spans[last].to = event.Time
		}
	}
	return spans
}

// served lists the times until now in which both ends of the pair were matched with each other.
func (p pair) served(now time.Time) (spans []span) {
	for _, r := range matchedWith(p.r, p.w, now) {
		for _, w := range matchedWith(p.w, p.r, now) {
			both := span{
				from: slices.MaxFunc([]time.Time{r.from, w.from}, time.Time.Compare),
				to:   slices.MinFunc([]time.Time{r.to, w.to, now}, time.Time.Compare),
			}
			if both.from.Before(both.to) {
				spans = append(spans, both)
			}
		}
	}
	return spans
}

// uncovered lists the parts of whole that none of the spans covers.
func uncovered(whole span, spans []span) (gaps []span) {
	spans = append(slices.Clone(spans), span{whole.to, whole.to})
	slices.SortFunc(spans, func(a, b span) int { return a.from.Compare(b.from) })
	for _, s := range spans {
		if s.from.After(whole.from) && !s.from.After(whole.to) {
			gaps = append(gaps, span{whole.from, s.from})
		}
		if s.to.After(whole.from) {
			whole.from = s.to
		}
	}
	return gaps
}

func checkAlwaysServed(t *testing.T, reader *harness.App, whole span, served []span) {
	t.Helper()
	for _, gap := range uncovered(whole, served) {
		t.Errorf("%s had no provider for %v from %s", reader.Name, gap.to.Sub(gap.from), logTime(gap.from))
	}
}

func TestUncovered(t *testing.T) {
	at := func(from, to int64) span { return span{time.Unix(from, 0), time.Unix(to, 0)} }
	got := uncovered(at(1, 20), []span{at(9, 15), at(0, 4), at(2, 3), at(4, 7)})
	if want := []span{at(7, 9), at(15, 20)}; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
