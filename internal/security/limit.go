package security

import (
	"errors"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"
)

const (
	// spareConnections are accepted past the limit for spareLife, only to be told why
	// they are refused. Further ones are closed unread.
	spareConnections = 64
	spareLife        = 2 * time.Second
	// maxBuckets bounds the hosts whose rate is followed.
	maxBuckets = 10000
)

// ErrLimit means that a caller is past a limit, and may try again later.
var ErrLimit = errors.New("over the node's limit")

// Limiter bounds the connections of one listener, and each host's rate of requests.
type Limiter struct {
	connections, perSecond int
	open                   atomic.Int64

	mu      sync.Mutex
	buckets map[string]*rate.Limiter
}

// NewLimiter allows so many connections, and each host perSecond requests, in bursts of twice that.
func NewLimiter(connections, perSecond int) *Limiter {
	return &Limiter{connections: connections, perSecond: perSecond, buckets: map[string]*rate.Limiter{}}
}

// Admit counts a request, given the remote address of its connection.
func (l *Limiter) Admit(from net.Addr) error {
	if _, spare := from.(spareAddr); spare {
		return fmt.Errorf("%w of %d connections on this port; use another node, or raise --max-connections", ErrLimit, l.connections)
	}
	host, _, _ := net.SplitHostPort(from.String())
	l.mu.Lock()
	defer l.mu.Unlock()
	bucket := l.buckets[host]
	if bucket == nil {
		if len(l.buckets) >= maxBuckets {
			clear(l.buckets)
		}
		bucket = rate.NewLimiter(rate.Limit(l.perSecond), 2*l.perSecond)
		l.buckets[host] = bucket
	}
	if !bucket.Allow() {
		return fmt.Errorf("%w of %d requests a second from one host; slow down, or raise --max-rate", ErrLimit, l.perSecond)
	}
	return nil
}

// Listener counts the connections of inner.
func (l *Limiter) Listener(inner net.Listener) net.Listener { return limitedListener{inner, l} }

type limitedListener struct {
	net.Listener
	limiter *Limiter
}

func (l limitedListener) Accept() (net.Conn, error) {
	for {
		inner, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		over := int(l.limiter.open.Add(1)) - l.limiter.connections
		conn := &countedConn{Conn: inner, spare: over > 0, release: sync.OnceFunc(func() { l.limiter.open.Add(-1) })}
		if over > spareConnections {
			_ = conn.Close()
			continue
		}
		if conn.spare {
			time.AfterFunc(spareLife, func() { _ = conn.Close() })
		}
		return conn, nil
	}
}

type countedConn struct {
	net.Conn
	spare   bool
	release func()
}

// spareAddr marks a connection past the limit. The address is all that gRPC and
// net/http both pass on from a connection to its requests.
type spareAddr struct{ net.Addr }

func (c *countedConn) RemoteAddr() net.Addr {
	if c.spare {
		return spareAddr{c.Conn.RemoteAddr()}
	}
	return c.Conn.RemoteAddr()
}

func (c *countedConn) Close() error {
	c.release()
	return c.Conn.Close()
}

// CloseWrite lets net/http deliver the refusal of a body that it has not read.
func (c *countedConn) CloseWrite() error {
	if tcp, ok := c.Conn.(*net.TCPConn); ok {
		return tcp.CloseWrite()
	}
	return nil
}
