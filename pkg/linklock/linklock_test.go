package linklock

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var now = time.Unix(1e9, 0)

type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func equal[T any](t failer, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("-want +got:\n%s", diff)
	}
}

// site is a state with its queue. Participant n runs under the agent "hn".
type site struct {
	*State
	t      failer
	queue  Queue
	serial int
}

func newSite(t failer, routes ...Route) *site {
	s := &site{State: New(topictree.New()), t: t}
	for _, r := range routes {
		equal(t, s.PutRoute(r), nil)
	}
	return s
}

func prefix(n int) (p rtps.GUIDPrefix) {
	binary.BigEndian.PutUint32(p[:], uint32(n))
	return p
}

func writers(name string, minimum int, topics ...string) Stage {
	return Stage{Name: name, Topics: topics, Min: minimum, Role: Writer}
}

func (s *site) add(p topictree.Participant, role rtps.Role, topics ...string) {
	d := topictree.Delta{Participants: []topictree.Participant{p}}
	for _, topic := range topics {
		s.serial++
		guid := rtps.GUID{Prefix: p.Prefix, Entity: rtps.EntityID(s.serial<<8 | 2)}
		d.Endpoints = append(d.Endpoints, topictree.Endpoint{GUID: guid, Role: role, Topic: topic, Type: "T"})
	}
	equal(s.t, s.Apply(d), nil)
}

func (s *site) run(n int, topics ...string) {
	s.add(topictree.Participant{Prefix: prefix(n), Agent: fmt.Sprint("h", n)}, rtps.RoleWriter, topics...)
	s.SetLive(fmt.Sprint("h", n), true)
}

func (s *site) crash(n int) {
	equal(s.t, s.Apply(topictree.Delta{Removed: []rtps.GUID{prefix(n).GUID()}}), nil)
}

// topics is a request that is named after its topics.
func topics(names ...string) Request { return Request{ID: strings.Join(names, "+"), Topics: names} }

func (s *site) ask(r Request) Decision {
	s.t.Helper()
	d, err := s.Decide(r, &s.queue, now)
	equal(s.t, err, nil)
	return d
}

func (s *site) grants(r Request) {
	s.t.Helper()
	d := s.ask(r)
	equal(s.t, d.Blockers, nil)
	s.PutDrain(d.Drain)
}

func (s *site) refuses(r Request, stages ...string) Impact {
	s.t.Helper()
	var got []string
	d := s.ask(r)
	for _, b := range d.Blockers {
		got = append(got, b.Stage)
	}
	equal(s.t, got, stages)
	return d.Blockers[0]
}

func (s *site) release(id string) {
	probation := s.ProbationFor(id)
	s.RemoveDrain(id)
	s.PutProbation(probation)
}

func (s *site) prove(proved func(string, rtps.GUIDPrefix) bool) {
	for _, p := range s.Review(proved) {
		s.PutProbation(p)
	}
}

func everyone(string, rtps.GUIDPrefix) bool { return true }

// serve applies the queue's grants, and returns every answer as an ID with its verdict.
func (s *site) serve(at time.Time) (answers []string) {
	for {
		a, ok := s.queue.Next(s.State, at)
		if !ok {
			return answers
		}
		granted := a.Err == nil && a.Decision.Granted()
		if granted {
			s.PutDrain(a.Decision.Drain)
		}
		answers = append(answers, fmt.Sprint(a.Waiter.ID, " ", granted))
	}
}

var alarm = Route{Name: "alarm", Stages: []Stage{writers("lock1", 1, "A"), writers("lock2", 1, "B", "C"), writers("lock3", 1, "D")}}

func alarmSite(t *testing.T) *site {
	s := newSite(t, alarm)
	for i, topic := range []string{"A", "B", "C", "D"} {
		s.run(i+1, topic)
	}
	return s
}

