// Package thin sets up TCP for a thin stream, which has few and small messages that are all urgent.
//
// Such a stream has too little in flight for TCP to notice a loss by what follows it. By default each repair then
// waits 200 ms, and twice as long for each further loss, so a link that loses a few packets in a row looks dead.
package thin

import (
	"context"
	"net"
	"syscall"
	"time"
)

// redialWait is how long a connection attempt has to itself. TCP repeats a lost first packet only after a second.
const redialWait = 250 * time.Millisecond

// mostAttempts are under way at once.
const mostAttempts = 4

// Dial opens a thin stream. While it has no answer it makes further attempts, and the first outcome of any counts.
func Dial(ctx context.Context, address string) (net.Conn, error) {
	dialer := net.Dialer{Control: func(_, _ string, socket syscall.RawConn) error { return socket.Control(hasten) }}
	return first(ctx, func(ctx context.Context) (net.Conn, error) { return dialer.DialContext(ctx, "tcp", address) })
}

func first(ctx context.Context, dial func(context.Context) (net.Conn, error)) (net.Conn, error) {
	type outcome struct {
		conn net.Conn
		err  error
	}
	outcomes, decided := make(chan outcome), make(chan struct{})
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer close(decided)
	attempt := func() {
		conn, err := dial(ctx)
		select {
		case outcomes <- outcome{conn, err}:
		case <-decided:
			if err == nil {
				_ = conn.Close()
			}
		}
	}
	for attempts := 1; ; attempts++ {
		go attempt()
		var again <-chan time.Time
		if attempts < mostAttempts {
			again = time.After(redialWait)
		}
		select {
		case o := <-outcomes:
			return o.conn, o.err
		case <-again:
		}
	}
}

// Listener makes thin streams of the TCP connections that inner accepts.
func Listener(inner net.Listener) net.Listener { return listener{inner} }

type listener struct{ net.Listener }

func (l listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok {
		if socket, err := tcp.SyscallConn(); err == nil {
			_ = socket.Control(hasten) // A connection that has failed says so when it is used.
		}
	}
	return conn, err
}
