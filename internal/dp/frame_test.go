package dp

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/deflate"
	"github.com/ttir-dds/ttir/internal/mutate"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

func TestFramesCarryMessagesOfEverySize(t *testing.T) {
	source := rand.NewChaCha8([32]byte{1})
	var out, in Framer
	carry := func(message []byte) (wireBytes int) {
		frames, err := out.Split(message)
		if err != nil {
			t.Fatal(err)
		}
		for i, frame := range frames {
			wireBytes += len(frame.GetData())
			got, err := in.Join(frame, new(bytes.Buffer))
			if last := i == len(frames)-1; err != nil || proto.Size(frame) > MaxFrameBytes || last != bytes.Equal(got, message) {
				t.Fatalf("frame %d of a message of %d bytes gave %d bytes, %v", i, len(message), len(got), err)
			}
		}
		return wireBytes
	}
	for _, size := range []int{1, smallBytes, 500, frameBytes, frameBytes + 1, 5 * historyBytes, 300} {
		noise := make([]byte, size)
		_, _ = source.Read(noise)
		carry(noise)
		carry(append(bytes.Repeat([]byte("ab"), size), noise...))
		if again := carry(noise); size == 300 && again > 20 {
			t.Errorf("a repeated message took %d bytes", again)
		}
	}
}

func TestOversizedMessagesAreRefused(t *testing.T) {
	var f Framer
	huge := make([]byte, MaxMessageBytes+1)
	if _, err := f.Split(huge); err == nil {
		t.Error("an oversized message was sent")
	}
	if _, err := f.Join(&ttirv1.Frame{Data: deflate.Compress(huge, nil), Deflated: true}, new(bytes.Buffer)); err == nil {
		t.Error("a message that inflates past the limit was taken")
	}
	for sent := 0; ; sent += frameBytes {
		if _, err := f.Join(&ttirv1.Frame{Data: huge[:frameBytes], More: true}, nil); err != nil {
			break
		} else if sent > MaxMessageBytes {
			t.Fatal("an endless message was taken")
		}
	}
}

// pipe is one end of a stream with no buffer.
type pipe struct {
	ctx     context.Context
	in, out chan *ttirv1.Frame
}

func (p pipe) Send(f *ttirv1.Frame) error {
	select {
	case p.out <- f:
		return nil
	case <-p.ctx.Done():
		return p.ctx.Err()
	}
}

func (p pipe) Recv() (*ttirv1.Frame, error) {
	select {
	case f := <-p.in:
		return f, nil
	case <-p.ctx.Done():
		return nil, p.ctx.Err()
	}
}

func idlePump(p pipe, answering bool) error {
	return Pump[ttirv1.Hello, ttirv1.Hello, *ttirv1.Hello, *ttirv1.Hello]{
		Stream: p, Answering: answering,
		Next:    func() (*ttirv1.Hello, error) { return nil, nil },
		Receive: func(*ttirv1.Hello) error { return errors.New("a heartbeat was taken for a message") },
	}.Run(p.ctx)
}

func TestHeartbeatsKeepAnIdleStreamAndSilenceEndsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		up, down := make(chan *ttirv1.Frame), make(chan *ttirv1.Frame)
		life := time.Minute + HeartbeatPeriod/2
		ctx, cancel := context.WithTimeout(t.Context(), life)
		defer cancel()
		go func() { _ = idlePump(pipe{ctx, up, down}, true) }()
		began := time.Now()
		if err := idlePump(pipe{t.Context(), down, up}, false); !errors.Is(err, ErrSilent) || time.Since(began) != time.Minute+SilenceLimit {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}

func sampleNodeMessage() []byte {
	prefix := rtps.GUIDPrefix{1}
	d := topictree.Delta{
		Participants: []topictree.Participant{{Prefix: prefix, Agent: "b"}},
		Endpoints:    []topictree.Endpoint{{GUID: rtps.GUID{Prefix: prefix, Entity: 2}, Role: rtps.RoleReader, Topic: "t", Partitions: []string{"p"}}},
		Removed:      []rtps.GUID{{Prefix: prefix, Entity: 2}, rtps.GUIDPrefix{2}.GUID()},
	}
	held := Inventory{}
	held.Add(d.Participants[0], d.Endpoints)
	rules := Rules{Drains: []Drain{{ID: "d", Hold: topictree.Hold{Participants: []rtps.GUIDPrefix{prefix}}}}, Probes: []Probe{{prefix, "d"}}}
	data, _ := proto.Marshal(&ttirv1.NodeMessage{
		Welcome: &ttirv1.Welcome{Protocol: Protocol, OwnDiffers: true, Own: held.Encode()}, Inherited: Encode(d), Changes: Encode(d), Released: Encode(d),
		Acknowledged: true, Synced: true, Moved: held.Encode(), Rules: rules.Encode(time.Time{}), Refusals: []*ttirv1.Refusal{{Prefix: prefix[:], RetryMs: 1}},
	})
	return data
}

// feedAgent gives an agent the same message in every phase. It must not panic.
func feedAgent(data []byte) (taken bool) {
	var m ttirv1.NodeMessage
	if proto.Unmarshal(data, &m) != nil {
		return false
	}
	a, now := NewAgent("a", 1, true), time.Unix(0, 0)
	a.Open()
	for range 3 {
		if now = now.Add(time.Second); a.Next(now) == nil || a.Receive(&m, now) != nil {
			break
		}
		a.Take()
	}
	return a.Live()
}

func FuzzAgent(f *testing.F) {
	if !feedAgent(sampleNodeMessage()) {
		f.Fatal("the sample does not reach the last phase")
	}
	mutate.Fuzz(f, [][]byte{sampleNodeMessage()}, func(_ *testing.T, data []byte) { feedAgent(data) })
}

func TestABusyStateMachineKeepsItsStreamUntilItIsStuck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		up, down := make(chan *ttirv1.Frame), make(chan *ttirv1.Frame)
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go func() { _ = idlePump(pipe{ctx, down, up}, false) }()
		began := time.Now()
		err := Pump[ttirv1.Hello, ttirv1.Hello, *ttirv1.Hello, *ttirv1.Hello]{
			Stream: pipe{ctx, up, down}, Answering: true,
			Next: func() (*ttirv1.Hello, error) {
				<-ctx.Done()
				return nil, ctx.Err()
			},
			Stuck: func() bool { return time.Since(began) >= time.Minute },
		}.Run(ctx)
		if !errors.Is(err, ErrStuck) || time.Since(began) != time.Minute {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}
