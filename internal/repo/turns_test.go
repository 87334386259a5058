package repo

import (
	"context"
	"io"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/api/ttirv1"
)

// beatingStream sends one heartbeat, and ends once that is answered.
type beatingStream struct {
	frameStream
	sent     bool
	answered chan struct{}
}

func (s *beatingStream) Context() context.Context { return context.Background() }

func (s *beatingStream) Send(*ttirv1.Frame) error {
	close(s.answered)
	return io.EOF
}

func (s *beatingStream) Recv() (*ttirv1.Frame, error) {
	if s.sent {
		<-s.answered
		return nil, io.EOF
	}
	s.sent = true
	return &ttirv1.Frame{}, nil
}

func TestANewStreamHasHeartbeatsBeforeItsFirstTurn(t *testing.T) {
	n, stream := New(Config{Log: zerolog.Nop()}), &beatingStream{answered: make(chan struct{})}
	n.lastRun.Store(int64(time.Hour)) // No ticker runs.
	ended := make(chan error)
	n.agents.Take(func() {
		go func() { ended <- services{node: n}.Session(stream) }()
		select {
		case <-stream.answered:
		case <-time.After(30 * time.Second):
			t.Error("no heartbeat came while other agents had their turns")
		}
	})
	if err := <-ended; err == nil {
		t.Error("the stream ended with no cause")
	}
	n.do(func(c *core) {
		if len(c.sessions.byID) > 0 {
			t.Error("the session outlived its stream")
		}
	})
}
