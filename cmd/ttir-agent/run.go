package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"runtime"
	"strconv"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/agent"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/mesh"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const defaultHTTP = "127.0.0.1:7381"

type runFlags struct {
	config      agent.Config
	http        string
	domains     []uint
	preset      string
	credentials credentialFlags
}

func newRun() *cobra.Command {
	var f runFlags
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run the agent",
		Long: `Run the agent of this host. Start applications with "ttir-agent exec", before or
after it. Stopping the agent withdraws nobody, so it can restart unnoticed.`,
		Example: `  ttir-agent run --repo 127.0.0.1:7370
  ttir-agent run --repo n1:7370,n2:7370,n3:7370 --token-file agent.token --tls-ca ca.pem
  ttir-agent run --peer 192.0.2.7      # no repository: peer to peer`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.complete(cmd); err != nil {
				return err
			}
			tuneRuntime()
			return runSupervised(cmd.Context(), f.config)
		},
	}
	flags, c := cmd.Flags(), &f.config
	flags.StringSliceVar(&c.Repository, "repo", nil, "any nodes of the repository, as `HOST:PORT`; with none, run peer to peer")
	flags.StringVar(&c.Name, "name", "", "this agent's name, unique among agents (default: the host name)")
	flags.Uint16Var(&c.Port, "port", agent.DefaultPort, "UDP port on loopback, for local applications")
	flags.StringVar(&f.http, "http", defaultHTTP, "`HOST:PORT` for health, status and metrics; empty for none")
	flags.StringVar(&c.StateDir, "state-dir", "", "folder that keeps state across a restart (default: the user's cache folder)")
	flags.DurationVar(&c.Lease, "lease", agent.DefaultLease, "the lease of the agent's own participant; matches outlive it")
	flags.BoolVar(&c.Bridge, "bridge", true, "speak SDP to stock applications, and to other agents when the repository is away")
	flags.BoolVar(&c.MulticastData, "multicast-data", true, "let managed Cyclone DDS applications multicast data between hosts where that is known to arrive")
	flags.StringVar(&c.Interface, "interface", "", "the one network interface for the bridge (default: all that are up)")
	flags.StringSliceVar(&c.Peers, "peer", nil, "a `HOST` or HOST:PORT for the bridge to reach without multicast")
	flags.UintSliceVar(&f.domains, "domain", nil, "a domain to bridge even while it has only stock applications")
	flags.StringVar(&f.preset, "preset", "", "`ros2` turns on that preset with no repository; give it to every agent")
	flags.StringSliceVar((*[]string)(&c.Tools), "observer-node", nil, "a ROS 2 node that is an observer under the preset, as a `NAME` or a pattern")
	c.Clients.AddFlags(flags)
	m := &c.Fallback
	flags.DurationVar(&m.BootstrapPeriod, "bootstrap-period", time.Minute, "time between the agent's whole announcements")
	flags.DurationVar(&m.LivelinessPeriod, "liveliness-period", 2*time.Second, "time between signs of life to other agents, in fallback and as the gateway")
	flags.DurationVar(&m.ConfigurationPeriod, "configuration-period", 50*time.Millisecond, "least time between announcements of a changed filter")
	flags.DurationVar(&m.Lease, "peer-lease", 15*time.Second, "how long other agents wait for this one if it falls silent in fallback")
	flags.Float64Var(&m.FalsePositiveRate, "bloom-rate", 0.001, "the false-positive rate that the filter is sized for")
	flags.Var(&m.Key, "bloom-key", "what the filter holds of each endpoint in fallback: topic, type, typecode or none")
	f.credentials.register(cmd)
	return cmd
}

func runSupervised(ctx context.Context, config agent.Config) error {
	pulse := make(chan struct{})
	config.Pulse = pulse
	// If the agent fails or stops, this waits until the process ends.
	go cli.Supervise(ctx, func() { pulse <- struct{}{} })
	return agent.Run(ctx, config)
}

// tuneRuntime suits the Go runtime to a sidecar, unless the user has chosen. One
// goroutine does the work, so more processors only add wake-ups.
func tuneRuntime() {
	cli.CoalesceTimers()
	if os.Getenv("GOMAXPROCS") == "" {
		runtime.GOMAXPROCS(1)
	}
}

// complete checks the flags, and fills in what they leave open.
func (f *runFlags) complete(cmd *cobra.Command) error {
	c := &f.config
	if err := f.check(); err != nil {
		return err
	}
	if f.preset != "" {
		for _, topic := range []string{rosgraph.Topic, rosgraph.ParameterTopic} {
			c.Policies = append(c.Policies, topictree.Policy{Branch: topic, Scope: topictree.ScopeRelated})
		}
	}
	var err error
	if c.Name == "" {
		if c.Name, err = os.Hostname(); err != nil {
			return fmt.Errorf("read the host name: %w; give the agent a name with --name", err)
		}
	}
	if err := dp.CheckAgentName(c.Name); err != nil {
		return cli.Usagef("--name: %v", err)
	}
	if c.StateDir == "" {
		c.StateDir, _ = cli.CacheDir() // With no folder the agent recovers from the repository alone.
	} else if err := os.MkdirAll(c.StateDir, 0o750); err != nil {
		return fmt.Errorf("cannot use the state folder: %w; choose another with --state-dir", err)
	}
	log := *zerolog.Ctx(cmd.Context())
	if err := f.credentials.connect(c, log); err != nil || f.http == "" {
		return err
	}
	return f.credentials.listen(c, f.http, log)
}

func (f *runFlags) check() error {
	c := &f.config
	switch {
	case c.Port == 0:
		return cli.Usagef("--port must be between 1 and 65535")
	case c.Lease < 3*time.Second:
		return cli.Usagef("--lease must be at least 3s")
	case !c.Bridge && (len(c.Peers) > 0 || len(f.domains) > 0):
		return cli.Usagef("--peer and --domain need the bridge; leave out --bridge=false")
	case f.preset != "" && f.preset != "ros2":
		return cli.Usagef("--preset %q: the only preset is ros2", f.preset)
	case f.preset != "" && len(c.Repository) > 0:
		return cli.Usagef("--preset is for agents with no repository; run `ttir policy preset ros2` instead")
	}
	if err := c.Tools.Check(); err != nil {
		return cli.Usagef("--observer-node: %v", err)
	}
	if _, err := c.Clients.Resolve(); err != nil {
		return err
	}
	trial := c.Fallback
	trial.Participant.Prefix[0] = 1
	if _, err := mesh.New(time.Now(), trial); err != nil {
		return cli.Usagef("the fallback settings: %v", err)
	}
	for _, node := range c.Repository {
		host, port, err := net.SplitHostPort(node)
		if n, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil || n == 0 || host == "" {
			return cli.Usagef("--repo %q: give HOST:PORT, such as 127.0.0.1:7370", node)
		}
	}
	for _, peer := range c.Peers {
		if _, _, ok := hostnet.SplitPeer(peer); !ok {
			return cli.Usagef("--peer %q: give a name or an IPv4 address, with or without :PORT", peer)
		}
	}
	for _, domain := range f.domains {
		if domain > rtps.MaxDomain {
			return cli.Usagef("--domain %d: only domains up to %d have well-known ports", domain, rtps.MaxDomain)
		}
		c.Domains = append(c.Domains, uint32(domain))
	}
	if c.Interface != "" {
		if _, err := net.InterfaceByName(c.Interface); err != nil {
			return cli.Usagef("--interface %q: this host has no such interface; `ip link` lists them", c.Interface)
		}
	}
	return nil
}
