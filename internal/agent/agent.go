// Package agent is the sidecar that connects the DDS applications of one host to
// TTIR: it learns their endpoints, registers them, and introduces their counterparts.
//
// One goroutine owns all state. Every record, from whatever source, goes through
// the ledger into one topic tree, and the tree's views say what each application sees.
package agent

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/agent/adopt"
	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/bridge"
	"github.com/ttir-dds/ttir/internal/agent/clients"
	"github.com/ttir-dds/ttir/internal/agent/export"
	"github.com/ttir-dds/ttir/internal/agent/fanout"
	"github.com/ttir-dds/ttir/internal/agent/ghost"
	"github.com/ttir-dds/ttir/internal/agent/graph"
	"github.com/ttir-dds/ttir/internal/agent/hearsay"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/identity"
	"github.com/ttir-dds/ttir/internal/agent/introduce"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/loopback"
	"github.com/ttir-dds/ttir/internal/agent/repository"
	"github.com/ttir-dds/ttir/internal/agent/roster"
	"github.com/ttir-dds/ttir/internal/agent/rouse"
	"github.com/ttir-dds/ttir/internal/agent/saved"
	"github.com/ttir-dds/ttir/internal/agent/status"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/mesh"
	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Defaults of [Config].
const (
	DefaultPort  = 7399
	DefaultLease = time.Minute
)

// Config sets up an agent. Only Name is required, with Port or Clients.
type Config struct {
	// Name is unique among agents, and the same after a restart.
	Name string
	// Port is the UDP port on loopback that applications announce themselves to. With 0 none is managed.
	Port uint16
	// Clients says whether the agent is also a Fast DDS Discovery Server.
	Clients clients.Options
	// Repository lists any nodes, as HOST:PORT. With none the agent runs peer to peer.
	Repository []string
	// Dial, if set, connects to a node, with TLS if that is in use. Token may be nil too.
	Dial  func(ctx context.Context, address string) (net.Conn, error)
	Token func() string
	// HTTP, if set, serves health, status and metrics. Run closes it.
	HTTP net.Listener
	// Authorize, if set, says why a request for status or metrics is refused.
	Authorize func(*http.Request) error
	// Pulse, if set, is read by the loop, so a send that completes shows that the loop turns.
	Pulse <-chan struct{}
	// StateDir, if set, keeps what applications were shown across a restart.
	StateDir string
	// Lease is that of the agent's own participants. It repeats what it has shown three times in each; 0 is [DefaultLease].
	Lease time.Duration
	// Policies apply to an agent with no repository.
	Policies []topictree.Policy
	// Tools names further ROS 2 nodes that become observers under a policy on the graph topic.
	Tools rosgraph.Tools

	// Bridge speaks SDP to stock applications and SDPBloom to other agents.
	Bridge bool
	// Interface names the one network interface that the bridge uses. Empty is all.
	Interface string
	// Peers are hosts that the bridge reaches by unicast, as HOST or HOST:PORT.
	Peers []string
	// Domains are bridged even while no local application is in them.
	Domains []uint32
	// MulticastData lets managed Cyclone DDS applications multicast data where that is known to arrive. It needs the bridge.
	MulticastData bool
	// Fallback has the filter's key and rate, and the periods. The agent sets its other fields.
	Fallback mesh.Config
}

// agent is the parts that the loop turns.
type agent struct {
	config   Config
	turn     *turn.Turn
	identity identity.Identity

	tree   *topictree.Tree
	ledger *ledger.Ledger
	apps   app.Table
	state  *saved.File

	host    hostnet.Host
	sockets *hostnet.Sockets
	local   *loopback.Loopback
	bridge  *bridge.Bridge
	clients *clients.Server // nil if it serves none
	repo    *repository.Connection

	roster     *roster.Roster
	introducer *introduce.Introducer
	fanout     *fanout.Keeper
	exporter   *export.Exporter
	custody    *export.Custody
	judge      *hearsay.Judge
	adopter    *adopt.Adopter
	farewells  *ghost.Farewells
	sweeper    *ghost.Sweeper

	rules rules
	// inherited says that the repository knew this agent when it started.
	inherited bool
	// ignorant says that the agent has started with no complete state, and asked that it has asked the repository who left.
	ignorant, asked bool
	// reviewAt is when to check which stock participants should be registered.
	reviewAt time.Time
}

// Run serves until ctx ends, logging to ctx's logger. It withdraws nobody when it
// stops, so that a restart goes unnoticed.
func Run(ctx context.Context, config Config) error {
	if config.HTTP != nil {
		defer config.HTTP.Close()
	}
	if config.Name == "" || config.Port == 0 && !config.Clients.Enabled() {
		return errors.New("an agent needs a name and a port")
	}
	if config.Lease == 0 {
		config.Lease = DefaultLease
	}
	log := *zerolog.Ctx(ctx)
	a := &agent{config: config, turn: turn.New(time.Now(), log), tree: topictree.New(), apps: make(app.Table), sockets: hostnet.NewSockets()}
	a.turn.NameOf = func(prefix rtps.GUIDPrefix) string { return naming.ByPrefix(a.tree, prefix).Name }
	defer a.sockets.Close()
	peers, names := hostnet.SplitPeers(config.Peers)
	if err := a.assemble(peers); err != nil {
		return err
	}
	defer a.repo.Close()

	ctx, cancel := context.WithCancel(ctx)
	var background sync.WaitGroup
	defer background.Wait()
	defer cancel()
	statusRequests, resolvedPeers := make(chan chan status.Status), make(chan []netip.AddrPort)
	if config.HTTP != nil {
		background.Go(func() {
			status.Server{Listener: config.HTTP, Authorize: config.Authorize, Requests: statusRequests}.Run(ctx)
		})
	}
	if config.Port != 0 {
		background.Go(func() { rouse.Run(ctx, config.Port) })
	}
	if a.clients != nil {
		background.Go(func() { a.clients.TurnAwayTCP(ctx) })
	}
	background.Go(func() { hostnet.ResolvePeers(ctx, names, resolvedPeers) })
	log.Info().Str("name", config.Name).Uint16("port", config.Port).Strs("repository", config.Repository).
		Bool("bridge", config.Bridge).Msg("agent started")
	a.loop(ctx, statusRequests, resolvedPeers)
	a.state.Close(a.snapshot())
	a.local.Engine.Close(a.turn.Now)
	if a.clients != nil {
		a.clients.Engine.Close(a.turn.Now)
	}
	a.bridge.Close()
	a.adopter.Close()
	log.Info().Msg("agent stopped; its applications keep their matches")
	return nil
}

