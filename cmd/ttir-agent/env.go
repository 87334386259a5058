package main

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"time"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/agent"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/nametag"
	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/cli"
)

// envFlags are the flags that env and exec share.
type envFlags struct {
	port       uint16
	observer   bool
	profileDir string
	naming     appenv.Naming
}

func (f *envFlags) register(cmd *cobra.Command) {
	cmd.Flags().Uint16Var(&f.port, "port", agent.DefaultPort, "the agent's UDP port on loopback")
	cmd.Flags().BoolVar(&f.observer, "observer", false, "see every participant and endpoint, as spy tools and 'ros2 topic list' need")
	cmd.Flags().StringVar(&f.profileDir, "profile-dir", "", "where to write the Fast DDS profile (default: the user's cache folder)")
}

// build works out the settings, given the interface that the agent prefers and whether it answered.
func (f *envFlags) build(preferred string, answered bool) (appenv.Settings, error) {
	if f.port == 0 {
		return appenv.Settings{}, cli.Usagef("--port must be between 1 and 65535")
	}
	dir := f.profileDir
	if dir == "" {
		var err error
		if dir, err = cli.CacheDir(); err != nil {
			return appenv.Settings{}, fmt.Errorf("find a folder for the Fast DDS profile: %w; name one with --profile-dir", err)
		}
	}
	return appenv.Build(appenv.Options{
		Port: f.port, Observer: f.observer, Getenv: os.Getenv, WorkDir: ".", ProfileDir: dir,
		Interfaces: appenv.HostInterfaces(), Preferred: preferred, Loopback: appenv.HostLoopback(),
		AgentAbsent: !answered, Resolve: resolver(), Naming: f.naming,
	})
}

// resolver looks up the names of peers. All of them share one second, since an application waits to start.
func resolver() func(name string) netip.Addr {
	deadline := time.Now().Add(time.Second)
	return func(name string) netip.Addr {
		ctx, cancel := context.WithDeadline(context.Background(), deadline)
		defer cancel()
		addresses, err := net.DefaultResolver.LookupNetIP(ctx, "ip4", name)
		if err != nil || len(addresses) == 0 {
			return netip.Addr{}
		}
		return addresses[0].Unmap()
	}
}

// consult asks the agent, builds the settings and prints their notes. It reports whether the agent answered.
func (f *envFlags) consult(cmd *cobra.Command) (settings appenv.Settings, answered bool, err error) {
	preferred, answered := appenv.Probe(f.port)
	settings, err = f.build(preferred, answered)
	for _, note := range settings.Notes {
		fmt.Fprintln(cmd.ErrOrStderr(), "ttir-agent: note:", note)
	}
	return settings, answered, err
}

func newEnv() *cobra.Command {
	var flags envFlags
	cmd := &cobra.Command{
		Use:   "env",
		Short: "Print the settings that make applications use the agent",
		Long: `Print export lines for Cyclone DDS and Fast DDS. What CYCLONEDDS_URI and the
Fast DDS profile already hold is kept; conflicts are reported on standard error.`,
		Example: `  eval "$(ttir-agent env)"`,
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			settings, _, err := flags.consult(cmd)
			if err != nil {
				return err
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), settings.Exports())
			return err
		},
	}
	flags.register(cmd)
	return cmd
}

func newExec() *cobra.Command {
	var flags envFlags
	cmd := &cobra.Command{
		Use:   "exec [flags] -- COMMAND [ARGUMENT...]",
		Short: "Run an application with those settings",
		Example: `  ttir-agent exec -- ddsperf pong
  ttir-agent exec --app-name bow-radar -- ./radar
  ttir-agent exec --observer -- cyclonedds ls`,
		Args: cobra.MinimumNArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if given := flags.naming.Given; given != "" || cmd.Flags().Changed("app-name") {
				if err := appname.CheckGiven(given); err != nil {
					return cli.Usagef("--app-name %q: %v", given, err)
				}
				flags.naming.Tag = nametag.New(given).Lease
			}
			flags.naming.Command = appname.ProgramOf(args)
			path, err := exec.LookPath(args[0])
			if err != nil {
				return fmt.Errorf("cannot run the application: %w", err)
			}
			settings, answered, err := flags.consult(cmd)
			if err != nil {
				return err
			}
			if !answered && !settings.Client {
				fmt.Fprintf(cmd.ErrOrStderr(), "ttir-agent: warning: no agent answers on %s:%d; the application will discover nothing until you start one with `ttir-agent run`\n",
					appenv.AgentAddr, flags.port)
			}
			return replaceProcess(path, args, settings.Apply(os.Environ()))
		},
	}
	flags.register(cmd)
	cmd.Flags().StringVar(&flags.naming.Given, "app-name", "", "the `name` by which operators see and drain it (default: its ROS 2 node's, its own or its program's)")
	cmd.Flags().SetInterspersed(false)
	return cmd
}