func TestAlarmChain(t *testing.T) {
	s := alarmSite(t)
	s.refuses(topics("A"), "lock1")
	s.refuses(topics("D", "B", "A"), "lock1", "lock3")
	s.refuses(topics("B", "C"), "lock2")
	s.grants(topics("B"))
	blocker := s.refuses(topics("C"), "lock2")
	equal(t, fmt.Sprint(blocker.Path(), blocker.Min, blocker.Remaining, len(blocker.Holders), blocker.Holders[0].ID), "/routing/alarm/lock21 0 1B")

	first := Request{ID: "first", Participants: []rtps.GUIDPrefix{prefix(1)}}
	s.refuses(first, "lock1")
	s.run(5, "A")
	s.refuses(topics("A"), "lock1") // the topic takes both
	s.grants(first)
	s.refuses(Request{ID: "second", Agents: []string{"h5"}}, "lock1")
}

func TestProvidersAreDistinctParticipants(t *testing.T) {
	s := newSite(t, Route{Name: "r", Stages: []Stage{writers("s", 2, "B", "C")}})
	s.run(1, "B", "B", "C")
	s.add(topictree.Participant{Prefix: prefix(2), Agent: "h1", Domain: 1}, rtps.RoleWriter, "B")
	s.add(topictree.Participant{Prefix: prefix(3), Agent: "h1", Tag: "test"}, rtps.RoleWriter, "B")
	s.add(topictree.Participant{Prefix: prefix(4), Agent: "h1"}, rtps.RoleReader, "B")
	status, _ := s.Status("r")
	equal(t, status.Stages[0].Providers, []Provider{{Participant: prefix(1), Agent: "h1", Standing: Counted}})
	s.run(5, "C")
	s.grants(topics("B")) // 1 still provides C
}

func TestTopicDrainFollowsTheStagesRole(t *testing.T) {
	reads := []Stage{{Name: "s", Topics: []string{"B"}, Min: 1, Role: Reader}}
	s := newSite(t, Route{Name: "r1", Domain: 1, Stages: reads}, Route{Name: "r2", Domain: 2, Stages: reads},
		Route{Name: "w2", Domain: 2, Stages: []Stage{writers("s", 1, "B")}})
	s.run(1, "B", "free")
	equal(t, s.ask(topics("free", "B")).Drain.Hold.Topics, []topictree.HeldTopic{
		{Name: "B", ReadersIn: []uint32{1, 2}, NoWritersIn: []uint32{1}}, {Name: "free"},
	})
}

func TestLaterEndpointsAreHeldToo(t *testing.T) {
	s := alarmSite(t)
	s.grants(topics("B"))
	s.crash(2)
	equal(t, s.refuses(topics("C"), "lock2").Holders[0].ID, "B")
	s.run(6, "B")
	s.refuses(topics("C"), "lock2")
}

func TestDoubtRefuses(t *testing.T) {
	s := alarmSite(t)
	s.SetLive("h2", false)
	equal(t, s.refuses(topics("C"), "lock2").Providers[0].Standing, Silent)
	s.grants(topics("B"))
	s.SetLive("h3", false)
	s.refuses(topics("C"), "lock2") // it may be the one that carries the data
	s.refuses(Request{ID: "again", Agents: []string{"h2"}}, "lock2")
	s.run(7, "elsewhere")
	s.grants(topics("elsewhere")) // a broken route blocks only what touches it
}

func TestReleasedProviderMustProveItself(t *testing.T) {
	s := alarmSite(t)
	s.crash(1)
	s.run(2, "A")
	s.grants(topics("B"))
	s.release("B")
	equal(t, s.refuses(topics("C"), "lock2").Providers[0].Standing, Returning)
	status, _ := s.Status("alarm")
	equal(t, status.Health, Healthy) // its endpoint on A was never drained

	s.prove(func(drain string, _ rtps.GUIDPrefix) bool { return drain == "an earlier drain" })
	s.refuses(topics("C"), "lock2")
	s.prove(everyone)
	s.grants(topics("C"))

	s.release("C")
	s.run(8, "C") // a new process is proof enough
	s.grants(topics("B"))
	s.crash(3)
	s.prove(func(string, rtps.GUIDPrefix) bool { return false })
	equal(t, len(s.Probations()), 0)
}

