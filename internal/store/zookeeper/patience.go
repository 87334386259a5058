package zookeeper

import (
	"context"
	"errors"
	"net"
	"os"
	"sync/atomic"
	"time"
)

// patientSessions is how many session timeouts a server that is there may take over a reply.
const patientSessions = 4

// patient is a connection that waits for a slow server, though not for one that is gone.
//
// A zk.Conn gives up after two thirds of the session timeout without a reply. But a server answers
// a session in order, so one slow write to its disk holds up the pings behind it, while they
// still keep the session alive. Giving up then would end a term that nobody else can take.
type patient struct {
	net.Conn
	session time.Duration
	// worthWaiting reports whether to stay with this server.
	worthWaiting func(context.Context, net.Conn) bool
	silence      *silence
}

// silence says why a silent connection was given up, if it was.
type silence struct {
	// slow is set if the server's host still took what was sent, and cutOff if it did not.
	slow, cutOff atomic.Bool
}

func (p *patient) limit() time.Duration { return patientSessions * p.session }

// SetReadDeadline is ignored: Read has its own.
func (p *patient) SetReadDeadline(time.Time) error { return nil }

func (p *patient) SetWriteDeadline(t time.Time) error {
	if !t.IsZero() {
		t = time.Now().Add(p.limit())
	}
	return p.Conn.SetWriteDeadline(t)
}

// Read asks after the server once half the session has passed in silence, which is well over the
// period of pings. One that is gone is given up after two thirds, in time to save the session on another.
func (p *patient) Read(b []byte) (int, error) {
	began := time.Now()
	for wait, last := p.session/2, false; ; {
		if err := p.Conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
			return 0, err
		}
		n, err := p.Conn.Read(b)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if last {
			there := acknowledged(p.Conn)
			p.silence.slow.Store(there)
			p.silence.cutOff.Store(!there)
			return n, err
		}
		ctx, cancel := context.WithTimeout(context.Background(), p.session/6)
		if time.Since(began) >= p.limit() || !p.worthWaiting(ctx, p.Conn) {
			// This process may have been the slow one, so it looks once more.
			wait, last = p.session/100, true
		}
		cancel()
	}
}

// worthWaiting reports whether to stay with a silent server: if it says that it serves, or if its host
// is there and no other server says so either. Then all are slow, or this process is.
func (d *dialer) worthWaiting(ctx context.Context, conn net.Conn, own candidate, all []candidate) bool {
	serving := make(chan string, len(all))
	for _, c := range all {
		go func() {
			if c.err != nil || d.mode(ctx, c) == "" {
				c.address = ""
			}
			serving <- c.address
		}()
	}
	better := false
	for range all {
		address := <-serving
		if address == own.address {
			return true
		}
		better = better || address != ""
	}
	return !better && acknowledged(conn)
}
