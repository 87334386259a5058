package zookeeper

import (
	"context"
	"net"
	"sync/atomic"
	"syscall"
)

// knock finds out whether a server is there, however slow it is, since its host's kernel takes the connection.
type knock struct {
	socket atomic.Pointer[syscall.RawConn]
	failed atomic.Bool
}

// knockAt tries until ctx ends.
func knockAt(ctx context.Context, c candidate) *knock {
	k := new(knock)
	if c.err != nil {
		k.failed.Store(true)
		return k
	}
	dialer := net.Dialer{Control: func(_, _ string, raw syscall.RawConn) error {
		k.socket.Store(&raw)
		return nil
	}}
	go func() {
		conn, err := dialer.DialContext(ctx, "tcp", c.address)
		k.failed.Store(err != nil)
		if err == nil {
			conn.Close()
		}
	}()
	return k
}

// absent asks the kernel, since this process may have been too slow to see an answer.
func (k *knock) absent() bool {
	raw := k.socket.Load()
	return k.failed.Load() || raw != nil && unanswered(*raw)
}
