package zktest

import (
	"context"
	"encoding/binary"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	opMulti  = 14
	maxFrame = 16 << 20
)

// Proxy relays plain-text ZooKeeper connections to one server, and injects faults.
type Proxy struct {
	listener net.Listener
	target   string
	bytes    atomic.Int64
	fault    atomic.Pointer[multiFault]
	delay    atomic.Int64
	running  sync.WaitGroup

	mu      sync.Mutex
	conns   context.Context // ends the current connections; over while the proxy is cut
	cut     context.CancelFunc
	flowing chan struct{} // closed unless the proxy is stalled
}

type multiFault struct {
	deliver bool
	struck  chan struct{}
}

// NewProxy listens on loopback until the test ends.
func NewProxy(tb testing.TB, target string) *Proxy {
	tb.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		tb.Fatal(err)
	}
	p := &Proxy{listener: listener, target: target, flowing: make(chan struct{})}
	close(p.flowing)
	p.conns, p.cut = context.WithCancel(context.Background())
	p.running.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			p.running.Go(func() { p.relay(client) })
		}
	})
	tb.Cleanup(func() {
		listener.Close()
		p.Cut()
		p.running.Wait()
	})
	return p
}

// Address is where clients connect.
func (p *Proxy) Address() string { return p.listener.Addr().String() }

// Bytes counts what was relayed, both ways.
func (p *Proxy) Bytes() int64 { return p.bytes.Load() }

// Cut closes every connection, and each new one until Heal.
func (p *Proxy) Cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cut()
}

// Stall holds all traffic, like a silent partition. Heal delivers it late.
func (p *Proxy) Stall() {
	p.mu.Lock()
	defer p.mu.Unlock()
	select {
	case <-p.flowing:
		p.flowing = make(chan struct{})
	default:
	}
}

// DelayReplies holds up the next reply and those behind it, as a slow disk would. Requests still arrive.
func (p *Proxy) DelayReplies(d time.Duration) { p.delay.Store(int64(d)) }

// Heal undoes Cut and Stall.
func (p *Proxy) Heal() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.conns.Err() != nil {
		p.conns, p.cut = context.WithCancel(context.Background())
	}
	select {
	case <-p.flowing:
	default:
		close(p.flowing)
	}
}

// LoseMultiReply lets the server carry out the next Multi, and closes the
// connection in place of the reply. The channel is closed when that has happened.
func (p *Proxy) LoseMultiReply() <-chan struct{} { return p.arm(true) }

// LoseMultiRequest is like LoseMultiReply, but the server never sees the Multi.
func (p *Proxy) LoseMultiRequest() <-chan struct{} { return p.arm(false) }

func (p *Proxy) arm(deliver bool) <-chan struct{} {
	fault := &multiFault{deliver, make(chan struct{})}
	p.fault.Store(fault)
	return fault.struck
}

func (p *Proxy) relay(client net.Conn) {
	defer client.Close()
	p.mu.Lock()
	ctx, cancel := context.WithCancel(p.conns)
	p.mu.Unlock()
	defer cancel()
	server, err := new(net.Dialer).DialContext(ctx, "tcp", p.target)
	if err != nil {
		return
	}
	defer server.Close()

	var doomed sync.Map // from a request's xid to its fault
	p.running.Go(func() {
		defer cancel()
		p.pump(ctx, server, client, func(xid, opcode uint32) bool {
			if opcode != opMulti {
				return true
			}
			fault := p.fault.Swap(nil)
			if fault != nil && !fault.deliver {
				close(fault.struck)
				return false
			}
			if fault != nil {
				doomed.Store(xid, fault)
			}
			return true
		})
	})
	p.running.Go(func() {
		defer cancel()
		p.pump(ctx, client, server, func(xid, _ uint32) bool {
			select {
			case <-time.After(time.Duration(p.delay.Swap(0))):
			case <-ctx.Done():
			}
			fault, lost := doomed.Load(xid)
			if lost {
				close(fault.(*multiFault).struck)
			}
			return !lost
		})
	})
	<-ctx.Done()
}

// pump copies frames while pass, given the first two words of each after the handshake, agrees.
func (p *Proxy) pump(ctx context.Context, to io.Writer, from io.Reader, pass func(first, second uint32) bool) {
	word := binary.BigEndian.Uint32
	for handshake := true; ; handshake = false {
		frame := make([]byte, 4)
		_, err := io.ReadFull(from, frame)
		if size := word(frame); err == nil && 8 <= size && size <= maxFrame {
			frame = append(frame, make([]byte, size)...)
			_, err = io.ReadFull(from, frame[4:])
		}
		p.mu.Lock()
		flowing := p.flowing
		p.mu.Unlock()
		select {
		case <-flowing:
		case <-ctx.Done():
			return
		}
		if err != nil || len(frame) == 4 || !handshake && !pass(word(frame[4:]), word(frame[8:])) {
			return
		}
		p.bytes.Add(int64(len(frame)))
		if _, err := to.Write(frame); err != nil {
			return
		}
	}
}
