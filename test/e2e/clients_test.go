//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// fleet is a node that is a Discovery Server, and two hosts with no agent for its clients.
type fleet struct {
	*harness.Network
	node *harness.Node
	a, b *harness.Host
}

func newFleet(t *testing.T, flags ...string) *fleet {
	t.Helper()
	net := harness.New(t)
	return &fleet{Network: net, node: net.Host("node").Node(append(flags, harness.ServeClients...)...), a: net.Host("a"), b: net.Host("b")}
}

func (f *fleet) client(h *harness.Host, v harness.Vendor) *harness.App {
	return h.App(harness.AppConfig{Vendor: v, Env: harness.ClientOf(f.node.Host)})
}

// forClients runs a parallel subtest for each release of Fast DDS.
func forClients(t *testing.T, test func(t *testing.T, v harness.Vendor)) {
	t.Parallel()
	for _, v := range []harness.Vendor{harness.FastDDS, harness.FastDDS3, harness.FastDDSNamed} {
		t.Run(string(v), func(t *testing.T) {
			v.Binary(t)
			t.Parallel()
			test(t, v)
		})
	}
}

// bothWays gives each of two applications a writer that the other reads.
func bothWays(x, y *harness.App, topic string) []pair {
	return []pair{newPair(x, y, topic+"/there"), newPair(y, x, topic+"/back")}
}

func checkAllUnbroken(pairs []pair) {
	for _, p := range pairs {
		p.checkUnbroken()
	}
}

// checkMatchedOnce is checkUnbroken for a pair that several servers have told of.
func checkMatchedOnce(t *testing.T, pairs []pair) {
	t.Helper()
	for _, p := range pairs {
		p.checkUnbroken()
		if w, r := len(p.w.Events("matched")), len(p.r.Events("matched")); w != 1 || r != 1 {
			t.Errorf("%v was matched %d times, and its reader %d", p.w, w, r)
		}
	}
}

func mustCLI(t *testing.T, n *harness.Node, args ...string) string {
	t.Helper()
	output, code := n.CLI(args...)
	if code != 0 {
		t.Fatalf("ttir %v: %d %s", args, code, output)
	}
	return output
}

func TestClientsMatchEveryKind(t *testing.T) {
	forClients(t, func(t *testing.T, v harness.Vendor) {
		f := newFleet(t)
		agent, stock := f.Host("managed").Agent(harness.Cluster{f.node}), f.Host("stock")
		client, stranger := f.client(f.a, v), f.client(f.a, v)
		stranger.Writer(harness.QoS{Topic: "unread"})
		others := []*harness.App{
			f.client(f.a, v), f.client(f.b, harness.FastDDS), agent.App(harness.Cyclone), agent.App(v),
			stock.App(harness.AppConfig{Vendor: harness.Cyclone}), stock.App(harness.AppConfig{Vendor: v}),
		}
		var pairs []pair
		for i, other := range others {
			pairs = append(pairs, bothWays(client, other, fmt.Sprint("kind", i))...)
		}
		checkMatchedOnce(t, pairs)
		f.node.WaitCounts(len(others)+2, 2*len(pairs)+1)
		if client.Knows(stranger) || stranger.Knows(client) {
			t.Error("two clients with no topic in common were told of each other")
		}

		super := f.b.App(harness.AppConfig{Vendor: harness.FastDDS, Env: harness.SuperClientOf(harness.FastDDS, f.node.Host)})
		for _, other := range append(others, client, stranger) {
			super.WaitEvent("discovered", "peer="+other.GUID())
		}

		client.Stop()
		for i := 0; i < len(pairs); i += 2 {
			pairs[i].r.WaitPeers()
			pairs[i+1].w.WaitPeers()
		}
		f.node.WaitCounts(len(others)+2, len(pairs)+1)
	})
}

