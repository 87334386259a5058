package repo

import (
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

func TestDamper(t *testing.T) {
	now, serial := simStart, 0
	fresh := func(participant int, topic string) topictree.Endpoint {
		serial++
		return topictree.Endpoint{GUID: rtps.GUID{Prefix: rtps.GUIDPrefix{1, byte(participant)}, Entity: rtps.EntityID(serial << 8)}, Topic: topic}
	}
	// churn has an endpoint come and go every period for ten seconds, and counts those put off.
	churn := func(d *damper, period, life time.Duration, next func(i int) topictree.Endpoint) (held int) {
		for i := range int(10 * time.Second / period) {
			now = now.Add(period)
			if e := next(i); d.hold(e, now) != nil {
				held++
			} else {
				d.joined(e, now.Add(-life))
				d.tick(now)
				d.left(e, now)
			}
			d.tick(now)
		}
		return held
	}
	oneParticipant := func(int) topictree.Endpoint { return fresh(1, "noisy/x") }

	d := newDamper()
	if churn(&d, time.Second, 0, oneParticipant)+churn(&d, 10*time.Millisecond, time.Minute, oneParticipant) > 0 {
		t.Error("a slow churn, or endpoints that lived long, were damped")
	}
	for range 1000 {
		e := fresh(1, "tool/x")
		d.joined(e, now)
		d.left(e, now)
	}
	if d.hold(fresh(1, "tool/x"), now) != nil {
		t.Error("one exit of a large tool was damped")
	}

	d = newDamper()
	if churn(&d, 125*time.Millisecond, 0, oneParticipant) == 0 || d.hold(fresh(1, "quiet/x"), now) == nil || d.hold(fresh(2, "noisy/x"), now) != nil {
		t.Error("want the participant damped, and not its branch")
	}

	d = newDamper()
	if held := churn(&d, 10*time.Millisecond, 0, func(i int) topictree.Endpoint { return fresh(i%200, "noisy/x") }); held < 900 {
		t.Errorf("only %d of 1000 were put off", held)
	}
	steady := fresh(201, "noisy/y")
	if d.hold(steady, now) == nil || d.hold(steady, now.Add(dampDelay)) != nil || d.hold(fresh(201, "quiet/x"), now) != nil {
		t.Error("want an endpoint of the branch put off once, and others not at all")
	}
	for range 600 {
		now = now.Add(tickPeriod)
		d.tick(now)
	}
	if d.hold(fresh(1, "noisy/x"), now) != nil || len(d.waiting)+len(d.young)+len(d.participants.scores) > 0 {
		t.Error("the branch did not recover")
	}
}

func TestDampingDelaysNoWithdrawalAndNoProvider(t *testing.T) {
	s := newSim(t, 1)
	s.run(5 * time.Second)
	put := func(a *simAgent, topic string) rtps.GUID {
		s.serial++
		e := topictree.Endpoint{GUID: rtps.GUID{Prefix: rtps.GUIDPrefix{1, byte(s.serial >> 8), byte(s.serial)}, Entity: 2}, Role: rtps.RoleWriter, Topic: topic}
		if a.agent.PutParticipant(topictree.Participant{Prefix: e.GUID.Prefix}) != nil || a.agent.PutEndpoint(e) != nil {
			t.Fatal("cannot add an endpoint")
		}
		a.end.wake()
		return e.GUID
	}
	stored := s.store.holds
	follower, quiet := s.store.seats[1].core, s.agents[0]
	damped := func() bool { return slices.Contains(State{follower, s.now}.Status().DampedBranches, "a") }
	follower.requests.open(arbiter.Request{Action: arbiter.ActionApply, Routes: []linklock.Route{simRoute}}, func(arbiter.Outcome, error) {})
	old := put(quiet, "a/old")
	for i := range 2000 {
		a := s.agents[1+i%3]
		guid := put(a, "a/noise")
		a.after(100*time.Millisecond, func() { a.agent.Remove(guid.Prefix.GUID()) })
		s.run(10 * time.Millisecond)
	}
	if activity := (State{follower, s.now}).Activity("a"); !damped() || activity.ChurnPerMinute < 50 {
		t.Fatalf("damped=%v, with the activity %+v", damped(), activity)
	}

	quiet.agent.Remove(old)
	provider, other := put(quiet, "a/b"), put(quiet, "a/other")
	for !quiet.agent.Settled() {
		s.run(time.Millisecond)
	}
	if stored(old) || !stored(provider) || stored(other) {
		t.Errorf("stored: the withdrawn one %v, the provider %v, the other %v", stored(old), stored(provider), stored(other))
	}
	if s.run(2 * dampDelay); !stored(other) {
		t.Error("an endpoint that stayed was never stored")
	}
	// What an agent brings along when it connects may be matched already, as after a wipe.
	s.startHost(0)
	late := s.agents[len(s.agents)-1]
	late.end = &simEnd{host: &late.simHost}
	brought := put(late, "a/brought")
	for !late.agent.Settled() {
		s.run(time.Millisecond)
	}
	if !damped() || !stored(brought) {
		t.Errorf("damped=%v; stored in the resynchronisation: %v", damped(), stored(brought))
	}
	if s.run(time.Minute); damped() {
		t.Error("the branch did not recover")
	}
}
