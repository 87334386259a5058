// Package server runs a node as a service: its store, its two listeners and their
// orderly stop. Its errors name the flags of "ttir serve".
package server

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"maps"
	"net"
	"net/http"
	"slices"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/test/bufconn"

	"github.com/ttir-dds/ttir/internal/admin"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/security"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/internal/store/embedded"
	"github.com/ttir-dds/ttir/internal/store/zookeeper"
	"github.com/ttir-dds/ttir/internal/thin"
)

// stopTimeout is how long answers under way may take after the node has stopped.
const stopTimeout = 500 * time.Millisecond

// The default limits.
const (
	DefaultMaxConnections = 10000
	DefaultMaxRate        = 1000
)

// Config holds the flags of "ttir serve".
type Config struct {
	Name, Listen, Advertise, HTTP string
	Grace                         time.Duration
	// DataDir holds the embedded store, which is used unless ZooKeeper has an address.
	DataDir                  string
	ZooKeeper                zookeeper.Config
	Credentials              Credentials
	Insecure, TrustAdvertise bool
	MaxConnections, MaxRate  int
	Log                      zerolog.Logger
}

func (c Config) clustered() bool { return c.ZooKeeper.Address != "" }

func (c Config) check() error {
	switch {
	case c.Grace <= 0:
		return cli.Usagef("--grace %v: give a positive time, such as %v", c.Grace, repo.DefaultGrace)
	case c.MaxConnections < 1 || c.MaxRate < 1:
		return cli.Usagef("--max-connections and --max-rate must be at least 1")
	case !c.clustered() && c.DataDir == "":
		return cli.Usagef("give --data-dir, or --zookeeper")
	}
	return nil
}

// Server is a node with its ports bound and its store open.
type Server struct {
	config    Config
	node      *repo.Node
	store     store.Store
	guard     *security.Guard
	tls       *security.TLS
	rpc, http net.Listener
	inside    *bufconn.Listener
	name      string
	// zooKeeperCertificates is nil on the embedded store.
	zooKeeperCertificates func() (server, client *x509.Certificate)
}

// Open checks the configuration, binds the ports, and only then opens the store.
// The caller must close the Server.
func Open(ctx context.Context, config Config) (*Server, error) {
	s := &Server{config: config, inside: newInside()}
	if err := s.open(ctx); err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) open(ctx context.Context) (err error) {
	c := s.config
	if err := c.check(); err != nil {
		return err
	}
	if err := s.loadCredentials(); err != nil {
		return err
	}
	s.rpc, err = s.listen("listen", c.Listen, slices.Sorted(maps.Values(s.rpcRights()))...)
	if err != nil {
		return err
	}
	s.http, err = s.listen("http", c.HTTP, security.RoleAdmin)
	if err != nil {
		return err
	}
	address := cmp.Or(c.Advertise, defaultAdvertise(c.Listen, s.rpc.Addr()))
	// Nobody follows a node on the embedded store, so any --listen will do for it.
	if c.Advertise != "" || c.clustered() {
		if err := checkAdvertise(ctx, address, s.rpc.(*net.TCPListener), c.TrustAdvertise); err != nil {
			return err
		}
	}
	peers, err := s.peers(address)
	if err != nil {
		return err
	}
	if err := s.openStore(); err != nil {
		return err
	}
	s.name = cmp.Or(c.Name, defaultName(address))
	s.node = repo.New(repo.Config{
		Self: store.Member{Name: s.name, Address: address}, Store: s.store, Grace: c.Grace, Peers: peers,
		MayBeAgent: s.guard.MayBeAgent, Protected: s.guard.HasOwnToken, Log: c.Log,
	})
	return nil
}

func (s *Server) openStore() error {
	if !s.config.clustered() {
		file, err := embedded.Open(s.config.DataDir)
		if err == nil {
			s.store = file
		}
		return err
	}
	config, secure, err := s.config.zooKeeperConfig()
	if err != nil {
		return cli.Exit(cli.ExitUsage, err)
	}
	ensemble, err := zookeeper.Open(config)
	if err != nil {
		return cli.Exit(cli.ExitUsage, err)
	}
	s.store = ensemble
	s.zooKeeperCertificates = func() (server, client *x509.Certificate) { return ensemble.ServerCertificate(), secure.Leaf() }
	return nil
}

