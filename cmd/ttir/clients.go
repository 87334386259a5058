package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/rs/zerolog"
	"golang.org/x/sync/errgroup"

	"github.com/ttir-dds/ttir/internal/agent"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/server"
)

// runWithAgent runs a node and an agent until ctx ends or either fails. The node outlives the agent, which would otherwise report it lost.
func runWithAgent(ctx context.Context, node *server.Server, config agent.Config) error {
	group, ctx := errgroup.WithContext(ctx)
	serving, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	group.Go(func() error { return node.Run(serving) })
	group.Go(func() error {
		defer stop()
		return agent.Run(ctx, config)
	})
	return group.Wait()
}

// serveClients runs a node with an agent inside, which has no managed applications. It keeps its state
// in dataDir, or with none in the user's cache folder.
func serveClients(ctx context.Context, node *server.Server, config agent.Config, dataDir string) error {
	config.Name = "server-" + strings.Map(func(r rune) rune {
		if r == '/' || !unicode.IsGraphic(r) || unicode.IsSpace(r) {
			return '-'
		}
		return r
	}, node.Name())
	config.Repository, config.Dial = []string{node.Address()}, node.DialInside
	var err error
	config.StateDir, err = stateDir(dataDir, "server")
	if err != nil {
		zerolog.Ctx(ctx).Warn().Err(err).Msg("clients that die while this node is down may stay known to others; give --data-dir a folder that it can write")
	}
	pulse := make(chan struct{})
	config.Pulse = pulse
	go cli.Supervise(ctx, func() {
		node.AwaitTurn()
		pulse <- struct{}{}
	})
	return runWithAgent(ctx, node, config)
}

// stateDir makes the folder for the state of an agent inside a node. Applications may outlive a run
// that keeps no data, and the next must know what they were shown. So that one uses the user's cache folder.
func stateDir(dataDir, command string) (string, error) {
	dir := filepath.Join(dataDir, "agent")
	if dataDir == "" {
		cache, err := cli.CacheDir()
		if err != nil {
			return "", err
		}
		dir = filepath.Join(cache, fmt.Sprintf("%s-%08x", command, hostnet.ID()))
	}
	if err := os.MkdirAll(dir, 0o750); err != nil {
		return "", err
	}
	return dir, nil
}
