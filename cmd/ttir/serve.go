package main

import (
	"errors"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ttir-dds/ttir/internal/agent"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/store/zookeeper"
)

const defaultDataDir = "ttir-data"

func newServe() *cobra.Command {
	var config server.Config
	var inside agent.Config
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run a node of the repository",
		Long: `Run a node of the repository. Alone, it uses the embedded store in --data-dir.
With --zookeeper, the nodes that share that store form a cluster and elect a leader.
With --discovery-server it also takes the place of a Fast DDS Discovery Server.`,
		Example: `  ttir serve --data-dir /var/lib/ttir
  ttir serve --data-dir /var/lib/ttir --discovery-server 0.0.0.0:11811
  ttir serve --zookeeper zk1:2181,zk2:2181,zk3:2181 --listen 0.0.0.0:7370 --advertise node1:7370 --insecure`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			config.Log = *zerolog.Ctx(cmd.Context())
			if _, err := inside.Clients.Resolve(); err != nil {
				return err
			}
			if cmd.Flags().Changed("discovery-server-bridge") && !inside.Clients.Enabled() {
				return cli.Usagef("--discovery-server-bridge needs --discovery-server")
			}
			cli.CoalesceTimers()
			cli.TightenCollector()
			s, err := server.Open(cmd.Context(), config)
			if err != nil {
				return err
			}
			if inside.Clients.Enabled() {
				inside.Clients.Shared = config.ZooKeeper.Address != ""
				dataDir := config.DataDir
				if inside.Clients.Shared && dataDir == defaultDataDir {
					dataDir = "" // A node on ZooKeeper writes nothing in its working folder.
				}
				return errors.Join(serveClients(cmd.Context(), s, inside, dataDir), s.Close())
			}
			go cli.Supervise(cmd.Context(), s.AwaitTurn)
			return errors.Join(s.Run(cmd.Context()), s.Close())
		},
	}
	f := cmd.Flags()
	addNodeFlags(f, &config)
	f.StringVar(&config.Name, "name", "", "the node's `name`, unique in the cluster (default: the advertised address)")
	f.StringVar(&config.Advertise, "advertise", "", "`HOST:PORT` at which other nodes reach this one (default: --listen)")
	f.BoolVar(&config.TrustAdvertise, "trust-advertise", false, "do not call --advertise at start, for an address that works only from other hosts")
	f.StringVar(&config.DataDir, "data-dir", defaultDataDir, "`folder` of the embedded store, used unless --zookeeper is given")
	f.StringVar(&config.ZooKeeper.Address, "zookeeper", "", "ZooKeeper servers, as `HOST:PORT,HOST:PORT[/chroot]`")
	f.DurationVar(&config.ZooKeeper.SessionTimeout, "zookeeper-timeout", zookeeper.DefaultSessionTimeout, "ZooKeeper session timeout: how long a dead leader goes unreplaced")
	f.StringVar(&config.ZooKeeper.Cluster, "cluster", zookeeper.DefaultCluster, "the cluster's `name`; a ZooKeeper store with another is refused")
	f.BoolVar(&config.Insecure, "insecure", false, "allow plain text and missing credentials on addresses other than loopback")
	inside.Clients.AddFlags(f)
	f.BoolVar(&inside.Bridge, "discovery-server-bridge", true, "let those clients also meet stock applications, for which the node speaks SDP on the network")
	addCredentialFlags(f, &config.Credentials)
	return cmd
}

func addCredentialFlags(f *pflag.FlagSet, c *server.Credentials) {
	f.StringVar(&c.AdminTokens, "admin-token-file", "", "`file` with the tokens that may read and change everything over REST")
	f.StringVar(&c.ReadTokens, "read-token-file", "", "`file` with the tokens that may only read over REST")
	f.StringVar(&c.AgentTokens, "agent-token-file", "", "`file` with the agents' tokens")
	f.StringVar(&c.NodeTokens, "node-token-file", "", "`file` with the tokens that nodes show each other (default: --admin-token-file)")
	f.StringVar(&c.TLS.Cert, "tls-cert", "", "`file` with the node's certificate; turns TLS on for both ports")
	f.StringVar(&c.TLS.Key, "tls-key", "", "`file` with the key of --tls-cert")
	f.StringVar(&c.TLS.CA, "tls-ca", "", "`file` with the CA of other nodes and of clients (default: the system's CAs)")
	f.BoolVar(&c.ClientAuth, "tls-client-auth", false, "require a certificate signed by --tls-ca of every caller")
	f.StringVar(&c.ZooKeeperAuth, "zookeeper-auth-file", "", "`file` with USER:PASSWORD; only that user may then use the znodes")
	f.StringVar(&c.ZooKeeperTLS.CA, "zookeeper-tls-ca", "", "`file` with the CA of the ZooKeeper servers; turns TLS on toward them")
	f.StringVar(&c.ZooKeeperTLS.Cert, "zookeeper-tls-cert", "", "`file` with a client certificate for ZooKeeper")
	f.StringVar(&c.ZooKeeperTLS.Key, "zookeeper-tls-key", "", "`file` with the key of --zookeeper-tls-cert")
}

// addNodeFlags adds the flags that serve and dev share.
func addNodeFlags(f *pflag.FlagSet, config *server.Config) {
	f.StringVar(&config.Listen, "listen", "127.0.0.1:7370", "`HOST:PORT` for gRPC, from agents and other nodes")
	f.StringVar(&config.HTTP, "http", "127.0.0.1:7380", "`HOST:PORT` for REST, the console and metrics")
	f.DurationVar(&config.Grace, "grace", repo.DefaultGrace, "how long a silent agent's participants stay, unless other agents adopt them")
	f.IntVar(&config.MaxConnections, "max-connections", server.DefaultMaxConnections, "open connections allowed on each port")
	f.IntVar(&config.MaxRate, "max-rate", server.DefaultMaxRate, "requests and new streams allowed each second from one host")
}