// Node returns the node, which has no leader until the Server runs.
func (s *Server) Node() *repo.Node { return s.node }

// AwaitTurn returns once the node's core is free. Its ticker asks for the core all the time, so
// whatever holds the core for good, to read or to write, also blocks this. It needs no leader and no store.
func (s *Server) AwaitTurn() { s.node.Read(func(repo.State) {}) }

// Name returns the node's.
func (s *Server) Name() string { return s.name }

// Address returns the address that was bound for gRPC.
func (s *Server) Address() string { return s.rpc.Addr().String() }

// URL returns the address that was bound for REST and the console.
func (s *Server) URL() string {
	if s.tls != nil {
		return "https://" + s.http.Addr().String()
	}
	return "http://" + s.http.Addr().String()
}

// Run serves until ctx ends, and then hands over leadership at once.
func (s *Server) Run(ctx context.Context) error {
	log := s.config.Log
	rpc, rpcListener := s.rpcServer()
	web, webListener := s.webServer()
	inside := s.insideServer()
	log.Info().Str("version", cli.Version()).Str("listen", s.Address()).Str("http", s.URL()).
		Str("store", cmp.Or(s.config.ZooKeeper.Address, s.config.DataDir)).Msg("serving")

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return except(rpc.Serve(rpcListener), grpc.ErrServerStopped) })
	group.Go(func() error { return except(inside.Serve(s.inside), grpc.ErrServerStopped) })
	group.Go(func() error {
		if !s.config.clustered() {
			s.awaitStore(ctx)
		}
		return except(web.Serve(webListener), http.ErrServerClosed)
	})
	group.Go(func() error {
		err := s.node.Run(ctx)
		inside.Stop()
		stop(rpc, web)
		log.Info().Msg("stopped")
		return err
	})
	return group.Wait()
}

// awaitStore gives a node with no election to wait for a moment to load its store. The
// first requests queue meanwhile, so that a command that follows its start does not fail.
func (s *Server) awaitStore(ctx context.Context) {
	const patience, poll = 2 * time.Second, 2 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for ctx.Err() == nil && s.node.Status().Problem != nil {
		time.Sleep(poll)
	}
}

func (s *Server) rpcServer() (*grpc.Server, net.Listener) {
	c := s.config
	limiter := security.NewLimiter(c.MaxConnections, c.MaxRate)
	options := append(dp.ServerOptions(), grpc.WaitForHandlers(true), grpc.MaxHeaderListSize(admin.MaxHeaderBytes),
		grpc.StreamInterceptor(s.guard.Interceptor(s.rpcRights(), limiter, c.Log)))
	if s.tls != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(s.tls.Server("h2", c.Credentials.ClientAuth))))
	}
	server := grpc.NewServer(options...)
	s.node.Register(server)
	return server, dp.Crowd(limiter.Listener(thin.Listener(s.rpc)))
}

func (s *Server) webServer() (*http.Server, net.Listener) {
	c := s.config
	limiter := security.NewLimiter(c.MaxConnections, c.MaxRate)
	listener := limiter.Listener(s.http)
	if s.tls != nil {
		listener = tls.NewListener(listener, s.tls.Server("http/1.1", c.Credentials.ClientAuth))
	}
	return admin.New(admin.Config{
		Node: s.node, Version: cli.Version(), Log: c.Log,
		Guard: s.guard, Limiter: limiter, TLS: s.tls, ZooKeeperCertificates: s.zooKeeperCertificates, Loopback: isLoopback(s.http),
	}), listener
}

func stop(rpc *grpc.Server, web *http.Server) {
	rpc.Stop()
	ctx, cancel := context.WithTimeout(context.Background(), stopTimeout)
	defer cancel()
	if web.Shutdown(ctx) != nil {
		_ = web.Close()
	}
}

func except(err, expected error) error {
	if errors.Is(err, expected) {
		return nil
	}
	return err
}

// Close releases the ports and the store. Run must have returned.
func (s *Server) Close() error {
	for _, listener := range []net.Listener{s.rpc, s.http} {
		if listener != nil {
			_ = listener.Close() // Run has usually closed it.
		}
	}
	if s.store == nil {
		return nil
	}
	return s.store.Close()
}
