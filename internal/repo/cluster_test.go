package repo_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-zookeeper/zk"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store/zktest"
	"github.com/ttir-dds/ttir/internal/store/zookeeper"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// startCluster starts a node on each ZooKeeper address, in order, so the first leads.
func startCluster(tb testing.TB, addresses ...string) []*node {
	tb.Helper()
	var nodes []*node
	for _, address := range addresses {
		s, err := zookeeper.Open(zookeeper.Config{Address: address, SessionTimeout: 4 * time.Second, Cluster: "test"})
		must(tb, err)
		nodes = append(nodes, startNode(tb, repo.Config{Store: s}))
		nodes[len(nodes)-1].awaitReady(tb)
	}
	return nodes
}

func awaitEqual(tb testing.TB, endpoints int, nodes ...*node) {
	tb.Helper()
	waitFor(tb, "the replicas are equal", func() bool {
		first := nodes[0].Status()
		return first.Endpoints == endpoints && !slices.ContainsFunc(nodes, func(n *node) bool {
			s := n.Status()
			return s.Role == repo.RoleNone || s.Digest != first.Digest || s.Revision != first.Revision
		})
	})
}

type quiet struct{}

func (quiet) Printf(string, ...any) {}

// zkCli looks at ZooKeeper as an operator does.
func zkCli(tb testing.TB, address string) *zk.Conn {
	tb.Helper()
	conn, events, err := zk.Connect([]string{address}, 10*time.Second, zk.WithLogger(quiet{}))
	must(tb, err)
	tb.Cleanup(conn.Close)
	for e := range events {
		if e.State == zk.StateHasSession {
			break
		}
	}
	return conn
}

func awaitZnode(t *testing.T, conn *zk.Conn, path, want string) {
	t.Helper()
	waitFor(t, fmt.Sprintf("%s has %q", path, want), func() bool {
		data, _, err := conn.Get(path)
		return err == nil && strings.Contains(string(data), want)
	})
}

func deleteAll(t *testing.T, conn *zk.Conn, path string) {
	t.Helper()
	children, _, err := conn.Children(path)
	must(t, err)
	for _, child := range children {
		deleteAll(t, conn, path+"/"+child)
	}
	must(t, conn.Delete(path, -1))
}

