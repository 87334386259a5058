package dp

import (
	"context"
	"errors"
	"runtime/metrics"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
)

// remote is the other end of a stream. It beats every second, and notes when it is sent something.
type remote struct {
	ctx   context.Context
	began time.Time
	// deaf makes it read nothing, and mute say nothing.
	deaf, mute bool

	mu    sync.Mutex
	heard []time.Duration
	ended error
}

func (p *remote) Send(*ttirv1.Frame) error {
	if p.deaf {
		<-p.ctx.Done()
		return p.ctx.Err()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.heard = append(p.heard, time.Since(p.began))
	return nil
}

func (p *remote) Recv() (*ttirv1.Frame, error) {
	var beat <-chan time.Time
	if !p.mute {
		beat = time.After(HeartbeatPeriod)
	}
	select {
	case <-beat:
		return new(ttirv1.Frame), nil
	case <-p.ctx.Done():
		return nil, p.ctx.Err()
	}
}

// serve answers the peers for a while, in a bubble's time, as a node does whose state machine never has a turn.
func serve(t *testing.T, span time.Duration, stuck func() bool, peers ...*remote) {
	ctx, cancel := context.WithTimeout(t.Context(), span)
	defer cancel()
	shared := &crowd{began: time.Now()}
	var running sync.WaitGroup
	for _, p := range peers {
		p.ctx, p.began = ctx, time.Now()
		running.Go(func() {
			p.ended = Pump[ttirv1.Hello, ttirv1.Hello, *ttirv1.Hello, *ttirv1.Hello]{
				Stream: p, Answering: true, Member: &Member{crowd: shared}, Stuck: stuck,
				Next: func() (*ttirv1.Hello, error) {
					<-ctx.Done()
					return nil, ctx.Err()
				},
			}.Run(ctx)
		})
	}
	running.Wait()
	synctest.Wait()
}

func remotes(size int) (peers []*remote) {
	for range size {
		peers = append(peers, new(remote))
	}
	return peers
}

func TestHeartbeatsAreAnsweredOnceAndSilenceIsFilled(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		beating, mute := new(remote), &remote{mute: true}
		const first = 250*time.Millisecond + gatherWait
		serve(t, 3500*time.Millisecond, nil, beating, mute)
		if want := []time.Duration{first, time.Second + gatherWait, 2*time.Second + gatherWait, 3*time.Second + gatherWait}; !slices.Equal(beating.heard, want) {
			t.Errorf("answers came at %v, want %v", beating.heard, want)
		}
		if want := []time.Duration{first, 1500*time.Millisecond + 2*gatherWait}; !slices.Equal(mute.heard, want) || !errors.Is(mute.ended, ErrSilent) {
			t.Errorf("a silent peer had heartbeats at %v, want %v, and ended with: %v", mute.heard, want, mute.ended)
		}
	})
}

func TestPeersThatReadNothingHoldUpNoOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		peers := remotes(200)
		for i, p := range peers {
			p.deaf = i%2 == 0
		}
		serve(t, stallLimit+2500*time.Millisecond, nil, peers...)
		for _, p := range peers {
			if p.deaf != errors.Is(p.ended, ErrStalled) {
				t.Errorf("deaf is %v, and the stream ended with: %v", p.deaf, p.ended)
			}
			if !p.deaf && (len(p.heard) != 13 || p.heard[0] > HeartbeatPeriod/4+gatherWait+roundLimit) {
				t.Errorf("answers came at %v", p.heard)
			}
		}
	})
}

func TestAStuckNodeSendsNoHeartbeat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := new(remote)
		serve(t, time.Minute, func() bool { return true }, p)
		if !errors.Is(p.ended, ErrStuck) || len(p.heard) > 0 {
			t.Errorf("heartbeats came at %v, and the stream ended with: %v", p.heard, p.ended)
		}
	})
}

func TestACrowdsHeartbeatsNeedNoGoroutineEach(t *testing.T) {
	created := func() uint64 {
		sample := []metrics.Sample{{Name: "/sched/goroutines-created:goroutines"}}
		metrics.Read(sample)
		return sample[0].Value.Uint64()
	}
	synctest.Test(t, func(t *testing.T) {
		// A stream has Run's goroutine, a reader, a writer, and one for the timer of its first heartbeat.
		const streams, eachAtMost = 200, 5
		before := created()
		serve(t, 10*time.Second+time.Millisecond, nil, remotes(streams)...)
		if n := created() - before; n > streams*eachAtMost {
			t.Errorf("%d streams took %d goroutines", streams, n)
		}
	})
}
