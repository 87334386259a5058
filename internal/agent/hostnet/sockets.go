package hostnet

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Datagram is one that was received, with the loop's handler for its socket.
type Datagram struct {
	handle func(from netip.AddrPort, data []byte)
	from   netip.AddrPort
	data   []byte
}

// Handle passes the datagram to its socket's handler.
func (d Datagram) Handle() { d.handle(d.from, d.data) }

// Sockets owns the UDP sockets and their reading goroutines.
type Sockets struct {
	// The queues are apart, so that a flood from the network cannot starve local applications.
	Local, Network chan Datagram

	open    map[*Socket]struct{}
	readers sync.WaitGroup

	received, receivedBytes atomic.Uint64
	sent, sentBytes, unsent uint64
}

// Socket is one of [Sockets]. Only the loop may call it.
type Socket struct {
	owner  *Sockets
	conn   *net.UDPConn
	raw    syscall.RawConn
	closed chan struct{}
}

const (
	queueLength = 128
	// socketBuffer absorbs many applications starting at once. The system may grant less.
	socketBuffer = 4 << 20
)

// NewSockets returns a set with none open.
func NewSockets() *Sockets {
	return &Sockets{Local: make(chan Datagram, queueLength), Network: make(chan Datagram, queueLength), open: make(map[*Socket]struct{})}
}

// Listen opens a socket, which receives nothing until it is served.
func (s *Sockets) Listen(address netip.AddrPort) (*Socket, error) {
	conn, err := net.ListenUDP("udp4", net.UDPAddrFromAddrPort(address))
	if err != nil {
		return nil, err
	}
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	// With smaller buffers more is lost in a burst, which the protocols repair.
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer)
	k := &Socket{owner: s, conn: conn, raw: raw, closed: make(chan struct{})}
	s.open[k] = struct{}{}
	return k, nil
}

// ListenAnywhere opens and serves a socket on any port, for answers from other hosts. It returns nil if it cannot.
func (s *Sockets) ListenAnywhere(handle func(data []byte)) *Socket {
	k, err := s.Listen(netip.AddrPortFrom(netip.IPv4Unspecified(), 0))
	if err != nil {
		return nil
	}
	k.Serve(s.Network, func(_ netip.AddrPort, data []byte) { handle(data) })
	return k
}

// ListenInDomain takes a domain's first free well-known port, where unicast
// peers look. On a crowded host it takes the spare one, or else any port.
func (s *Sockets) ListenInDomain(domain uint32) (*Socket, error) {
	for index := 0; ; index++ {
		if index == seedIndexes {
			if k, err := s.Listen(netip.AddrPortFrom(netip.IPv4Unspecified(), sparePort(domain))); err == nil {
				return k, nil
			}
		}
		port, wellKnown := rtps.SPDPUnicastPort(domain, index)
		if k, err := s.Listen(netip.AddrPortFrom(netip.IPv4Unspecified(), port)); err == nil || !wellKnown {
			return k, err
		}
	}
}

// ListenHighInDomain takes the last free one of a domain's well-known ports. Firewalls that
// allow DDS have those open, and applications take them last. Failing that, it takes any port.
func (s *Sockets) ListenHighInDomain(domain uint32) (*Socket, error) {
	const highest, lowest = 119, 100
	for index := highest; index >= lowest; index-- {
		if port, ok := rtps.SPDPUnicastPort(domain, index); ok {
			if k, err := s.Listen(netip.AddrPortFrom(netip.IPv4Unspecified(), port)); err == nil {
				return k, nil
			}
		}
	}
	return s.Listen(netip.AddrPortFrom(netip.IPv4Unspecified(), 0))
}

// HeldByAnother reports whether another process of this host listens on a port.
func (s *Sockets) HeldByAnother(port uint16) bool {
	for k := range s.open {
		if k.Port() == port {
			return false
		}
	}
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{Port: int(port)})
	if err == nil {
		_ = conn.Close() // It was never used.
	}
	return err != nil
}

// Traffic counts what all sockets have carried.
type Traffic struct {
	Received, ReceivedBytes, Sent, SentBytes, Unsent uint64
}

// Traffic returns the counts so far.
func (s *Sockets) Traffic() Traffic {
	return Traffic{s.received.Load(), s.receivedBytes.Load(), s.sent, s.sentBytes, s.unsent}
}

// CountUnsent counts a datagram for which no socket could be opened.
func (s *Sockets) CountUnsent() { s.unsent++ }

// Close closes all sockets and waits for their goroutines.
func (s *Sockets) Close() {
	for k := range s.open {
		k.Close()
	}
	s.readers.Wait()
}

// Serve queues what the socket receives, for the loop to hand to handle.
func (k *Socket) Serve(queue chan<- Datagram, handle func(from netip.AddrPort, data []byte)) {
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
			case queue <- Datagram{handle, netip.AddrPortFrom(from.Addr().Unmap(), from.Port()), bytes.Clone(buffer[:n])}:
			case <-k.closed:
				return
			}
		}
	})
}

// Send is best effort, and counts what the system would not take.
func (k *Socket) Send(to netip.AddrPort, data []byte) { _ = k.trySend(to, data) }

func (k *Socket) trySend(to netip.AddrPort, data []byte) error {
	if err := k.write(to, data); err != nil {
		k.owner.unsent++
		return err
	}
	k.owner.sent++
	k.owner.sentBytes += uint64(len(data))
	return nil
}

// Port returns the port that it listens on.
func (k *Socket) Port() uint16 { return k.conn.LocalAddr().(*net.UDPAddr).AddrPort().Port() }

// Close does nothing to a nil socket.
func (k *Socket) Close() {
	if k == nil {
		return
	}
	delete(k.owner.open, k)
	close(k.closed)
	_ = k.conn.Close() // nothing is buffered, so nothing can be lost
}
