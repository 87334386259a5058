package dp

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
)

// sender is the outgoing side of a stream. It fills each pause with a heartbeat, and has no goroutine of its own.
type sender struct {
	ctx    context.Context
	fail   func(error)
	stream Stream
	stuck  func() bool
	period time.Duration
	rounds *rounds // nil if it beats alone

	// due is set while a heartbeat waits to be sent.
	due atomic.Bool
	// mu is held while it sends.
	mu          sync.Mutex
	idle, stall *time.Timer
}

// start gives it the time until its first heartbeat.
func (s *sender) start(first time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stall = time.AfterFunc(stallLimit, func() { s.fail(ErrStalled) })
	s.stall.Stop()
	s.idle = time.AfterFunc(first, s.beatSoon)
}

// beatSoon neither waits nor allocates.
func (s *sender) beatSoon() {
	switch {
	case s.due.Swap(true):
	case s.rounds != nil:
		s.rounds.join(s)
	default:
		go s.beat()
	}
}

func (s *sender) beat() {
	s.due.Store(false)
	// A message that is on its way shows life as well.
	if s.mu.TryLock() {
		defer s.mu.Unlock()
		s.write(&ttirv1.Frame{})
	}
}

// send reports whether the stream still works.
func (s *sender) send(frames []*ttirv1.Frame) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.write(frames...)
}

func (s *sender) write(frames ...*ttirv1.Frame) bool {
	if s.stuck != nil && s.stuck() {
		s.fail(ErrStuck)
	}
	defer s.stall.Stop()
	for _, frame := range frames {
		s.stall.Reset(stallLimit)
		// gRPC gives the reason for a failure to the reader.
		if s.ctx.Err() != nil || s.stream.Send(frame) != nil {
			return false
		}
	}
	s.idle.Reset(s.period)
	return true
}
