package repo_test

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/grpc"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/internal/store/embedded"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const patience = 60 * time.Second

func waitFor(tb testing.TB, what string, holds func() bool) {
	tb.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			tb.Fatalf("gave up waiting until %s", what)
		}
	}
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// node is a real node with its gRPC server, on loopback.
type node struct {
	*repo.Node
	address string
	stop    func()
}

// startNode listens on config.Self.Address, or on a free port.
func startNode(tb testing.TB, config repo.Config) *node {
	tb.Helper()
	if config.Self.Address == "" {
		config.Self.Address = "127.0.0.1:0"
	}
	listener, err := net.Listen("tcp", config.Self.Address)
	must(tb, err)
	config.Self = store.Member{Name: listener.Addr().String(), Address: listener.Addr().String()}
	if _, benchmark := tb.(*testing.B); !benchmark {
		config.Log = zerolog.New(zerolog.NewTestWriter(tb)).With().Str("at", config.Self.Name).Logger()
	}
	n := &node{Node: repo.New(config), address: config.Self.Address}
	server := grpc.NewServer(append(dp.ServerOptions(), grpc.WaitForHandlers(true))...)
	n.Register(server)
	ctx, cancel := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { _ = server.Serve(dp.Crowd(listener)) })
	running.Go(func() {
		if err := n.Run(ctx); err != nil {
			tb.Errorf("node %s: %v", n.address, err)
		}
		server.Stop()
	})
	n.stop = sync.OnceFunc(func() {
		cancel()
		running.Wait()
		if err := config.Store.Close(); err != nil {
			tb.Error(err)
		}
	})
	tb.Cleanup(n.stop)
	return n
}

func startEmbedded(tb testing.TB, dir string, config repo.Config) *node {
	tb.Helper()
	s, err := embedded.Open(dir)
	must(tb, err)
	config.Store = s
	n := startNode(tb, config)
	n.awaitReady(tb)
	return n
}

func (n *node) awaitReady(tb testing.TB) {
	tb.Helper()
	waitFor(tb, n.address+" is ready", func() bool { return n.Status().Role != repo.RoleNone })
}

// agent is a real client, with all that it was told.
type agent struct {
	*client.Client
	tb testing.TB

	mu      sync.Mutex
	view    *topictree.Tree
	updates []client.Update
}

func startAgent(tb testing.TB, config client.Config) *agent {
	tb.Helper()
	c, err := client.New(config)
	must(tb, err)
	a := &agent{Client: c, tb: tb, view: topictree.New()}
	var running sync.WaitGroup
	running.Go(func() {
		for u := range c.Updates() {
			a.mu.Lock()
			a.updates = append(a.updates, u)
			if err := a.view.Apply(u.Changes); err != nil {
				tb.Errorf("agent %s got a bad update: %v", config.Name, err)
			}
			a.mu.Unlock()
		}
	})
	tb.Cleanup(func() {
		c.Close()
		running.Wait()
	})
	return a
}

func connect(tb testing.TB, name string, nodes ...*node) *agent {
	tb.Helper()
	config := client.Config{Name: name}
	for _, n := range nodes {
		config.Nodes = append(config.Nodes, n.address)
	}
	return startAgent(tb, config)
}

func (a *agent) flush() {
	a.tb.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	must(a.tb, a.Flush(ctx))
}

// run registers participant id with its endpoints, and waits until they are stored.
func (a *agent) run(id int, endpoints ...topictree.Endpoint) *client.Participant {
	a.tb.Helper()
	p, err := a.Register(participant(id))
	must(a.tb, err)
	for _, e := range endpoints {
		must(a.tb, p.Put(e))
	}
	a.flush()
	return p
}

func (a *agent) history() []client.Update {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.updates)
}

// awaitView waits until the agent knows exactly these endpoints.
func (a *agent) awaitView(want ...topictree.Endpoint) {
	a.tb.Helper()
	waitFor(a.tb, fmt.Sprintf("the agent knows exactly %d endpoints", len(want)), func() bool {
		a.mu.Lock()
		defer a.mu.Unlock()
		owners := map[rtps.GUIDPrefix]bool{}
		for _, e := range want {
			owners[e.GUID.Prefix] = true
			if got, _ := a.view.Fingerprint(e.GUID); got != e.Fingerprint() {
				return false
			}
		}
		participants, endpoints := a.view.Counts()
		return endpoints == len(want) && participants == len(owners)
	})
}

func (a *agent) removals() (removed []rtps.GUID) {
	for _, u := range a.history() {
		removed = append(removed, u.Changes.Removed...)
	}
	return removed
}

func (a *agent) refusals() (refusals []client.Refusal) {
	for _, u := range a.history() {
		refusals = append(refusals, u.Refusals...)
	}
	return refusals
}

func prefix(id int) rtps.GUIDPrefix {
	return rtps.GUIDPrefix{1, 16, 9: byte(id >> 16), 10: byte(id >> 8), 11: byte(id)}
}

func participant(id int) topictree.Participant {
	return topictree.Participant{Prefix: prefix(id), Vendor: 0x0110, Version: rtps.ProtocolVersion{Major: 2, Minor: 1}, Data: fmt.Appendf(nil, "participant %d", id)}
}

func endpoint(role rtps.Role, id, entity int, topic string) topictree.Endpoint {
	guid := rtps.GUID{Prefix: prefix(id), Entity: rtps.EntityID(entity<<8) | rtps.EntityID(1+role)}
	return topictree.Endpoint{GUID: guid, Role: role, Topic: topic, Type: "Sample", Data: fmt.Appendf(nil, "endpoint %s", guid)}
}

func writer(id, entity int, topic string) topictree.Endpoint {
	return endpoint(rtps.RoleWriter, id, entity, topic)
}

func reader(id, entity int, topic string) topictree.Endpoint {
	return endpoint(rtps.RoleReader, id, entity, topic)
}