func TestChanges(t *testing.T) {
	s := alarmSite(t)
	equal(t, s.Changes(), []Change{{"alarm", "", Healthy, nil}})
	s.grants(topics("B"))
	equal(t, s.Changes(), []Change{{"alarm", Healthy, Degraded, nil}})
	s.crash(3)
	equal(t, s.Changes(), []Change{{"alarm", Degraded, Broken, []string{"lock2"}}})
	s.SetLive("h4", false)
	equal(t, s.Changes(), []Change{{"alarm", Broken, Broken, []string{"lock2", "lock3"}}})
	s.SetLive("h4", true)
	s.release("B")
	s.prove(everyone)
	equal(t, s.Changes(), []Change{{"alarm", Broken, Healthy, nil}})
	s.run(9, "A")
	equal(t, s.Changes(), nil)
}

func TestQueue(t *testing.T) {
	s := newSite(t, Route{Name: "r", Stages: []Stage{writers("s", 1, "a", "b", "c"), writers("roomy", 1, "b", "x", "y")}})
	for i, topic := range []string{"a", "b", "c", "x", "y"} {
		s.run(i+1, topic)
	}
	wait := func(r Request, d time.Duration) { equal(t, s.queue.Join(r, now.Add(d)), nil) }
	s.grants(topics("a"))
	pair := topics("b", "c")
	pair.Key = "k"
	wait(pair, time.Hour)

	// With the pair waiting for a, more drains of one provider at a time would starve it.
	s.refuses(topics("c"), "s")
	s.grants(topics("x"))
	equal(t, s.refuses(topics("y"), "roomy").Waiters[0].ID, "b+c")
	wait(topics("c"), time.Second)
	wait(topics("y"), time.Hour)
	equal(t, s.serve(now), nil)
	equal(t, s.serve(now.Add(time.Second)), []string{"c false"})

	pair.ID = "retry"
	equal(t, s.refuses(pair, "s").Waiters, []Request{})
	s.release("a")
	s.prove(everyone)
	equal(t, s.serve(now), []string{"b+c true"})
	equal(t, s.ask(pair).Repeated, true)
	s.queue.Leave("y")
	equal(t, len(s.queue.Waiters()), 0)

	for range MaxWaiters {
		wait(topics("y"), time.Hour)
	}
	equal(t, errors.Is(s.queue.Join(topics("y"), now), ErrLimit), true)
}

func TestKeyAndRenewal(t *testing.T) {
	s := alarmSite(t)
	s.grants(Request{ID: "1", Key: "k", Topics: []string{"B"}})
	retry := s.ask(Request{ID: "2", Key: "k", Topics: []string{"B", "B"}})
	equal(t, retry.Repeated && retry.Granted() && retry.Drain.ID == "1", true)
	_, err := s.Decide(Request{ID: "3", Key: "k", Topics: []string{"C"}}, nil, now)
	equal(t, errors.Is(err, ErrKeyReused), true)

	renewed, err := s.Renewed("1", 0, now.Add(time.Minute))
	equal(t, err, nil)
	s.PutDrain(renewed)
	equal(t, s.Drains()[0].Expires, now.Add(time.Minute+DefaultTTL))
	_, err = s.Renewed("1", 0, renewed.Expires)
	equal(t, errors.Is(err, ErrNoDrain), true)
}

func TestBadRequests(t *testing.T) {
	s := alarmSite(t)
	s.run(5, "engine/speed", "engine/heat")
	s.add(topictree.Participant{Prefix: prefix(6), Agent: "bridge"}, rtps.RoleReader, "read")
	for _, c := range []struct {
		request Request
		is      error
		says    string
	}{
		{Request{}, ErrInvalid, "name a topic"},
		{topics(""), ErrInvalid, "empty name"},
		{Request{Topics: []string{"B"}, TTL: -1}, ErrInvalid, "TTL"},
		{topics(strings.Repeat("x", MaxRequestBytes)), ErrInvalid, "limit"},
		{topics("B", "Engine/sped"), ErrNothingSelected, `nearest existing name is "engine/speed"`},
		{topics("read"), ErrNothingSelected, "no provider"},
		{Request{Agents: []string{"brige"}}, ErrNothingSelected, `"bridge"`},
		{Request{Participants: []rtps.GUIDPrefix{prefix(99)}}, ErrNothingSelected, "unknown"},
	} {
		if _, err := s.Decide(c.request, nil, now); !errors.Is(err, c.is) || !strings.Contains(err.Error(), c.says) {
			t.Errorf("got %v, want %q", err, c.says)
		}
	}
}

