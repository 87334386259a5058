package main

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/agent"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/security"
)

type credentialFlags struct {
	insecure  bool
	tokenFile string
	// repository is TLS toward the nodes, and http that of the agent's own HTTP port.
	repository, http security.TLSFiles
	httpTokenFile    string
}

func (f *credentialFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.insecure, "insecure", false, "allow plain text and missing credentials on addresses other than loopback")
	flags.StringVar(&f.tokenFile, "token-file", "", "`file` with the agent token for the repository")
	flags.StringVar(&f.repository.CA, "tls-ca", "", "`file` with the CA that signed the nodes' certificates; turns TLS on")
	flags.StringVar(&f.repository.Cert, "tls-cert", "", "`file` with a client certificate, for nodes that ask for one")
	flags.StringVar(&f.repository.Key, "tls-key", "", "`file` with that certificate's key")
	flags.StringVar(&f.httpTokenFile, "http-token-file", "", "`file` with the token that status and metrics need (default: --token-file, unless --http is loopback)")
	flags.StringVar(&f.http.Cert, "http-tls-cert", "", "`file` with a certificate for --http; turns HTTPS on")
	flags.StringVar(&f.http.Key, "http-tls-key", "", "`file` with that certificate's key")
	f.http.FlagPrefix = "http-"
}

// connect sets up the credentials for the repository.
func (f *credentialFlags) connect(c *agent.Config, log zerolog.Logger) error {
	for _, node := range c.Repository {
		if !isLoopback(node) && !f.insecure && (f.tokenFile == "" || f.repository.CA == "") {
			return cli.Usagef("--repo %s is reached over the network: give --token-file and --tls-ca, or accept the risk with --insecure", node)
		}
	}
	var err error
	if f.tokenFile != "" {
		if c.Token, err = security.Token("token-file", f.tokenFile, log); err != nil {
			return err
		}
	}
	transport, err := f.repository.Load(log)
	c.Dial = transport.Dial
	return err
}

// listen opens the HTTP port with its credentials.
func (f *credentialFlags) listen(c *agent.Config, address string, log zerolog.Logger) error {
	tokenFile := f.httpTokenFile
	if tokenFile == "" && !isLoopback(address) {
		tokenFile = f.tokenFile
	}
	certificate, err := f.http.Load(log)
	if err != nil {
		return err
	}
	if tokenFile != "" {
		guard, err := security.NewGuard(map[security.Role]string{security.RoleAgent: tokenFile}, log)
		if err != nil {
			return fmt.Errorf("the token for --http: %w", err)
		}
		c.Authorize = func(r *http.Request) error {
			_, err := guard.Check(security.Bearer(r.Header.Get("Authorization")), security.RoleAgent)
			return err
		}
	}
	protected := tokenFile != "" && certificate != nil
	if c.HTTP, err = cli.Listen("http", address, f.insecure || protected, "--http-token-file --http-tls-cert --http-tls-key"); err != nil {
		return err
	}
	if certificate != nil {
		c.HTTP = tls.NewListener(c.HTTP, certificate.Server("http/1.1", false))
	}
	return nil
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	ip, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && ip.IsLoopback()
}
