package repo

import (
	"fmt"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/orphan"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// watchRig has one agent that asks for everything, on a node whose leader agrees to all at once.
type watchRig struct {
	t        *testing.T
	replica  *replica
	sessions *sessions
	replies  []*ttirv1.Reply
	agent    *dp.Agent
	has      *topictree.Tree
	// oldNode and oldAgent hide what release b4fbd8f does not say.
	oldNode, oldAgent bool
	loading           bool
}

func (g *watchRig) forward(r *ttirv1.Request) {
	g.replies = append(g.replies, &ttirv1.Reply{Id: r.GetId()})
}
func (g *watchRig) forwardAdoption(*ttirv1.Adoption) {}
func (g *watchRig) noLeader() error                  { return ErrNoLeader }
func (g *watchRig) stranded() bool                   { return false }

func (g *watchRig) leaderLoads() bool { return g.loading }

func (g *watchRig) must(err error) {
	g.t.Helper()
	if err != nil {
		g.t.Fatal(err)
	}
}

func numbered(i int) rtps.GUIDPrefix { return rtps.GUIDPrefix{1, byte(i >> 8), byte(i)} }

func newWatchRig(t *testing.T, participants, endpoints int) *watchRig {
	g := &watchRig{t: t, replica: newReplica(), agent: dp.NewAgent("watcher", 1, false), has: topictree.New()}
	g.sessions = newSessions(&env{log: zerolog.Nop(), grace: time.Hour}, g, &monitor{}, orphan.NewDepartures())
	g.sessions.serve(g.replica)
	g.replica.applyPresence(&ttirv1.Presence{Agent: "other", State: ttirv1.Presence_STATE_LIVE}, time.Time{})
	for i := range participants {
		g.must(g.replica.tree.PutParticipant(topictree.Participant{Prefix: numbered(i), Agent: "other"}))
		for n := range endpoints {
			guid := rtps.GUID{Prefix: numbered(i), Entity: rtps.EntityID(n<<8 | 2)}
			g.must(g.replica.tree.PutEndpoint(topictree.Endpoint{GUID: guid, Role: rtps.RoleWriter, Topic: fmt.Sprint("t", n)}))
		}
	}
	g.agent.AskEverything()
	return g
}

// traffic is that of one session.
type traffic struct{ changes, largestStep, listed, largestUpdate int }

// resynchronise runs a new session until nobody has more to say, and checks that the agent then has the whole tree.
func (g *watchRig) resynchronise() (seen traffic) {
	g.t.Helper()
	woken := false
	s := g.sessions.open(func() { woken = true })
	g.agent.Open()
	for m := g.agent.Next(time.Time{}); m != nil || woken; m = g.agent.Next(time.Time{}) {
		if g.oldAgent && m.GetHello() != nil {
			m.Hello.Everything = false
		}
		if m != nil {
			seen.listed += len(m.GetUpdate().GetView())
			seen.largestUpdate = max(seen.largestUpdate, proto.Size(m))
			g.sessions.receive(s, m)
		}
		for ; len(g.replies) > 0; g.replies = g.replies[1:] {
			g.sessions.answer(g.replies[0])
		}
		woken = false
		if answer := g.sessions.next(s); answer != nil {
			if (g.oldNode || g.oldAgent) && answer.GetWelcome() != nil {
				answer.Welcome.ViewInParts = false
			}
			woken = true
			g.must(g.agent.Receive(answer, time.Time{}))
		}
		g.must(s.err)
		news, _ := g.agent.Take()
		g.must(g.has.Apply(news.Changes))
		seen.changes, seen.largestStep = seen.changes+news.Changes.Len(), max(seen.largestStep, news.Changes.Len())
		if g.agent.Live() && g.has.Digest() != g.replica.tree.Digest() {
			g.t.Fatal("the agent was called resynchronised before it had everything")
		}
	}
	if !g.agent.Live() {
		g.t.Fatal("the session stopped short")
	}
	g.sessions.close(s, errStopping)
	return seen
}

func TestAViewOfEverythingMovesInBoundedPieces(t *testing.T) {
	const participants, endpoints, part = 1000, 60, 550 << 10
	g := newWatchRig(t, participants, endpoints)
	if seen := g.resynchronise(); seen.changes != participants*(1+endpoints) || seen.largestStep > stepRecords {
		t.Errorf("the first session had %+v", seen)
	}
	if seen := g.resynchronise(); seen.changes+seen.listed > 0 {
		t.Errorf("with nothing changed, a session had %+v", seen)
	}
	for i, peer := range []struct{ oldNode, oldAgent bool }{{}, {oldNode: true}, {oldAgent: true}} {
		g.oldNode, g.oldAgent = peer.oldNode, peer.oldAgent
		g.replica.tree.Remove(numbered(i).GUID())
		seen := g.resynchronise()
		if inParts := seen.largestUpdate < part; seen.changes != 1+endpoints || seen.listed != participants-i || inParts != (i == 0) {
			t.Errorf("%+v: after one departure, a session had %+v", peer, seen)
		}
	}
}

func TestOnlyAReturningAgentWaitsOutTheLoadingOfTheStore(t *testing.T) {
	for _, c := range []struct {
		name    string
		hello   *ttirv1.Hello
		loading bool
		want    time.Duration
	}{
		{"a returning agent", &ttirv1.Hello{ViewDigest: 1}, true, loadWait},
		{"a new agent", &ttirv1.Hello{Inherit: true}, true, leaderWait},
		{"an election", &ttirv1.Hello{ViewDigest: 1}, false, leaderWait},
	} {
		g := newWatchRig(t, 0, 0)
		g.loading = c.loading
		g.sessions.loseLeader(errStopping)
		s := g.sessions.open(func() {})
		c.hello.Protocol, c.hello.Agent = dp.Protocol, "a"
		g.sessions.receive(s, &ttirv1.AgentMessage{Hello: c.hello})
		for s.err == nil && s.now.Sub(s.began) < time.Hour {
			s.now = s.now.Add(tickPeriod)
			g.sessions.tick()
		}
		if waited := s.now.Sub(s.began); waited != c.want+tickPeriod {
			t.Errorf("%s: sent away after %v, want %v", c.name, waited, c.want)
		}
	}
}

func TestAnEndlessListIsRefused(t *testing.T) {
	prefix := numbered(1)
	part := []*ttirv1.Holding{{Prefix: prefix[:], Entities: make([]uint32, topictree.MaxEndpoints), Fingerprints: make([]uint64, topictree.MaxEndpoints)}}
	var listing dp.Listing
	for i, fits := range []bool{true, true, false} {
		if err := listing.Add(part); (err == nil) != fits {
			t.Errorf("part %d: %v", i, err)
		}
	}
}
