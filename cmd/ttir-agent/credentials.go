package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/agent"
	"github.com/ttir-dds/ttir/internal/cli"
)

type credentialFlags struct {
	insecure         bool
	tokenFile, tlsCA string
}

func (f *credentialFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.BoolVar(&f.insecure, "insecure", false, "allow plain text and missing credentials on addresses other than loopback")
	flags.StringVar(&f.tokenFile, "token-file", "", "`file` with the agent token")
	flags.StringVar(&f.tlsCA, "tls-ca", "", "`file` with the CA that signed the nodes' certificates; turns TLS on")
}

func (f *credentialFlags) apply(_ context.Context, c *agent.Config) error {
	for _, node := range c.Repository {
		if !isLoopback(node) && !f.insecure && (f.tokenFile == "" || f.tlsCA == "") {
			return cli.Usagef("--repo %s is reached over the network: give --token-file and --tls-ca, or accept the risk with --insecure", node)
		}
	}
	if f.tokenFile != "" {
		content, err := os.ReadFile(f.tokenFile)
		if err != nil {
			return fmt.Errorf("--token-file: %w", err)
		}
		c.Token = func() string { return strings.TrimSpace(string(content)) }
	}
	if f.tlsCA != "" {
		content, err := os.ReadFile(f.tlsCA)
		if err != nil {
			return fmt.Errorf("--tls-ca: %w", err)
		}
		c.TLS = &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
		if !c.TLS.RootCAs.AppendCertsFromPEM(content) {
			return fmt.Errorf("--tls-ca: %s holds no certificate in PEM", f.tlsCA)
		}
	}
	return nil
}
