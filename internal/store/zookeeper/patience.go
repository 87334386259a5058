package zookeeper

import (
	"context"
	"errors"
	"net"
	"os"
	"slices"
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
	// judge says whether to stay with this server.
	judge   func(context.Context, net.Conn) verdict
	silence *silence
}

// verdict is what to do about a silent server.
type verdict uint8

const (
	stay verdict = iota
	moveOn
	// isolated is moveOn when no other server is there, so that they may well have another leader.
	isolated
)

// silence says why a silent connection was given up, if it was.
type silence struct {
	// cutOff is set if the server's host took nothing or all others were absent, and slow otherwise.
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
	for wait, last := p.session/2, stay; ; {
		if err := p.Conn.SetReadDeadline(time.Now().Add(wait)); err != nil {
			return 0, err
		}
		n, err := p.Conn.Read(b)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if last != stay {
			there := last != isolated && acknowledged(p.Conn)
			p.silence.slow.Store(there)
			p.silence.cutOff.Store(!there)
			return n, err
		}
		ctx, cancel := context.WithTimeout(context.Background(), p.session/6)
		last = moveOn
		if time.Since(began) < p.limit() {
			last = p.judge(ctx, p.Conn)
		}
		cancel()
		if last != stay {
			wait = p.session / 100 // This process may have been the slow one, so it looks once more.
		}
	}
}

// judge stays with a silent server if it says that it serves, or if it and another
// are there and no other says so either. Then all are slow, or this process is.
func (d *dialer) judge(ctx context.Context, conn net.Conn, own candidate, all []candidate) verdict {
	knocking, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	var others []*knock
	serving := make(chan string, len(all))
	for _, c := range all {
		if c.address != own.address {
			others = append(others, knockAt(knocking, c))
		}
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
			return stay
		}
		better = better || address != ""
	}
	switch {
	case better || !acknowledged(conn):
		return moveOn
	case len(others) > 0 && !slices.ContainsFunc(others, func(k *knock) bool { return !k.absent() }):
		return isolated
	}
	return stay
}
