package dp

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"runtime"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
)

const (
	// HeartbeatPeriod is how long the dialling side stays quiet.
	HeartbeatPeriod = time.Second
	// SilenceLimit is how long either side waits for a frame before it gives up.
	SilenceLimit = 2500 * time.Millisecond
	// stallLimit is how long a frame may wait for the other side to read.
	stallLimit = 10 * time.Second
)

var (
	// ErrSilent means that the other side sent nothing for SilenceLimit.
	ErrSilent = fmt.Errorf("no sign of life for %v", SilenceLimit)
	// ErrStalled means that the other side stopped reading.
	ErrStalled = fmt.Errorf("the other side read nothing for %v", stallLimit)
	// ErrStuck means that this side's state machine has stopped.
	ErrStuck = errors.New("the node stood still")
	// ErrMalformed wraps the error of a message that cannot be read.
	ErrMalformed = errors.New("malformed message")
)

// Stream is either end of a gRPC stream of frames.
type Stream interface {
	Send(*ttirv1.Frame) error
	Recv() (*ttirv1.Frame, error)
}

// Pump moves messages between a stream and a state machine, and watches that the
// other side is alive.
type Pump[In, Out any, PIn Message[In], POut Message[Out]] struct {
	Stream Stream
	// Answering marks the side that was dialled. It answers heartbeats instead of
	// keeping its own beat, so that each carries the other's TCP acknowledgement.
	Answering bool
	// Urgent marks a stream between nodes, which does not wait for its turn behind those of agents.
	Urgent bool
	// Member, if set, is the stream's connection.
	Member *Member
	// Wake says that Next may have something.
	Wake <-chan struct{}
	// Next returns the message to send, or nil. An error ends the stream.
	Next func() (POut, error)
	// Receive takes a message. An error ends the stream.
	Receive func(PIn) error
	// Stuck, if set, reports that the state machine has stopped. The stream then ends at its next heartbeat.
	Stuck func() bool
}

// Message is a pointer to a generated message.
type Message[T any] interface {
	*T
	proto.Message
}

// Run returns the first failure. The caller must then end the stream, which frees the
// goroutines that use it. Until then they may make one more call each.
func (p Pump[In, Out, PIn, POut]) Run(ctx context.Context) error {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	out := &sender{ctx: ctx, fail: fail, stream: p.Stream, stuck: p.Stuck, period: HeartbeatPeriod}
	first := HeartbeatPeriod
	if p.Answering {
		// In a crowd the other side may have waited long for this stream to begin.
		out.period, first = HeartbeatPeriod+HeartbeatPeriod/4, HeartbeatPeriod/4
	}
	if p.Member != nil && !p.Urgent {
		out.rounds = &p.Member.crowd.rounds
	}
	out.start(first)
	var c codec
	go func() { fail(p.read(ctx, fail, &c, out)) }()
	go func() {
		if err := p.write(ctx, &c, out); err != nil {
			fail(err)
		}
	}()
	<-ctx.Done()
	return context.Cause(ctx)
}

func (p Pump[In, Out, PIn, POut]) read(ctx context.Context, fail func(error), c *codec, out *sender) error {
	patience := watchdog{fail: fail, member: p.Member}
	for ctx.Err() == nil {
		// The timer runs only while waiting, so our own slowness is not held against the other side.
		patience.start()
		frame, err := p.Stream.Recv()
		patience.stop()
		if err != nil {
			return err
		}
		if p.Answering && len(frame.GetData()) == 0 {
			out.beatSoon()
		}
		m, err := p.decode(c, frame)
		if err != nil {
			return fmt.Errorf("%w: %w", ErrMalformed, err)
		}
		if m == nil {
			continue
		}
		if err := p.Receive(m); err != nil {
			return err
		}
	}
	return nil
}

// write sends the messages. Heartbeats go apart from it, because Next may wait long for a busy state machine.
// If they waited with it, a busy node would lose its agents, and their return would make it busier.
func (p Pump[In, Out, PIn, POut]) write(ctx context.Context, c *codec, out *sender) error {
	for {
		m, err := p.Next()
		if err != nil {
			return err
		}
		if m == nil {
			select {
			case <-ctx.Done():
				return nil
			case <-p.Wake:
				// Even after the end: Next may have to pass the signal on to the stream that follows.
				continue
			}
		}
		var frames []*ttirv1.Frame
		p.inTurn(func() { frames, err = c.encode(m) })
		if err != nil || !out.send(frames) {
			return err
		}
	}
}

// coding is shared by all streams, which so also need few compressors.
var coding = make([]Turns, min(runtime.GOMAXPROCS(0), 8))

func (p Pump[In, Out, PIn, POut]) inTurn(f func()) {
	if p.Urgent {
		f()
	} else {
		coding[rand.IntN(len(coding))].Take(f)
	}
}

// decode returns the message that a frame completes, or nil.
func (p Pump[In, Out, PIn, POut]) decode(c *codec, frame *ttirv1.Frame) (m PIn, err error) {
	if len(frame.GetData()) == 0 {
		return nil, nil
	}
	m, whole := new(In), false
	p.inTurn(func() { whole, err = c.decode(frame, m) })
	if !whole {
		return nil, err
	}
	return m, err
}

// Signal wakes the receiver of a channel with room for one, without waiting.
func Signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
