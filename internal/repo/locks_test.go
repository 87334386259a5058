package repo_test

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var alarm = linklock.Route{Name: "alarm", Stages: []linklock.Stage{
	{Name: "lock1", Topics: []string{"msg/A"}, Min: 1, Role: linklock.Writer},
	{Name: "lock2", Topics: []string{"event/B", "event/C"}, Min: 1, Role: linklock.Writer},
}}

// startAlarm runs participants 1 to 3 as the providers of A, B and C, and applies the route.
func startAlarm(t *testing.T, n *node, a *agent) {
	t.Helper()
	for i, topic := range []string{"msg/A", "event/B", "event/C"} {
		a.run(i+1, writer(i+1, 1, topic))
	}
	_, err := n.ApplyRoutes(t.Context(), tester, []linklock.Route{alarm}, false)
	must(t, err)
}

func topics(names ...string) linklock.Request { return linklock.Request{Topics: names} }

// drain asks, and checks the verdict.
func (n *node) drain(t *testing.T, r linklock.Request, granted bool) linklock.Decision {
	t.Helper()
	d, err := n.Drain(t.Context(), r, 0, false)
	must(t, err)
	if d.Granted() != granted {
		t.Fatalf("draining %v: granted=%v, want %v", r.Topics, d.Granted(), granted)
	}
	return d
}

func (n *node) drains() (drains []linklock.Drain) {
	n.Read(func(s repo.State) { drains = s.Locks().Drains() })
	return drains
}

func (n *node) awaitHealth(t *testing.T, want linklock.Health) {
	t.Helper()
	waitFor(t, "the route is "+string(want), func() (ok bool) {
		n.Read(func(s repo.State) {
			status, _ := s.Locks().Status("alarm")
			ok = status.Health == want
		})
		return ok
	})
}

func (n *node) awaitWaiters(t *testing.T, count int) {
	t.Helper()
	waitFor(t, "the queue has its length", func() bool {
		waiters, err := n.Waiters(t.Context())
		return err == nil && len(waiters) == count
	})
}

func (n *node) verdicts() string {
	var words []string
	n.Read(func(s repo.State) {
		for _, e := range slices.Backward(s.Audit()) {
			words = append(words, e.Action+":"+e.Verdict)
		}
	})
	return strings.Join(words, " ")
}

func (a *agent) rules() (rules client.Rules) {
	for _, u := range a.history() {
		if u.Rules != nil {
			rules = *u.Rules
		}
	}
	return rules
}

func TestDrainsReachAgentsAndSurviveARestart(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	n := startEmbedded(t, dir, repo.Config{})
	a := connect(t, "a", n)
	startAlarm(t, n, a)
	if d, err := n.Drain(t.Context(), topics("event/C"), 0, true); err != nil || !d.Granted() || len(n.drains()) > 0 {
		t.Fatalf("the dry run gave %+v, %v, and left %v", d, err, n.drains())
	}
	if b := n.drain(t, topics("msg/A"), false).Blockers[0]; b.Stage != "lock1" || b.Min != 1 || b.Remaining != 0 {
		t.Errorf("the blocker is %+v", b)
	}
	id := n.drain(t, topics("event/B"), true).Drain.ID
	waitFor(t, "the agent knows the drain", func() bool { return len(a.rules().Drains) == 1 })
	if hold := a.rules().Drains[0].Hold; !hold.Selects(participant(9), writer(9, 1, "event/B")) {
		t.Errorf("the agent got %+v", hold)
	}

	n.stop()
	config := repo.Config{}
	config.Self.Address = n.address
	n = startEmbedded(t, dir, config)
	if b := n.drain(t, topics("event/C"), false).Blockers[0]; len(b.Holders) != 1 || b.Holders[0].ID != id {
		t.Errorf("the blocker is %+v", b)
	}
	if err := n.DeleteRoute(t.Context(), tester, "alarm", false); !errors.Is(err, arbiter.ErrDrainsActive) {
		t.Errorf("deleting the route gave %v", err)
	}
	must(t, n.Release(t.Context(), tester, id))
	n.awaitHealth(t, linklock.Healthy)
	n.drain(t, topics("event/C"), true)
	must(t, n.DeleteRoute(t.Context(), tester, "alarm", true))
	const want = "apply:done drain:refused drain:granted drain:refused delete:refused release:done drain:granted delete:overridden"
	if got := n.verdicts(); got != want {
		t.Errorf("the audit trail is\n%s, want\n%s", got, want)
	}
}

func TestAReleasedProviderCountsOnlyOnceItIsConfirmed(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	a := startAgent(t, client.Config{Name: "a", Nodes: []string{n.address}, Probe: true})
	startAlarm(t, n, a)
	must(t, n.Release(t.Context(), tester, n.drain(t, topics("event/B"), true).Drain.ID))
	n.drain(t, topics("event/C"), false)

	waitFor(t, "a probe comes", func() bool {
		return slices.ContainsFunc(a.history(), func(u client.Update) bool {
			for _, probe := range u.Probes {
				a.Confirm(probe)
			}
			return len(u.Probes) == 1 && u.Probes[0].Prefix == prefix(2)
		})
	})
	if d, err := n.Drain(t.Context(), topics("event/C"), patience, false); err != nil || !d.Granted() {
		t.Errorf("got %+v, %v", d, err)
	}
}