func TestOnZooKeeper(t *testing.T) {
	t.Parallel()
	servers := zktest.Start(t, zktest.Options{Servers: 3})
	conn := zkCli(t, servers.Address(0))
	under := func(root string) []string {
		return []string{servers.Address(0) + root, servers.Address(1) + root, servers.Address(2) + root}
	}

	t.Run("triples refer to stages, whichever came first", func(t *testing.T) {
		nodes := startCluster(t, under("/triples")...)
		a := connect(t, "a", nodes[1])
		startAlarm(t, nodes[2], a)
		early, late := writer(2, 1, "event/B"), writer(4, 1, "event/C")
		a.run(4, late)
		for _, e := range []topictree.Endpoint{early, late} {
			awaitZnode(t, conn, "/triples"+topictree.Path(e.Topic), topictree.TripleOf(e.GUID, []string{"/routing/alarm/lock2"}).String())
		}
		awaitZnode(t, conn, "/triples/routing/alarm/lock2", `"topics":["event/B","event/C"]`)
		awaitZnode(t, conn, "/triples"+firstPage(early), early.GUID.Entity.String()+" writer=event/B type=Sample\ndata=")
		must(t, nodes[1].DeleteRoute(t.Context(), tester, "alarm", false))
		awaitZnode(t, conn, "/triples"+topictree.Path(early.Topic), "{}>")
	})

	t.Run("the store does not grow under churn", func(t *testing.T) {
		nodes := startCluster(t, under("/churn")[0])
		a := connect(t, "a", nodes...)
		for i := range 10 {
			a.run(i+1, writer(i+1, 1, fmt.Sprintf("deck%d/a/b", i)), reader(i+1, 2, "shared")).Close()
		}
		a.flush()
		must(t, func() error { _, err := conn.Sync("/churn"); return err }())
		for _, branch := range []string{"/churn/entity", "/churn/topic"} {
			waitFor(t, branch+" is empty", func() bool {
				children, _, err := conn.Children(branch)
				return err == nil && len(children) == 0
			})
		}
	})

	t.Run("a lost reply is found out", func(t *testing.T) {
		proxy := zktest.NewProxy(t, servers.Address(0))
		nodes := startCluster(t, append([]string{proxy.Address() + "/lost"}, under("/lost")[1:]...)...)
		a, b := connect(t, "a", nodes[1]), connect(t, "b", nodes[2])
		startAlarm(t, nodes[1], a)
		b.run(5, reader(5, 1, "t"))

		lost := proxy.LoseMultiReply()
		w := writer(1, 2, "t")
		a.run(1, w)
		<-lost
		b.awaitView(w)
		awaitEqual(t, 5, nodes...)

		for _, lose := range []func() <-chan struct{}{proxy.LoseMultiReply, proxy.LoseMultiRequest} {
			nodes[1].awaitHealth(t, linklock.Healthy)
			a.flush()
			b.flush()
			if nodes[0].Status().Role != repo.RoleLeader {
				break // A stall moved the leader off the proxy.
			}
			lost = lose()
			d, err := nodes[1].Drain(t.Context(), topics("event/B"), patience, false)
			<-lost
			if drains := nodes[1].drains(); err != nil || !d.Granted() || len(drains) != 1 || drains[0].ID != d.Drain.ID {
				t.Fatalf("the drain gave %+v, %v, and the drains are %v", d, err, drains)
			}
			must(t, nodes[2].Release(t.Context(), tester, d.Drain.ID))
		}
		if len(b.removals()) > 0 {
			t.Errorf("the lost replies removed %v", b.removals())
		}
	})

	t.Run("deleted branches are refilled, with their locks", func(t *testing.T) {
		nodes := startCluster(t, under("/wiped")...)
		a, b := connect(t, "a", nodes...), connect(t, "b", nodes...)
		startAlarm(t, nodes[0], a)
		b.run(5, reader(5, 1, "msg/A"))
		id := nodes[0].drain(t, topics("event/B"), true).Drain.ID
		provider := writer(1, 1, "msg/A")
		for _, branch := range []string{"/routing", "/entity", "/topic"} {
			deleteAll(t, conn, "/wiped"+branch)
			awaitZnode(t, conn, "/wiped/routing/@drains/"+id, "event/B")
			awaitZnode(t, conn, "/wiped"+firstPage(provider), "writer=msg/A")
			awaitZnode(t, conn, "/wiped"+topictree.Path(provider.Topic), "{/routing/alarm/lock1}")
			a.flush()
			b.flush()
			awaitEqual(t, 4, nodes...)
		}
		nodes[2].drain(t, topics("event/C"), false)
		if len(b.removals()) > 0 {
			t.Errorf("the wipes removed %v", b.removals())
		}
	})

	t.Run("damage is repaired, or stops drains", func(t *testing.T) {
		first := startCluster(t, under("/damaged")[0])[0]
		a := connect(t, "a", first)
		startAlarm(t, first, a)
		first.stop()
		provider := writer(1, 1, "msg/A")
		for _, path := range []string{firstPage(provider), "/routing/alarm"} {
			_, err := conn.Set("/damaged"+path, []byte("typed by hand"), -1)
			must(t, err)
		}
		_, err := conn.Create("/damaged/topic/stray", nil, 0, zk.WorldACL(zk.PermAll))
		must(t, err)

		s, err := zookeeper.Open(zookeeper.Config{Address: under("/damaged")[0], SessionTimeout: 4 * time.Second, Cluster: "test"})
		must(t, err)
		config := repo.Config{Store: s}
		config.Self.Address = first.address
		n := startNode(t, config)
		awaitZnode(t, conn, "/damaged"+firstPage(provider), "writer=msg/A")
		waitFor(t, "the stray branch is gone", func() bool {
			stray, _, err := conn.Exists("/damaged/topic/stray")
			return err == nil && !stray
		})
		if _, err := n.Drain(t.Context(), topics("event/B"), 0, false); !errors.Is(err, routing.ErrDamaged) {
			t.Errorf("a drain gave %v", err)
		}
		_, err = n.ApplyRoutes(t.Context(), tester, []linklock.Route{alarm}, false)
		must(t, err)
		n.drain(t, topics("event/B"), true)
	})
}

// deafConn stops reading when told to, and goes on writing.
type deafConn struct {
	net.Conn
	deaf   *atomic.Bool
	closed context.Context
}

func (c deafConn) Read(p []byte) (int, error) {
	if c.deaf.Load() {
		<-c.closed.Done()
	}
	return c.Conn.Read(p)
}

// rawSession speaks TTIR-DP by hand.
type rawSession struct {
	dp.Stream
	in, out dp.Framer
}

func openRaw(t *testing.T, n *node, dialer dp.Dialer) *rawSession {
	t.Helper()
	conn, err := dialer.Connect(n.address)
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	stream, err := ttirv1.NewDiscoveryClient(conn).Session(t.Context())
	must(t, err)
	return &rawSession{Stream: stream}
}

func (s *rawSession) send(t *testing.T, m *ttirv1.AgentMessage) {
	t.Helper()
	data, err := proto.Marshal(m)
	must(t, err)
	frames, err := s.out.Split(data)
	must(t, err)
	for _, frame := range frames {
		must(t, s.Send(frame))
	}
}

func (s *rawSession) receive() (*ttirv1.NodeMessage, error) {
	for {
		frame, err := s.Recv()
		if err != nil {
			return nil, err
		}
		if data, err := s.in.Join(frame, new(bytes.Buffer)); data != nil || err != nil {
			m := &ttirv1.NodeMessage{}
			return m, errors.Join(err, proto.Unmarshal(data, m))
		}
	}
}