func TestWarnings(t *testing.T) {
	s := newSite(t)
	s.run(1, "msg/A", "event/B")
	equal(t, s.Warnings(Route{Stages: []Stage{writers("s", 1, "msg/A", "evnt/B"), {Name: "r", Topics: []string{"msg/A"}, Role: Reader}}}), []string{
		`stage s: nobody provides the topic "evnt/B" yet; the nearest existing name is "event/B"`,
		`stage r: nobody provides the topic "msg/A" yet; it has endpoints, but no reader in domain 0 with the tag ""`,
	})
}

func TestWeakens(t *testing.T) {
	s := alarmSite(t)
	equal(t, len(s.Weakens(Route{Name: "alarm"})), 0)
	s.grants(topics("B"))
	s.crash(2)
	for name, c := range map[string]struct {
		edit    func(*Route)
		weakens bool
	}{
		"nothing":      {func(*Route) {}, false},
		"rename":       {func(r *Route) { r.Stages[1].Name = "new" }, false},
		"raise min":    {func(r *Route) { r.Stages[1].Min = 2 }, false},
		"fewer topics": {func(r *Route) { r.Stages[1].Topics = []string{"C"} }, false},
		"add stage":    {func(r *Route) { r.Stages = append(r.Stages, writers("more", 1, "E")) }, false},
		"lower min":    {func(r *Route) { r.Stages[1].Min-- }, true},
		"more topics":  {func(r *Route) { r.Stages[1].Topics = []string{"B", "C", "E"} }, true},
		"role":         {func(r *Route) { r.Stages[1].Role = Reader }, true},
		"domain":       {func(r *Route) { r.Domain = 1 }, true},
		"drop stage":   {func(r *Route) { r.Stages = r.Stages[1:] }, true},
		"delete":       {func(r *Route) { r.Stages = nil }, true},
	} {
		next := Route{Name: "alarm", Stages: slices.Clone(alarm.Stages)}
		if c.edit(&next); (len(s.Weakens(next)) > 0) != c.weakens {
			t.Errorf("%s: want weakens = %v", name, c.weakens)
		}
	}
}

// BenchmarkDecide reports how much dearer a decision is among 1,000 routes over
// 100,000 endpoints than among 10 over 1,000. The target is at most 2.
func BenchmarkDecide(b *testing.B) {
	const stages, providers = 5, 20
	build := func(routes int) (*site, []Request) {
		s := newSite(b)
		var requests []Request
		for r := range routes {
			route, names := Route{Name: fmt.Sprint("r", r)}, []string{}
			for i := range stages {
				names = append(names, fmt.Sprintf("plant/%d/%d", r, i))
				route.Stages = append(route.Stages, writers(fmt.Sprint("s", i), 1, names[i]))
			}
			equal(b, s.PutRoute(route), nil)
			for p := range providers {
				s.run(1+r*providers+p, names...)
			}
			requests = append(requests, Request{ID: "x", Participants: []rtps.GUIDPrefix{prefix(1 + r*providers)}})
		}
		return s, requests
	}
	small, few := build(10)
	large, many := build(1000)
	timed := func(s *site, r Request) time.Duration {
		start := time.Now()
		if d, err := s.Decide(r, nil, now); err != nil || len(d.Impacts) != stages {
			b.Fatal(d, err)
		}
		return time.Since(start)
	}
	var inSmall, inLarge time.Duration
	for i := 0; b.Loop(); i++ {
		inSmall += timed(small, few[i%len(few)])
		inLarge += timed(large, many[i%len(many)])
	}
	b.ReportMetric(float64(inLarge)/float64(inSmall), "large/small")
	b.ReportMetric(float64(inLarge)/float64(b.N), "ns/large")
}