func TestClientsObeyDrainsAndPolicies(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	sub := f.client(f.b, harness.FastDDS)
	first, second := f.client(f.a, harness.FastDDS3).Writer(harness.Stream("scan")), f.client(f.b, harness.FastDDS).Writer(harness.Stream("scan"))
	r := sub.Reader(harness.QoS{Topic: "scan"})
	r.WaitPeers(first, second)
	mustCLI(t, f.node, "route", "apply", "-f", writeFile(t, filepath.Join(t.TempDir(), "r.yaml"), "name: r\nstages: [{name: s, topics: [scan]}]"))

	// Only a provider that has answered its probe lets the other go.
	for _, turn := range [][2]*harness.Endpoint{{first, second}, {second, first}} {
		var granted struct{ ID string }
		output := mustCLI(t, f.node, "drain", "--json", "--wait", "30s", "--participant", turn[0].App.GUID())
		if err := json.Unmarshal([]byte(output), &granted); err != nil {
			t.Fatal(err, output)
		}
		r.WaitPeers(turn[1])
		turn[0].WaitPeers()
		checkContains(t, mustWhy(f.node, "scan"), "drain "+granted.ID)
		if output, code := f.node.CLI("drain", "--participant", turn[1].App.GUID()); code != 3 {
			t.Fatalf("draining the last provider: %d %s", code, output)
		}
		mustCLI(t, f.node, "undrain", granted.ID)
		r.WaitPeers(first, second)
		r.WaitData(turn[0])
	}

	mustCLI(t, f.node, "route", "delete", "r")
	if status, body, err := f.node.Request(http.MethodPatch, "/v1/policies", `{"set": [{"branch": "scan", "scope": "host"}]}`); err != nil || status >= 300 {
		t.Fatal(status, body, err)
	}
	r.WaitPeers(second)
	first.WaitPeers()
}

// mustWhy returns what `ttir why` says, whatever its verdict.
func mustWhy(n *harness.Node, topic string) string {
	output, _ := n.CLI("why", topic)
	return output
}

func TestClientsKeepToTheirDomains(t *testing.T) {
	t.Parallel()
	start := func(f *fleet) pair {
		env := harness.ClientOf(f.node.Host)
		return newPair(f.a.App(harness.AppConfig{Vendor: harness.FastDDS, Domain: 3, Env: env}), f.b.App(harness.AppConfig{Vendor: harness.FastDDS3, Domain: 5, Env: env}), "far")
	}
	apart, joined := newFleet(t), newFleet(t, "--discovery-server-domain", "7")
	parted, p := start(apart), start(joined)
	p.flowing()
	managed := joined.Host("managed")
	managed.Agent(harness.Cluster{joined.node})
	checkAllUnbroken(bothWays(p.r.App, managed.ManagedApp(harness.AppConfig{Vendor: harness.Cyclone, Domain: 7}), "seven"))

	apart.node.WaitCounts(2, 2)
	apart.node.WaitLog("--discovery-server-domain puts all clients into one")
	checkContains(t, mustWhy(apart.node, "far"), "--discovery-server-domain")
	if parted.w.App.Knows(parted.r.App) || parted.r.App.Knows(parted.w.App) {
		t.Error("clients of different domains were told of each other")
	}
}

func TestClientLiveliness(t *testing.T) {
	forClients(t, func(t *testing.T, v harness.Vendor) {
		f := newFleet(t)
		agent := f.b.Agent(harness.Cluster{f.node})
		q := harness.QoS{Topic: "heartbeat", Lease: 2 * time.Second}
		var pairs []pair
		for i, apps := range [][2]*harness.App{
			{f.client(f.a, v), f.client(f.b, v)}, {f.client(f.a, v), agent.App(harness.Cyclone)}, {agent.App(v), f.client(f.a, v)},
			{f.client(f.a, v), f.b.App(harness.AppConfig{Vendor: v})},
		} {
			q.Topic = fmt.Sprint("heartbeat", i)
			pairs = append(pairs, pair{apps[0].Writer(q), apps[1].Reader(q)})
		}
		for _, p := range pairs {
			f.Eventually(func() error { return p.r.Alive(1) })
		}
		from := time.Now()
		time.Sleep(2 * q.Lease)
		for _, p := range pairs {
			for _, e := range p.r.Events("liveliness") {
				if e.Time.After(from) && e.Int("alive") == 0 {
					t.Errorf("%v was reported lost while it ran", p.w)
				}
			}
			p.w.App.Freeze()
		}
		for _, p := range pairs {
			f.Eventually(func() error { return p.r.Alive(0) })
			p.w.App.Thaw()
		}
	})
}

// A robot's clients name 127.0.0.1, and its agent serves them.
func TestAgentServesClientsOnLoopback(t *testing.T) {
	forClients(t, func(t *testing.T, v harness.Vendor) {
		net := harness.New(t)
		node := net.Host("node").Node("--grace", "2s")
		robots, env := net.Hosts("robot", 2), []string{"ROS_DISCOVERY_SERVER=127.0.0.1:11811"}
		var agents []*harness.Agent
		for _, h := range robots {
			agents = append(agents, h.Agent(harness.Cluster{node}, "--discovery-server", "127.0.0.1:11811"))
		}
		here := robots[0].ManagedApp(harness.AppConfig{Vendor: v, Env: env})
		there := robots[1].App(harness.AppConfig{Vendor: v, Env: env})
		pairs := append(bothWays(here, there, "robots"), bothWays(here, agents[0].App(harness.Cyclone), "local")...)
		checkAllUnbroken(pairs)
		checkContains(t, here.Log(), "note: ROS_DISCOVERY_SERVER is set")

		// The other robot is not told that its counterpart has left, though the grace period ends.
		agents[0].Kill()
		node.WaitLog("agent stayed silent for the grace period")
		agents[0].Restart()
		pairs = append(pairs, bothWays(here, there, "returned")...)
		checkAllUnbroken(pairs)

		node.Kill()
		checkAllUnbroken(append(pairs, bothWays(here, there, "fallback")...))
	})
}

