package main

import (
	"errors"
	"fmt"
	"net"
	"os"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/agent"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/server"
)

type devFlags struct {
	node      server.Config
	agent     agent.Config
	agentHTTP string
}

func newDev() *cobra.Command {
	var f devFlags
	cmd := &cobra.Command{
		Use:   "dev",
		Short: "Run a repository, an agent and the console in one process, on loopback",
		Long: `Run a repository on the embedded store, an agent and the console in one process.
It listens on loopback only, so it serves the applications of this host alone,
unless --discovery-server names another address for the clients of Fast DDS.`,
		Example: `  ttir dev &
  ttir-agent exec -- ddsperf pong &
  ttir-agent exec -- ddsperf ping`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	addNodeFlags(flags, &f.node)
	flags.StringVar(&f.node.DataDir, "data-dir", "", "`folder` that keeps the store across runs (default: a temporary one)")
	flags.StringVar(&f.agent.Name, "name", "", "the agent's `name` (default: the host name)")
	flags.Uint16Var(&f.agent.Port, "port", agent.DefaultPort, "the agent's UDP `port`, for applications")
	flags.StringSliceVar((*[]string)(&f.agent.Tools), "observer-node", nil, "a ROS 2 node that is an observer under the preset, as a `NAME` or a pattern")
	flags.StringVar(&f.agentHTTP, "agent-http", "127.0.0.1:7381", "`HOST:PORT` for the agent's health, status and metrics; empty for none")
	f.agent.Clients.AddFlags(flags)
	return cmd
}

func (f *devFlags) run(cmd *cobra.Command) (err error) {
	if err := f.check(); err != nil {
		return err
	}
	if f.agent.Name == "" {
		if f.agent.Name, err = os.Hostname(); err != nil {
			return fmt.Errorf("read the host name: %w; give the agent a name with --name", err)
		}
	}
	f.agent.StateDir, err = stateDir(f.node.DataDir, "dev")
	if err != nil {
		return fmt.Errorf("%w; choose a folder with --data-dir", err)
	}
	if f.node.DataDir == "" {
		if f.node.DataDir, err = os.MkdirTemp("", "ttir-dev-"); err != nil {
			return fmt.Errorf("%w; choose a folder with --data-dir", err)
		}
		defer os.RemoveAll(f.node.DataDir)
	}
	f.node.Name, f.node.Log = "dev", *zerolog.Ctx(cmd.Context())
	node, err := server.Open(cmd.Context(), f.node)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()

	f.agent.Repository = []string{node.Address()}
	if f.agentHTTP != "" {
		if f.agent.HTTP, err = cli.Listen("agent-http", f.agentHTTP, false, ""); err != nil {
			return err
		}
	}
	port := ""
	if f.agent.Port != agent.DefaultPort {
		port = fmt.Sprintf(" --port %d", f.agent.Port)
	}
	fmt.Fprintf(cmd.OutOrStdout(), "Console:             %s\nRun an application:  ttir-agent exec%s -- COMMAND\n", node.URL(), port)
	return runWithAgent(cmd.Context(), node, f.agent)
}

func (f *devFlags) check() error {
	if f.agent.Port == 0 {
		return cli.Usagef("--port must be between 1 and 65535")
	}
	if err := f.agent.Tools.Check(); err != nil {
		return cli.Usagef("--observer-node: %v", err)
	}
	for _, listen := range [][2]string{{"listen", f.node.Listen}, {"http", f.node.HTTP}, {"agent-http", f.agentHTTP}} {
		if address, err := net.ResolveTCPAddr("tcp", listen[1]); err == nil && listen[1] != "" && !address.IP.IsLoopback() {
			return cli.Usagef(`--%s %s: "ttir dev" listens on loopback only; use "ttir serve" for other hosts`, listen[0], listen[1])
		}
	}
	_, err := f.agent.Clients.Resolve()
	return err
}
