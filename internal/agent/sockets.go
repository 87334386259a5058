package agent

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"
)

// datagram is one that was received, with the loop's handler for its socket.
type datagram struct {
	handle func(from netip.AddrPort, data []byte)
	from   netip.AddrPort
	data   []byte
}

// sockets owns the UDP sockets and their reading goroutines.
type sockets struct {
	// The queues are apart, so that a flood from the network cannot starve local applications.
	local, network chan datagram

	open    map[*socket]struct{}
	readers sync.WaitGroup

	received, receivedBytes atomic.Uint64
	sent, sentBytes, unsent uint64
}

type socket struct {
	owner  *sockets
	conn   *net.UDPConn
	raw    syscall.RawConn
	closed chan struct{}
}

const (
	queueLength = 128
	// socketBuffer absorbs many applications starting at once. The system may grant less.
	socketBuffer = 4 << 20
)

func newSockets() *sockets {
	return &sockets{local: make(chan datagram, queueLength), network: make(chan datagram, queueLength), open: make(map[*socket]struct{})}
}

func (s *sockets) listen(address netip.AddrPort) (*socket, error) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	return s.adopt(conn)
}

func (s *sockets) adopt(conn *net.UDPConn) (*socket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	// With smaller buffers more is lost in a burst, which the protocols repair.
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer)
	k := &socket{owner: s, conn: conn, raw: raw, closed: make(chan struct{})}
	s.open[k] = struct{}{}
	return k, nil
}

func (s *sockets) close() {
	for k := range s.open {
		k.close()
	}
	s.readers.Wait()
}

// serve queues what the socket receives, for the loop to hand to handle.
func (k *socket) serve(queue chan<- datagram, handle func(from netip.AddrPort, data []byte)) {
	k.owner.readers.Go(func() {
		buffer := make([]byte, 1<<16)
		for {
			n, from, err := k.conn.ReadFromUDPAddrPort(buffer)
			if errors.Is(err, net.ErrClosed) {
				return
			}
			if err != nil {
				continue // Windows reports an earlier send's ICMP error here.
			}
			k.owner.received.Add(1)
			k.owner.receivedBytes.Add(uint64(n))
			select {
			case queue <- datagram{handle, netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), bytes.Clone(buffer[:n])}:
			case <-k.closed:
				return
			}
		}
	})
}

// Send is best effort, and counts what the system would not take.
func (k *socket) Send(to netip.AddrPort, data []byte) { _ = k.trySend(to, data) }

func (k *socket) trySend(to netip.AddrPort, data []byte) error {
	if err := k.write(to, data); err != nil {
		k.owner.unsent++
		return err
	}
	k.owner.sent++
	k.owner.sentBytes += uint64(len(data))
	return nil
}

func (k *socket) port() uint16 { return k.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

func (k *socket) close() {
	if k == nil {
		return
	}
	delete(k.owner.open, k)
	close(k.closed)
	_ = k.conn.Close() // nothing is buffered, so nothing can be lost
}
