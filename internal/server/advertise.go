package server

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/ttir-dds/ttir/internal/cli"
)

const probeTimeout = 3 * time.Second

// defaultAdvertise is --listen as it was written, with the port that was bound.
func defaultAdvertise(listen string, bound net.Addr) string {
	host, _, _ := net.SplitHostPort(listen)
	_, port, _ := net.SplitHostPort(bound.String())
	return net.JoinHostPort(host, port)
}

// defaultName is the node's address, with the host's name in place of a wildcard.
func defaultName(address string) string {
	host, port, _ := net.SplitHostPort(address)
	if name, err := os.Hostname(); err == nil && isWildcard(host) {
		return net.JoinHostPort(name, port)
	}
	return address
}

func isWildcard(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return host == "" || ip.IsUnspecified()
}

// checkAdvertise proves that address leads to listener, which must not be in use yet.
// A node that led under a wrong address would leave the others with nobody to follow.
// Of a trusted address it checks only the form.
func checkAdvertise(ctx context.Context, address string, listener *net.TCPListener, trusted bool) error {
	host, port, err := net.SplitHostPort(address)
	if n, bad := strconv.ParseUint(port, 10, 16); err != nil || bad != nil || n == 0 {
		return cli.Usagef("--advertise %q: give HOST:PORT, with a port from 1 to 65535", address)
	}
	if isWildcard(host) {
		return cli.Usagef("other nodes cannot reach this one at %s, which names no host: give --advertise HOST:%s", address, port)
	}
	if trusted {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	if _, err := net.DefaultResolver.LookupHost(ctx, host); err != nil {
		return fmt.Errorf("--advertise %s does not resolve: %w; correct the name, or give an IP address", address, err)
	}
	if err := probe(ctx, address, listener); err != nil {
		return fmt.Errorf("--advertise %s does not lead back to this node, which listens on %s: %w; give the address at which other nodes reach --listen, and --trust-advertise if it works only from other hosts",
			address, listener.Addr(), err)
	}
	return nil
}

// probe greets every caller of the listener with a nonce, and calls address to hear it.
// It sends nothing to whoever else may be there. Agents that call meanwhile try again.
func probe(ctx context.Context, address string, listener *net.TCPListener) (err error) {
	nonce := rand.Text()
	var greeter sync.WaitGroup
	greeter.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			_, _ = io.WriteString(conn, nonce)
			_ = conn.Close()
		}
	})
	defer func() {
		err = errors.Join(err, listener.SetDeadline(time.Now()))
		greeter.Wait()
		err = errors.Join(err, listener.SetDeadline(time.Time{}))
	}()

	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { _ = conn.Close() })()
	heard := make([]byte, len(nonce))
	if _, err := io.ReadFull(conn, heard); err != nil || string(heard) != nonce {
		return errors.New("something else answers there")
	}
	return nil
}