// This test is not parallel, since it weighs the heap.
func TestAnAgentThatStopsReadingHoldsUpNobody(t *testing.T) {
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	var deaf atomic.Bool
	stuck := openRaw(t, n, dp.Dialer{Dial: func(_ context.Context, address string) (net.Conn, error) {
		conn, err := net.Dial("tcp", address)
		return deafConn{conn, &deaf, t.Context()}, err
	}})
	stuck.send(t, &ttirv1.AgentMessage{Hello: &ttirv1.Hello{Protocol: dp.Protocol, Agent: "stuck"}})
	_, err := stuck.receive()
	must(t, err)
	own := topictree.Delta{Participants: []topictree.Participant{participant(9)}, Endpoints: []topictree.Endpoint{reader(9, 1, "t")}}
	stuck.send(t, &ttirv1.AgentMessage{Update: &ttirv1.Update{Changes: dp.Encode(own), Synced: true}})
	_, err = stuck.receive()
	must(t, err)
	deaf.Store(true)

	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC() // The second empties the pools.
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	a := connect(t, "a", n)
	b, err := client.New(client.Config{Name: "b", Nodes: []string{n.address}})
	must(t, err)
	defer b.Close()
	subscriber, err := b.Register(participant(2))
	must(t, err)
	must(t, subscriber.Subscribe(reader(2, 1, "t")))
	publisher, random, before := a.run(1), rand.NewChaCha8([32]byte{}), heap()

	// Each round completes, and so does not wait for the stuck agent, while that one is still connected.
	const rounds, size = 100, 200 << 10
	for round := range rounds {
		w := writer(1, 1, "t")
		w.Data = bytes.Repeat([]byte{byte(round)}, size)
		if round < 8 {
			_, _ = random.Read(w.Data) // These do not compress, and fill the stream's window.
		}
		must(t, publisher.Put(w))
		for u := range b.Updates() {
			if len(u.Changes.Endpoints) > 0 {
				break
			}
		}
		_ = stuck.Send(&ttirv1.Frame{})
	}
	if grown := heap() - before; grown > rounds*size/2 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
	waitFor(t, "the node drops the stuck agent, though it still beats", func() bool {
		_ = stuck.Send(&ttirv1.Frame{})
		return n.Status().Agents == 2
	})
}

func TestBadMessagesEndOnlyTheirSession(t *testing.T) {
	t.Parallel()
	n := startEmbedded(t, t.TempDir(), repo.Config{})
	hello := func(name string) *ttirv1.AgentMessage {
		return &ttirv1.AgentMessage{Hello: &ttirv1.Hello{Protocol: dp.Protocol, Agent: name}}
	}
	for want, speak := range map[string]func(*rawSession){
		"speaks TTIR-DP version 99 and node": func(s *rawSession) { s.send(t, &ttirv1.AgentMessage{Hello: &ttirv1.Hello{Protocol: 99, Agent: "x"}}) },
		"cannot name an agent":               func(s *rawSession) { s.send(t, hello("a\x1b[2Jb")) },
		"out of turn":                        func(s *rawSession) { s.send(t, &ttirv1.AgentMessage{Update: &ttirv1.Update{Synced: true}}) },
		"cannot be decompressed":             func(s *rawSession) { must(t, s.Send(&ttirv1.Frame{Data: []byte{0xff, 0xff}, Deflated: true})) },
		"malformed message":                  func(s *rawSession) { must(t, s.Send(&ttirv1.Frame{Data: []byte{0xff}})) },
		"a GUID prefix has 12 bytes, not 1": func(s *rawSession) {
			s.send(t, hello("short"))
			_, err := s.receive()
			must(t, err)
			s.send(t, &ttirv1.AgentMessage{Update: &ttirv1.Update{Changes: []*ttirv1.Change{{Prefix: []byte{1}}}}})
		},
	} {
		s := openRaw(t, n, dp.Dialer{})
		speak(s)
		if _, err := s.receive(); status.Code(err) == codes.OK || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}

	// The node checks the limits itself.
	s := openRaw(t, n, dp.Dialer{})
	s.send(t, hello("careless"))
	_, err := s.receive()
	must(t, err)
	d := topictree.Delta{Participants: []topictree.Participant{participant(1)}, Endpoints: []topictree.Endpoint{writer(1, 1, strings.Repeat("x", 2000)), writer(1, 2, "fine")}}
	s.send(t, &ttirv1.AgentMessage{Update: &ttirv1.Update{Changes: dp.Encode(d), Synced: true}})
	m, err := s.receive()
	must(t, err)
	if len(m.GetRefusals()) != 1 || !strings.Contains(m.GetRefusals()[0].GetReason(), "over the limit of 1024") || n.Status().Endpoints != 1 {
		t.Errorf("got %v, with %d endpoints stored", m, n.Status().Endpoints)
	}
}

func firstPage(e topictree.Endpoint) string { return topictree.EntityPath(e.GUID.Prefix) + "/00000" }
