package dp

import (
	"context"
	"math"
	"net"
	"sync/atomic"
	"time"

	grpcpeer "google.golang.org/grpc/peer"
)

// Crowd wraps a node's listener, so that the heartbeats of its streams stay on time while Go collects garbage.
//
// During a collection, each goroutine that allocates must first scan 64 KiB for the collector, however little it
// allocates. Thousands that did so for a heartbeat each would queue for the processors, with the outgoing heartbeats
// behind them, until the collection ended. In a large repository that passes the limit on silence.
// So incoming bytes take turns at that work, and outgoing heartbeats share a goroutine.
func Crowd(inner net.Listener) net.Listener { return &crowd{Listener: inner, began: time.Now()} }

type crowd struct {
	net.Listener
	began    time.Time
	rounds   rounds
	arrivals Turns
	// toll is allocated in each turn. Its goroutine may then allocate a little more at no cost.
	toll *int
}

func (c *crowd) Accept() (net.Conn, error) {
	conn, err := c.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return &Member{Conn: conn, crowd: c}, nil
}

func (c *crowd) now() time.Duration { return time.Since(c.began) }

// Member is a connection that a Crowd has accepted.
type Member struct {
	net.Conn
	crowd *crowd
	// heldUntil is when bytes that had to wait for their turn should have reached their stream.
	heldUntil atomic.Int64
}

// memberAddr carries a Member to its streams, since gRPC passes on nothing of a connection but its addresses.
type memberAddr struct {
	net.Addr
	member *Member
}

// MemberOf takes the context of a server's stream. It returns nil if no Crowd accepted the connection.
func MemberOf(stream context.Context) *Member {
	if p, ok := grpcpeer.FromContext(stream); ok {
		if at, ok := p.LocalAddr.(memberAddr); ok {
			return at.member
		}
	}
	return nil
}

// LocalAddr returns an address that leads MemberOf to the connection.
func (m *Member) LocalAddr() net.Addr { return memberAddr{m.Conn.LocalAddr(), m} }

// quietSpan is how long a connection must have waited for its next bytes to need a turn.
// A busier one has as a rule done its share of a collection, and would queue again for each piece of a message.
const quietSpan = 100 * time.Millisecond

// Read waits for a turn with the bytes that end a quiet spell.
func (m *Member) Read(p []byte) (int, error) {
	c := m.crowd
	asked := c.now()
	n, err := m.Conn.Read(p)
	if came := c.now(); n > 0 && came-asked >= quietSpan {
		m.heldUntil.Store(math.MaxInt64)
		c.arrivals.Take(func() { c.toll = new(int) })
		passed := c.now()
		m.heldUntil.Store(int64(passed + min(passed-came, lastLook)))
	}
	return n, err
}

// holdsBytes reports whether a silence may be this side's doing.
func (m *Member) holdsBytes() bool { return int64(m.crowd.now()) < m.heldUntil.Load() }
