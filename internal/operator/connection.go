package operator

import (
	"net"
	"net/url"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/security"
)

const defaultAddress = "127.0.0.1:7380"

type connectionFlags struct {
	servers   []string
	tokenFile string
	tls       security.TLSFiles
}

func (f *connectionFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringSliceVar(&f.servers, "server", []string{"http://" + defaultAddress}, "any nodes, as `URL[,URL]`; the first that can answer is used")
	flags.StringVar(&f.tokenFile, "token-file", "", "`file` with an admin or read-only token")
	flags.StringVar(&f.tls.CA, "tls-ca", "", "`file` with the CA that signed the nodes' certificates")
	flags.StringVar(&f.tls.Cert, "tls-cert", "", "`file` with a client certificate, for nodes that ask for one")
	flags.StringVar(&f.tls.Key, "tls-key", "", "`file` with the key of --tls-cert")
}

func (f *connectionFlags) client(cmd *cobra.Command, o output) (*rest.Client, error) {
	log := *zerolog.Ctx(cmd.Context())
	secure, err := f.tls.Load(log)
	var token func() string
	if err == nil && f.tokenFile != "" {
		token, err = security.Token("token-file", f.tokenFile, log)
	}
	if err != nil {
		return nil, cli.Exit(cli.ExitUsage, err)
	}
	if !cmd.Flags().Changed("server") {
		f.servers = []string{defaultAddress} // The scheme then follows --tls-ca.
	}
	client, err := rest.NewClient(f.servers, secure.Client(), token)
	if err != nil {
		return nil, cli.Usagef("--server: %w", err)
	}
	for _, server := range client.Servers() {
		u, _ := url.Parse(server)
		if token != nil && u.Scheme == "http" && !net.ParseIP(u.Hostname()).IsLoopback() && !strings.EqualFold(u.Hostname(), "localhost") {
			o.warn("the token goes to %s in plain text", server)
		}
	}
	return client, nil
}