// assemble makes the parts, each after those that it is handed, and restores the saved state.
func (a *agent) assemble(peers []netip.AddrPort) (err error) {
	c := a.config
	// The port is taken first: it also keeps two agents from sharing a state file.
	a.local, err = loopback.Listen(loopback.Config{
		Turn: a.turn, Sockets: a.sockets, Host: &a.host, Apps: a.apps, Port: c.Port, Lease: c.Lease, Interface: a.preferredInterface,
	})
	if err != nil {
		return err
	}
	a.ledger = ledger.New(a.tree)
	a.clients, err = clients.Listen(clients.Config{
		Options: c.Clients, Turn: a.turn, Sockets: a.sockets, Host: &a.host, Tree: a.tree, Ledger: a.ledger, Apps: a.apps,
		Name: c.Name, Limits: bridge.NetworkLimits(loopback.Limits),
	})
	if err != nil {
		return err
	}
	port := c.Port
	if port == 0 {
		port = a.clients.Port()
	}
	a.state = saved.NewFile(c.StateDir, c.Name, port, a.turn.Log)
	before := a.state.Load()
	a.identity = identity.New(before.Prefix, before.Position)
	a.local.Start(a.identity)
	_, drains, _ := before.Drains(saved.Now())
	a.repo, err = repository.Open(client.Config{Nodes: c.Repository, Name: c.Name, Dial: c.Dial, Token: c.Token, Drains: drains}, protocols(c))
	if err != nil {
		return err
	}
	a.tree.SetPolicies(c.Policies)
	if a.clients != nil {
		a.clients.Start(before.Position)
	}
	if c.Clients.Shared {
		a.repo.AskEverything()
	}
	a.bridge = bridge.New(bridge.Config{
		Turn: a.turn, Sockets: a.sockets, Host: &a.host, Ledger: a.ledger, Apps: a.apps, Repository: a.repo, Identity: a.identity,
		Enabled: c.Bridge, Name: c.Name, Interface: c.Interface, Domains: c.Domains, Fallback: c.Fallback, Lease: c.Lease, Limits: loopback.Limits,
		Intercept: func(domain uint32, data []byte) bool { return a.fanout.Receive(domain, data) },
	}, peers)
	a.fanout = fanout.New(fanout.Config{
		Turn: a.turn, Sockets: a.sockets, Host: &a.host, Tree: a.tree, Apps: a.apps, Enabled: c.MulticastData, Sender: a.bridge.Socket,
	})
	a.exporter = export.New(a.turn, c.Name, a.tree, a.ledger, a.apps, a.repo, a.bridge)
	a.custody = export.NewCustody(a.exporter, func(prefix rtps.GUIDPrefix) bool { return a.judge.Orphaned(prefix) })
	a.adopter = adopt.New(adopt.Config{
		Turn: a.turn, Sockets: a.sockets, Host: &a.host, Tree: a.tree, Ledger: a.ledger, Apps: a.apps, Repository: a.repo,
		Orphaned: func(prefix rtps.GUIDPrefix) bool { return a.judge.Orphaned(prefix) }, Meshed: a.bridge.Attends,
		Lease: c.Lease, Limits: wardLimits(loopback.Limits),
	})
	a.farewells = ghost.NewFarewells(a.turn, a.tree, a.apps, &a.host, a.adopter.Watches, a.local.Send)
	a.sweeper = ghost.NewSweeper(a.turn, a.tree, a.apps, a.local.Send)
	nodes := graph.New(a.turn, a.tree, c.Tools)
	a.roster = roster.New(roster.Parts{
		Turn: a.turn, Name: c.Name, Tree: a.tree, Ledger: a.ledger, Apps: a.apps, Host: &a.host,
		Loopback: a.local, Bridge: a.bridge, Clients: a.clients, Custody: a.custody,
		Repository: a.repo, Exporter: a.exporter, State: a.state, Farewells: a.farewells, Graph: nodes, Fanout: a.fanout,
	})
	a.judge = hearsay.New(a.turn, a.ledger, &a.repo.State, a.roster, c.Bridge)
	a.introducer = introduce.New(a.turn, a.tree, a.apps, &a.host, nodes, a.fanout, a.custody, a.adopter.IsOrphan)
	a.restore(before)
	return nil
}

// wardLimits has a ward with a very long lease answer a probe now and then, as a stock application must.
func wardLimits(l sdpbridge.Limits) sdpbridge.Limits {
	l.Lease = 10 * time.Minute
	return l
}

// protocols lists the discovery protocols that an agent speaks, best first.
func protocols(config Config) []string {
	names := []string{}
	if len(config.Repository) > 0 {
		names = append(names, mesh.ProtocolRepository.String())
	}
	if config.Bridge && config.Fallback.Key != mesh.KeyNone {
		names = append(names, mesh.ProtocolBloom.String())
	}
	if config.Bridge {
		names = append(names, mesh.ProtocolSDP.String())
	}
	return names
}
