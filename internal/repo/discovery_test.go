package repo_test

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func TestAgentsLearnExactlyTheirCounterparts(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	a, b, idle := connect(t, "a", n), connect(t, "b", n), connect(t, "idle", n)
	wA, wB, wC := writer(1, 1, "msg/A"), writer(1, 2, "msg/B"), writer(1, 3, "msg/C")
	publisher := a.run(1, wA, wB, wC)
	idle.run(3, reader(3, 1, "msg"), writer(3, 2, "msg/A/x"))

	rA, rB, rC := reader(2, 1, "msg/A"), reader(2, 2, "msg/B"), reader(2, 3, "msg/C")
	subscriber := b.run(2)
	must(t, subscriber.Subscribe(rA, rB))
	b.awaitView(wA, wB)
	a.awaitView(rA, rB)
	bundles := slices.DeleteFunc(b.history(), func(u client.Update) bool { return u.Changes.Len() == 0 })
	if len(bundles) != 1 {
		t.Errorf("the answer came in %d updates, want one bundle", len(bundles))
	}

	// A changed subscription moves only the difference.
	before := len(b.history())
	must(t, subscriber.Subscribe(rB, rC))
	b.awaitView(wB, wC)
	for _, u := range b.history()[before:] {
		if len(u.Changes.Participants) > 0 || slices.ContainsFunc(u.Changes.Endpoints, func(e topictree.Endpoint) bool { return e.GUID == wB.GUID }) {
			t.Errorf("an unchanged record came again: %+v", u.Changes)
		}
	}

	wB.Data, wC.Partitions = []byte("new QoS"), []string{"elsewhere"}
	must(t, publisher.Publish(wA, wB, wC))
	b.awaitView(wB)
	a.awaitView(rB)

	publisher.Close()
	b.awaitView()
	idle.flush()
	for _, u := range idle.history() {
		if u.Changes.Len() > 0 {
			t.Errorf("an agent with no interest was told %+v", u.Changes)
		}
	}
}

func TestLargeRecordsAndLargeBundles(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	random := rand.NewChaCha8([32]byte{1})
	var writers []topictree.Endpoint
	for i := range 4 {
		w := writer(1, i+1, "big")
		w.Data = make([]byte, topictree.MaxRecordBytes)
		_, _ = random.Read(w.Data)
		writers = append(writers, w)
	}
	connect(t, "a", n).run(1, writers...)
	b := connect(t, "b", n)
	b.run(2, reader(2, 1, "big"))
	b.awaitView(writers...)
}

func TestARecordPastALimitIsRefusedAlone(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	a := connect(t, "a", n)
	err := a.run(1).Publish(writer(1, 1, strings.Repeat("x", topictree.MaxNameBytes+1)), writer(1, 2, "fine"))
	if err == nil || !strings.Contains(err.Error(), "topic name has 1025 bytes, over the limit of 1024") {
		t.Errorf("got %v", err)
	}
	a.flush()
	if got := n.Status().Endpoints; got != 1 {
		t.Errorf("%d endpoints are stored, want 1", got)
	}
}

func TestRestartOfTheRepositoryRemovesNothing(t *testing.T) {
	t.Parallel()
	for _, wiped := range []bool{false, true} {
		dir := t.TempDir()
		n := startEmbedded(t, dir, repo.Config{})
		a, b := connect(t, "a", n), connect(t, "b", n)
		w, leaving, r := writer(1, 1, "t"), writer(3, 1, "t"), reader(2, 1, "t")
		a.run(1, w)
		left := a.run(3, leaving)
		b.run(2, r)
		b.awaitView(w, leaving)
		n.stop()

		left.Close()
		if wiped {
			dir = t.TempDir()
		}
		config := repo.Config{}
		config.Self.Address = n.address
		n = startEmbedded(t, dir, config)
		joining := writer(4, 1, "t")
		a.run(4, joining)
		b.awaitView(w, joining)
		a.awaitView(r)
		for _, guid := range append(a.removals(), b.removals()...) {
			if guid.Prefix != prefix(3) {
				t.Errorf("wiped=%v: %s was removed, though it never left", wiped, guid)
			}
		}
		if s := n.Status(); s.Participants != 3 || s.Endpoints != 3 {
			t.Errorf("wiped=%v: the store has %d participants and %d endpoints", wiped, s.Participants, s.Endpoints)
		}
	}
}