// An agent calls every well-known port of a peer, and a client there takes it for a participant.
func TestClientOnAPeersHostExitsCleanly(t *testing.T) {
	forClients(t, func(t *testing.T, v harness.Vendor) {
		if v == harness.FastDDS {
			t.Skip("version 2 ignores the call")
		}
		f := newFleet(t)
		client := f.client(f.a, v)
		client.WaitEvent("discovered")
		f.b.Agent(harness.Cluster{f.node}, "--peer", f.a.IP, "--domain", "0")
		f.Eventually(func() error {
			if len(client.Events("discovered")) < 2 {
				return fmt.Errorf("%s has heard no call", client.Name)
			}
			return nil
		})
		client.Stop()
	})
}

// Fast DDS 3 asks its server for the type of each endpoint that it is shown, and holds the endpoint back until it has an answer.
func TestClientsLookUpTypes(t *testing.T) {
	forClients(t, func(t *testing.T, v harness.Vendor) {
		if v == harness.FastDDS {
			t.Skip("version 2 looks up no types through a server")
		}
		f := newFleet(t)
		agent, robot := f.Host("managed").Agent(harness.Cluster{f.node}), f.Host("robot")
		robot.Agent(harness.Cluster{f.node}, harness.ServeClients...)
		// Each kind has a type of its own, so that no answer is at hand from before.
		types := map[string]string{"client": "demo::Sample", "managed": "demo::Twin", "stock": "demo::Alias", "foreign": "demo::Signed"}
		for kind, start := range map[string]func() *harness.App{
			"client":  func() *harness.App { return f.client(f.a, v) },
			"managed": func() *harness.App { return agent.App(v) },
			"stock":   func() *harness.App { return f.a.App(harness.AppConfig{Vendor: v}) },
			"foreign": func() *harness.App { return robot.App(harness.AppConfig{Vendor: v, Env: harness.ClientOf(robot)}) },
		} {
			q := harness.QoS{Topic: kind, Type: types[kind], Period: 50 * time.Millisecond}
			pub, sub := start(), f.client(f.b, v)
			w := pub.Writer(q)
			super := f.b.App(harness.AppConfig{Vendor: v, Env: harness.SuperClientOf(v, f.node.Host)})
			super.WaitEvent("typed", "peer="+w.GUID(), "type="+q.Type)
			q.Undescribed = true
			pair{w, sub.Reader(q)}.checkUnbroken()
			sub.WaitEvent("typed", "peer="+w.GUID())

			// The other kinds ask the client itself.
			asker := start()
			q.Topic += "/back"
			r := asker.Reader(q)
			q.Undescribed = false
			holder := f.client(f.b, v)
			back := pair{holder.Writer(q), r}
			back.checkUnbroken()
			asker.WaitEvent("typed", "peer="+back.w.GUID())
			for _, app := range []*harness.App{pub, sub, super, asker, holder} {
				app.Stop()
			}
		}

		// A type that cannot be had leaves the match to its name.
		pub := f.client(f.a, v)
		q := harness.QoS{Topic: "unanswered", Type: "demo::Keyed"}
		w := pub.Writer(q)
		f.node.WaitCounts(1, 1)
		pub.Freeze()
		q.Undescribed = true
		f.client(f.b, v).Reader(q).WaitPeers(w)
		pub.Thaw()
	})
}

func TestServerExplainsWhomItTurnsAway(t *testing.T) {
	t.Parallel()
	f := newFleet(t)
	f.a.App(harness.AppConfig{Vendor: harness.FastDDS3, Env: []string{"ROS_DISCOVERY_SERVER=TCPv4:[" + f.node.Host.IP + "]:" + harness.ServerPort}})
	f.node.WaitLog("a client called over TCP")
	peer := "<Discovery><Peers><Peer address='" + f.node.Host.IP + ":" + harness.ServerPort + "'/></Peers></Discovery>"
	f.b.App(harness.AppConfig{Vendor: harness.Cyclone, Env: []string{"CYCLONEDDS_URI=" + peer}})
	f.node.WaitLog("it is no Fast DDS client")
	f.node.WaitCounts(0, 0)
}
