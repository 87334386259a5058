//go:build unix

package dp

import (
	"errors"
	"io"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
)

// pulse is a stream that only gets heartbeats.
type pulse struct{ byteStream }

func (pulse) Send(*ttirv1.Frame) error { return nil }

const (
	heldUpVariable = "TTIR_TEST_HELD_UP"
	heldUpStreams  = 100
)

// pumpInherited runs a pump on each inherited pipe until that is closed, and prints a byte once all have had a frame.
func pumpInherited(t *testing.T) {
	var ready, done sync.WaitGroup
	for fd := 3; fd < 3+heldUpStreams; fd++ {
		if err := syscall.SetNonblock(fd, true); err != nil { // as a socket is
			t.Fatal(err)
		}
		ready.Add(1)
		done.Go(func() {
			heard := sync.OnceFunc(ready.Done)
			err := Pump[ttirv1.Hello, ttirv1.Hello, *ttirv1.Hello, *ttirv1.Hello]{
				Stream: pulse{byteStream{os.NewFile(uintptr(fd), "stream")}}, Answering: true,
				Next:  func() (*ttirv1.Hello, error) { return nil, nil },
				Stuck: func() bool { heard(); return false },
			}.Run(t.Context())
			if !errors.Is(err, io.EOF) {
				t.Errorf("a stream ended with: %v", err)
			}
		})
	}
	ready.Wait()
	_, _ = os.Stdout.WriteString(".")
	done.Wait()
}

func TestAProcessThatWasHeldUpReadsWhatWaitsBeforeItGivesUp(t *testing.T) {
	if os.Getenv(heldUpVariable) != "" {
		pumpInherited(t)
		return
	}
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), heldUpVariable+"=1")
	var streams []*os.File
	for range heldUpStreams {
		r, w, err := os.Pipe()
		must(err)
		t.Cleanup(func() { r.Close() })
		child.ExtraFiles, streams = append(child.ExtraFiles, r), append(streams, w)
	}
	beat := func() {
		for _, w := range streams {
			_, err := w.Write([]byte{0})
			must(err)
		}
	}
	output, err := child.StdoutPipe()
	must(err)
	must(child.Start())
	beat()
	_, err = output.Read(make([]byte, 1))
	must(err)

	must(child.Process.Signal(syscall.SIGSTOP))
	for began, period := time.Now(), time.Tick(HeartbeatPeriod); time.Since(began) < SilenceLimit; beat() {
		<-period
	}
	for _, w := range streams {
		w.Close()
	}
	must(child.Process.Signal(syscall.SIGCONT))
	said, _ := io.ReadAll(output)
	if err := child.Wait(); err != nil {
		t.Errorf("%v:\n%s", err, said)
	}
}
