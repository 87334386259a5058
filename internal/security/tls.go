package security

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/thin"
)

// TLSFiles names PEM files, as given by the flags --tls-ca, --tls-cert and --tls-key.
type TLSFiles struct {
	// FlagPrefix comes before "tls" in the names of the flags.
	FlagPrefix    string
	CA, Cert, Key string
}

// TLS is a certificate, the CAs to trust, or both. A nil *TLS stands for plain text.
type TLS struct {
	// roots is nil to trust the system's CAs.
	roots       *reloading[*x509.CertPool]
	certificate *reloading[*tls.Certificate]
}

// Load reads the files. With none it returns nil.
func (f TLSFiles) Load(log zerolog.Logger) (*TLS, error) {
	ca, cert, key := source{f.FlagPrefix + "tls-ca", f.CA}, source{f.FlagPrefix + "tls-cert", f.Cert}, source{f.FlagPrefix + "tls-key", f.Key}
	if (f.Cert == "") != (f.Key == "") {
		return nil, fmt.Errorf("--%s and --%s go together", cert.flag, key.flag)
	}
	if f.CA == "" && f.Cert == "" {
		return nil, nil
	}
	t := &TLS{}
	var err error
	if f.CA != "" {
		t.roots, err = newReloading(log, func(contents [][]byte) (*x509.CertPool, error) {
			pool := x509.NewCertPool()
			if !pool.AppendCertsFromPEM(contents[0]) {
				return nil, fmt.Errorf("%s holds no certificate in PEM", ca)
			}
			return pool, nil
		}, ca)
	}
	if f.Cert != "" && err == nil {
		t.certificate, err = newReloading(log, func(contents [][]byte) (*tls.Certificate, error) {
			pair, err := tls.X509KeyPair(contents[0], contents[1])
			if err != nil {
				return nil, fmt.Errorf("%s with %s: %w", cert, key, err)
			}
			if time.Now().After(pair.Leaf.NotAfter) {
				log.Warn().Time("expired", pair.Leaf.NotAfter).Msgf(`%s has expired; "ttir credentials --renew" makes a new one`, cert)
			}
			return &pair, nil
		}, cert, key)
	}
	if err != nil {
		return nil, err
	}
	return t, nil
}

// Leaf returns the certificate in force, or nil if there is none.
func (t *TLS) Leaf() *x509.Certificate {
	if t == nil || t.certificate == nil {
		return nil
	}
	return t.certificate.get().Leaf
}

// Client returns a client's settings, or nil for plain text. Its certificate follows
// the files, but its CAs are those of this moment: Dial follows both.
func (t *TLS) Client() *tls.Config {
	if t == nil {
		return nil
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if t.roots != nil {
		config.RootCAs = t.roots.get()
	}
	if t.certificate != nil {
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return t.certificate.get(), nil }
	}
	return config
}

// Dial connects to a node's gRPC address with the files as they are now. The
// connection is already encrypted, unless t is nil, so gRPC must add no TLS of its own.
func (t *TLS) Dial(ctx context.Context, address string) (net.Conn, error) {
	conn, err := thin.Dial(ctx, address)
	if t == nil || err != nil {
		return conn, err
	}
	config := t.Client()
	config.NextProtos = []string{"h2"}
	config.ServerName, _, _ = net.SplitHostPort(address) // It was dialled.
	secured := tls.Client(conn, config)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return secured, nil
}

// Server returns the settings of a server that speaks one ALPN protocol. It needs a
// certificate, and CAs too if clients must show theirs.
func (t *TLS) Server(protocol string, requireClients bool) *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
			config := &tls.Config{
				MinVersion: tls.VersionTLS12, NextProtos: []string{protocol}, Certificates: []tls.Certificate{*t.certificate.get()},
				// A resumed session would outlive a change of certificate.
				SessionTicketsDisabled: true,
			}
			if requireClients {
				config.ClientAuth, config.ClientCAs = tls.RequireAndVerifyClientCert, t.roots.get()
			}
			return config, nil
		},
	}
}

// VerifySelf checks the certificate as a client with the same CAs would, on reaching it at host.
func (t *TLS) VerifySelf(host string) error {
	pair := t.certificate.get()
	options := x509.VerifyOptions{DNSName: host, Roots: t.Client().RootCAs, Intermediates: x509.NewCertPool()}
	for _, der := range pair.Certificate[1:] {
		intermediate, err := x509.ParseCertificate(der)
		if err != nil {
			return err
		}
		options.Intermediates.AddCert(intermediate)
	}
	_, err := pair.Leaf.Verify(options)
	return err
}
