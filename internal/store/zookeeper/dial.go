package zookeeper

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"syscall"
	"time"
)

const (
	lookupTimeout = 3 * time.Second
	// lookupGrace is how long a slow name may hold up those that have resolved.
	lookupGrace = 30 * time.Millisecond
)

type lookupFunc func(ctx context.Context, host string) ([]string, error)

// candidate is one address of a configured server, or the failure to find any.
type candidate struct {
	server, address string
	err             error
}

// dialer finds a server for a session, and carries the session from one connection to the next.
type dialer struct {
	*Store
	session session
	// last is the address that served last. It failed since, so it is tried last.
	last string
}

// dial tries each address of each server once, resolving the names afresh.
func (d *dialer) dial(ctx context.Context) (*greeted, error) {
	lookups, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	resolved := make(chan []candidate, len(d.servers))
	for _, server := range d.servers {
		go func() { resolved <- d.resolve(lookups, server) }()
	}
	var failures []string
	for pending := len(d.servers); pending > 0; {
		candidates := <-resolved
		pending--
		for grace := time.After(lookupGrace); pending > 0 && grace != nil; {
			select {
			case more := <-resolved:
				candidates = append(candidates, more...)
				pending--
			case <-grace:
				grace = nil
			}
		}
		for _, c := range d.ranked(ctx, candidates) {
			if c.err == nil {
				var conn *greeted
				conn, c.err = d.connect(ctx, c)
				if c.err == nil {
					d.last = c.address
					conn.bePatient(func(ctx context.Context, on net.Conn) verdict { return d.judge(ctx, on, c, candidates) })
					return conn, nil
				}
			}
			failures = append(failures, c.server+" "+d.explain(c.err))
		}
	}
	slices.Sort(failures)
	return nil, fmt.Errorf("cannot reach ZooKeeper: %s", strings.Join(slices.Compact(failures), "; "))
}

func (d *dialer) resolve(ctx context.Context, server string) []candidate {
	host, port, _ := net.SplitHostPort(server)
	ips, err := d.lookup(ctx, host)
	if err != nil {
		return []candidate{{server: server, err: &net.DNSError{Name: host, Err: err.Error()}}}
	}
	candidates := make([]candidate, len(ips))
	for i, ip := range ips {
		candidates[i] = candidate{server: server, address: net.JoinHostPort(ip, port)}
	}
	return candidates
}

func (d *dialer) connect(ctx context.Context, c candidate) (*greeted, error) {
	// A dead server must leave time to save the session on another. With no
	// session to save, a slow one, such as a JVM's first TLS handshake, may take longer.
	limit := d.config.SessionTimeout / 2
	if d.session.id == 0 {
		limit = d.config.SessionTimeout
	}
	attempt, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	conn, keep, err := d.open(attempt, c)
	if err != nil {
		return nil, err
	}
	g, err := greet(conn, d.session, d.config.SessionTimeout)
	if !keep() {
		return nil, attempt.Err()
	}
	if err != nil {
		conn.Close()
		if errors.Is(err, errExpired) && d.session.id != 0 {
			d.config.Log.Warn().Msg("the ZooKeeper session expired; opening another")
			d.session = session{}
			return d.connect(ctx, c)
		}
		return nil, err
	}
	if secure, ok := conn.(*tls.Conn); ok {
		d.certificate.Store(secure.ConnectionState().PeerCertificates[0])
	}
	d.session, g.server = g.session, c
	return g, nil
}

// open returns a connection that closes when ctx ends, unless keep is called first and returns true.
func (s *Store) open(ctx context.Context, c candidate) (conn net.Conn, keep func() bool, err error) {
	raw, err := new(net.Dialer).DialContext(ctx, "tcp", c.address)
	if err != nil {
		return nil, nil, err
	}
	keep = context.AfterFunc(ctx, func() { raw.Close() })
	if s.config.TLS == nil {
		return raw, keep, nil
	}
	config := s.config.TLS().Clone()
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(c.server)
	}
	return tls.Client(raw, config), keep, nil
}

// explain words a failure to connect, with what to check. The wording is stable
// from one attempt to the next, so that an outage is reported once.
func (d *dialer) explain(err error) string {
	if _, ok := errors.AsType[*net.DNSError](err); ok {
		return "does not resolve (check the name in --zookeeper, and DNS)"
	}
	if bad, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Sprintf("is not trusted: %v (check the CA, and the names in its certificate)", bad.Err)
	}
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		return "refuses connections (start ZooKeeper there, or correct --zookeeper)"
	case errors.Is(err, context.DeadlineExceeded), errors.Is(err, os.ErrDeadlineExceeded):
		return "does not answer (check the host, the network and any firewall)"
	case errors.Is(err, errNotZooKeeper):
		return "does not speak ZooKeeper's protocol (check the port, and whether it needs TLS)"
	case errors.Is(err, io.EOF), errors.Is(err, syscall.ECONNRESET), errors.Is(err, syscall.EPIPE):
		return "hangs up (check that a majority of the servers runs, and that both sides agree on TLS)"
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	return fmt.Sprintf("fails with %q (check the network and the TLS settings)", err.Error())
}