func TestWaitersAreServedInOrderAndMayLeave(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	startAlarm(t, n, connect(t, "a", n))
	held := n.drain(t, topics("event/B"), true).Drain
	leaving, leave := context.WithCancel(t.Context())
	defer leave()
	served := make(chan linklock.Drain, 3)
	for i, ctx := range []context.Context{leaving, t.Context(), t.Context()} {
		request := topics([]string{"event/C", "event/C", "event/B"}[i])
		request.Reason = []string{"leaves", "first", "second"}[i]
		go func() {
			if d, err := n.Drain(ctx, request, patience, false); err == nil && d.Granted() {
				served <- d.Drain
			}
		}()
		n.awaitWaiters(t, i+1)
	}
	leave()
	n.awaitWaiters(t, 2)
	for _, want := range []string{"first", "second"} {
		must(t, n.Release(t.Context(), tester, held.ID))
		if held = <-served; held.Reason != want {
			t.Fatalf("%q was served, want %q", held.Reason, want)
		}
	}
}

func TestAKeyDrainsOnceAndADrainExpires(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	startAlarm(t, n, connect(t, "a", n))
	request := topics("event/B")
	request.Key = "upgrade"
	first, again := n.drain(t, request, true), n.drain(t, request, true)
	if again.Drain.ID != first.Drain.ID || !again.Repeated || len(n.drains()) != 1 {
		t.Fatalf("the retry gave %+v", again)
	}
	_, err := n.Renew(t.Context(), tester, first.Drain.ID, 50*time.Millisecond)
	must(t, err)
	waitFor(t, "the drain expires", func() bool { return len(n.drains()) == 0 })
	if _, err := n.Drain(t.Context(), request, 0, false); !errors.Is(err, linklock.ErrKeyReused) {
		t.Errorf("a late retry gave %v", err)
	}
	if _, err := n.Renew(t.Context(), tester, first.Drain.ID, 0); !errors.Is(err, linklock.ErrNoDrain) {
		t.Errorf("a late renewal gave %v", err)
	}
}

func TestASilentAgentBreaksItsRouteAtOnce(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{Grace: time.Hour})
	other := connect(t, "other", n)
	other.run(4, writer(4, 1, "msg/A"))
	a := connect(t, "a", n)
	startAlarm(t, n, a)
	watcher, err := n.Watch()
	must(t, err)
	defer watcher.Close()
	a.Close()

	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	for broken := false; !broken; {
		events, err := watcher.Next(ctx)
		must(t, err)
		broken = slices.ContainsFunc(events, func(e repo.Event) bool {
			return e.Type == repo.EventRoute && e.State == "broken" && slices.Equal(e.Stages, []string{"lock2"})
		})
	}
	n.drain(t, linklock.Request{Agents: []string{"other"}}, false)
	if got := n.verdicts(); got != "apply:done state:broken drain:refused" {
		t.Errorf("the audit trail is %s", got)
	}
}

func TestPoliciesNarrowWhatAgentsAreTold(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	a, b := connect(t, "a", n), connect(t, "b", n)
	info, other, data := writer(1, 1, "ros/info"), writer(3, 1, "ros/info"), writer(1, 2, "data")
	a.run(1, info, data)
	a.run(3, other)
	b.run(2, reader(2, 1, "ros/info"), reader(2, 2, "data"))
	b.awaitView(info, other, data)
	must(t, changePolicies(t, n, []topictree.Policy{{Branch: "ros", Scope: topictree.ScopeRelated}}, nil))
	b.awaitView(info, data)
	must(t, changePolicies(t, n, []topictree.Policy{{Branch: "ros/info", Scope: topictree.ScopeHost}}, nil))
	b.awaitView(data)
	if got := b.rules().Policies; len(got) != 2 {
		t.Errorf("the agent has the policies %v", got)
	}
	must(t, changePolicies(t, n, nil, []string{"ros", "ros/info"}))
	b.awaitView(info, other, data)
	if err := changePolicies(t, n, nil, []string{"ros"}); !errors.Is(err, arbiter.ErrNoPolicy) {
		t.Errorf("got %v", err)
	}
}

func TestAnInheritedProviderCountsOnlyOnceItIsConfirmed(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{Grace: time.Hour})
	a := connect(t, "a", n)
	startAlarm(t, n, a)
	// Each restart asks anew. One answer covers all that were asked by then.
	for range 2 {
		a.Close()
		a = startAgent(t, client.Config{Name: "a", Nodes: []string{n.address}, Inherit: true, Probe: true})
		a.flush()
	}
	n.drain(t, topics("event/C"), false)
	waitFor(t, "the probes come", func() bool {
		return slices.ContainsFunc(a.history(), func(u client.Update) bool {
			i := slices.IndexFunc(u.Probes, func(p client.Probe) bool { return p.Prefix == prefix(2) })
			if i >= 0 {
				a.Confirm(u.Probes[i])
			}
			return i >= 0
		})
	})
	if d, err := n.Drain(t.Context(), topics("event/C"), patience, false); err != nil || !d.Granted() {
		t.Errorf("got %+v, %v", d, err)
	}
}

var tester = repo.Caller{Name: "test"}

func changePolicies(t *testing.T, n *node, set []topictree.Policy, remove []string) error {
	decision, err := n.ChangePolicies(t.Context(), tester, repo.PolicyChange{Set: set, Remove: remove})
	if !decision.Granted() {
		t.Errorf("the policies were refused: %+v", decision.Blockers)
	}
	return err
}