func TestASilentAgentIsWithdrawnAfterTheGracePeriod(t *testing.T) {
	t.Parallel()
	const grace = 500 * time.Millisecond
	n := startEmbedded(t, t.TempDir(), repo.Config{Grace: grace})
	a, b := connect(t, "a", n), connect(t, "b", n)
	a.run(1, writer(1, 1, "t"))
	b.run(2, reader(2, 1, "t"))
	b.awaitView(writer(1, 1, "t"))
	closed := time.Now()
	a.Close()
	b.awaitView()
	if waited := time.Since(closed); waited < grace {
		t.Errorf("withdrawn after %v, within the grace period", waited)
	}
	waitFor(t, "the agent is forgotten", func() (ok bool) {
		n.Read(func(s repo.State) { ok = len(s.Agents()) == 1 })
		return ok
	})
}

func TestARestartedAgentInheritsItsParticipants(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{Grace: time.Hour})
	a, b := connect(t, "a", n), connect(t, "b", n)
	w, r := writer(1, 1, "t"), reader(2, 1, "t")
	a.run(1, w)
	b.run(2, r)
	b.awaitView(w)
	a.Close()

	a = startAgent(t, client.Config{Name: "a", Nodes: []string{n.address}, Inherit: true})
	a.awaitView(r)
	if !slices.ContainsFunc(a.history(), func(u client.Update) bool { return u.Inherited.Len() == 2 }) {
		t.Error("the participant and its writer were not inherited")
	}
	b.flush()
	if len(b.removals()) > 0 {
		t.Errorf("the restart removed %v", b.removals())
	}
	a.Close()

	connect(t, "a", n).flush()
	b.awaitView()
}

func TestTwoAgentsCannotShareANameOrAParticipant(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{Grace: time.Hour})
	a, b := connect(t, "a", n), connect(t, "b", n)
	kept, dropped := writer(1, 1, "t"), writer(1, 2, "t")
	a.run(1, kept, dropped)
	b.run(2, reader(2, 1, "t"))

	twin := connect(t, "a", n)
	waitFor(t, "the twin is told why it is refused", func() bool {
		err := twin.Status().Err
		return err != nil && strings.Contains(err.Error(), `another agent named "a" is connected`)
	})
	twin.Close()

	thief := connect(t, "thief", n)
	thief.run(1, writer(1, 3, "t")).Close()
	thief.run(1, kept)
	waitFor(t, "the thief is refused", func() bool { return len(thief.refusals()) > 0 })
	if r := thief.refusals()[0]; !r.Temporary || !strings.Contains(r.Reason, `belongs to agent "a"`) {
		t.Errorf("got %+v", r)
	}
	b.awaitView(kept, dropped)

	// Once its agent is gone, the participant moves, and keeps what the new agent vouches for.
	a.Close()
	b.awaitView(kept)
	if got := b.removals(); len(got) != 1 || got[0] != dropped.GUID {
		t.Errorf("the move removed %v, want only %s", got, dropped.GUID)
	}
}

func TestAGatewayOffersAgainWhatAnAgentTookAndLeft(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	gateway, stock := connect(t, "gateway", n), participant(1)
	stock.External = true
	_, err := gateway.Register(stock)
	must(t, err)
	gateway.flush()
	owner := func() (agent string) {
		n.Read(func(s repo.State) {
			p, _ := s.Tree().Participant(stock.Prefix)
			agent = p.Agent
		})
		return agent
	}
	managed := connect(t, "a", n).run(1)
	if got := owner(); got != "a" {
		t.Fatalf("the owner is %q", got)
	}
	managed.Close()
	waitFor(t, "the gateway has it again", func() bool { return owner() == "gateway" })
}

func TestLongPartitionListsAreSentInSeveralUpdates(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	var writers []topictree.Endpoint
	for i := range 70 {
		writers = append(writers, writer(1, i+1, "t"))
		writers[i].Partitions = []string{strings.Repeat("p", topictree.MaxPartitionBytes-4)}
	}
	a := connect(t, "a", n)
	must(t, a.run(1).Publish(writers...))
	a.flush()
	if got := n.Status().Endpoints; got != len(writers) {
		t.Errorf("%d endpoints are stored", got)
	}
}
