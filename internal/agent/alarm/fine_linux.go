package alarm

import (
	"os"
	"time"

	"golang.org/x/sys/unix"
)

// fineTimer is a timerfd, which the kernel does not delay.
type fineTimer struct {
	fd   int
	file *os.File
}

func newFineTimer(ring func()) *fineTimer {
	fd, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
	if err != nil {
		return nil
	}
	t := &fineTimer{fd, os.NewFile(uintptr(fd), "timer")}
	go func() {
		var expirations [8]byte
		for {
			if _, err := t.file.Read(expirations[:]); err != nil {
				return
			}
			ring()
		}
	}()
	return t
}

func (t *fineTimer) set(wait time.Duration) {
	// If it fails, the coarse timer rings a little later.
	_ = unix.TimerfdSettime(t.fd, 0, &unix.ItimerSpec{Value: unix.NsecToTimespec(wait.Nanoseconds())}, nil)
}

func (t *fineTimer) close() { _ = t.file.Close() } // It holds no data.
