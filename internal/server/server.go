// Package server runs a node as a service: its store, its two listeners and their
// orderly stop. Its errors name the flags of "ttir serve".
package server

import (
	"cmp"
	"context"
	"errors"
	stdlog "log"
	"net"
	"net/http"
	"time"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/ttir-dds/ttir/internal/admin"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/internal/store/embedded"
	"github.com/ttir-dds/ttir/internal/store/zookeeper"
)

// stopTimeout is how long answers under way may take after the node has stopped.
const stopTimeout = 500 * time.Millisecond

// Config holds the flags of "ttir serve".
type Config struct {
	Name, Listen, Advertise, HTTP string
	Grace                         time.Duration
	// DataDir holds the embedded store, which is used unless ZooKeeper has an address.
	DataDir   string
	ZooKeeper zookeeper.Config
	Insecure  bool
	Log       zerolog.Logger
}

// Server is a node with its ports bound and its store open.
type Server struct {
	config    Config
	node      *repo.Node
	store     store.Store
	rpc, http net.Listener
}

// Open checks the configuration, binds the ports, and only then opens the store.
// The caller must close the Server.
func Open(ctx context.Context, config Config) (*Server, error) {
	s := &Server{config: config}
	if err := s.open(ctx); err != nil {
		_ = s.Close()
		return nil, err
	}
	return s, nil
}

func (s *Server) open(ctx context.Context) (err error) {
	c := s.config
	if c.Grace <= 0 {
		return cli.Usagef("--grace %v: give a positive time, such as %v", c.Grace, repo.DefaultGrace)
	}
	if s.rpc, err = cli.Listen("listen", c.Listen, c.Insecure, ""); err != nil {
		return err
	}
	if s.http, err = cli.Listen("http", c.HTTP, c.Insecure, ""); err != nil {
		return err
	}
	address := cmp.Or(c.Advertise, defaultAdvertise(c.Listen, s.rpc.Addr()))
	// Nobody follows a node on the embedded store, so any --listen will do for it.
	if c.Advertise != "" || c.ZooKeeper.Address != "" {
		if err := checkAdvertise(ctx, address, s.rpc.(*net.TCPListener)); err != nil {
			return err
		}
	}
	if s.store, err = openStore(c); err != nil {
		return err
	}
	self := store.Member{Name: cmp.Or(c.Name, address), Address: address}
	s.node = repo.New(repo.Config{Self: self, Store: s.store, Grace: c.Grace, Log: c.Log})
	return nil
}

func openStore(c Config) (store.Store, error) {
	if c.ZooKeeper.Address == "" {
		s, err := embedded.Open(c.DataDir)
		if err != nil {
			return nil, err
		}
		return s, nil
	}
	c.ZooKeeper.Log = c.Log
	s, err := zookeeper.Open(c.ZooKeeper)
	if err != nil {
		return nil, cli.Exit(cli.ExitUsage, err)
	}
	return s, nil
}

// Node returns the node, which has no leader until the Server runs.
func (s *Server) Node() *repo.Node { return s.node }

// Address returns the address that was bound for gRPC.
func (s *Server) Address() string { return s.rpc.Addr().String() }

// URL returns the address that was bound for REST and the console.
func (s *Server) URL() string { return "http://" + s.http.Addr().String() }

// Run serves until ctx ends, and then hands over leadership at once.
func (s *Server) Run(ctx context.Context) error {
	log := s.config.Log
	rpc := grpc.NewServer(append(dp.ServerOptions(), grpc.WaitForHandlers(true))...)
	s.node.Register(rpc)
	web := &http.Server{
		Handler:           admin.New(admin.Config{Node: s.node, Version: cli.Version(), Log: log}),
		ReadHeaderTimeout: 5 * time.Second,
		WriteTimeout:      admin.WriteTimeout,
		IdleTimeout:       time.Minute,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          stdlog.New(log, "", 0),
	}
	log.Info().Str("version", cli.Version()).Str("listen", s.Address()).Str("http", s.URL()).
		Str("store", cmp.Or(s.config.ZooKeeper.Address, s.config.DataDir)).Msg("serving")

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return except(rpc.Serve(s.rpc), grpc.ErrServerStopped) })
	group.Go(func() error { return except(web.Serve(s.http), http.ErrServerClosed) })
	group.Go(func() error {
		err := s.node.Run(ctx)
		stop(rpc, web)
		log.Info().Msg("stopped")
		return err
	})
	return group.Wait()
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
