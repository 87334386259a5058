//go:build unix

package operator

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"slices"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

func relayedSignals() []os.Signal {
	signals := []os.Signal{syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGUSR1, syscall.SIGUSR2}
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		signals = append(signals, syscall.SIGHUP)
	}
	return signals
}

// relay passes on to a command the signals that it did not get itself.
//
// The command shares this process's group, so that it can use the terminal and job control
// works. A signal for the whole group, such as Ctrl-C, therefore reaches both, and one for this
// process reaches only it. Go does not say who sent a signal, so a third member of the group,
// the witness, tells the two apart.
type relay struct {
	witness *witness // nil where there is no shell
}

// spread is how long a sender that signals processes one by one, as systemd does, has to reach the witness.
const spread = 100 * time.Millisecond

func startRelay() *relay { return &relay{startWitness()} }

func (r *relay) pass(s os.Signal, to *os.Process) {
	shared := r.wentToGroup(s)
	if group, _ := unix.Getpgid(to.Pid); !shared || group != ownGroup() {
		_ = to.Signal(s) // It fails only if the command has just exited.
	}
}

func (r *relay) wentToGroup(s os.Signal) bool {
	for _, wait := range []time.Duration{0, spread} {
		time.Sleep(wait)
		if r.witness == nil || !r.witness.catchUp() {
			return (s == syscall.SIGINT || s == syscall.SIGQUIT) && inForeground()
		}
		if r.witness.take(s) {
			return true
		}
	}
	return false
}

func (r *relay) stop() {
	if r.witness != nil {
		r.witness.stop()
	}
}

func ownGroup() int {
	group, _ := unix.Getpgid(0) // It cannot fail for the caller.
	return group
}

// inForeground reports whether the keys of a terminal signal this process's group.
func inForeground() bool {
	terminal, err := os.Open("/dev/tty")
	if err != nil {
		return false
	}
	defer terminal.Close()
	group, err := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPGRP)
	return err == nil && group == ownGroup()
}

const (
	// witnessPatience bounds the wait for the witness's answer.
	witnessPatience = 5 * time.Second
	// sightingLife ends a sighting that this process did not share, which would swallow a later signal.
	sightingLife = 2 * time.Second
	maxSightings = 64
)

// witness is a shell that prints the number of each signal that it gets, and answers each line
// with an empty one. It ends with its input. Being no ttir, it escapes "killall ttir".
type witness struct {
	shell     *exec.Cmd
	questions io.Writer
	reports   chan sighting // closed when the shell has ended
	seen      []sighting
}

// sighting is a line of the witness. An answer has the signal 0.
type sighting struct {
	signal syscall.Signal
	at     time.Time
}

// startWitness returns once the witness is listening, or nil if it cannot run.
func startWitness() *witness {
	var script string
	for _, s := range relayedSignals() {
		script += fmt.Sprintf("trap 'echo %d; trapped=1' %[1]d; ", s)
	}
	// In some shells a trap makes read fail, as the end of input does.
	script += `while trapped=; read -r line && echo || [ "$trapped" ]; do :; done`
	w := &witness{shell: exec.Command("/bin/sh", "-c", script), reports: make(chan sighting, maxSightings)}
	w.shell.Env = []string{}
	answers, err := w.shell.StdoutPipe()
	if err != nil {
		return nil
	}
	if w.questions, err = w.shell.StdinPipe(); err != nil || w.shell.Start() != nil {
		return nil
	}
	go func() {
		defer close(w.reports)
		for lines := bufio.NewScanner(answers); lines.Scan(); {
			number, _ := strconv.Atoi(lines.Text())
			w.reports <- sighting{syscall.Signal(number), time.Now()}
		}
	}()
	if !w.catchUp() {
		w.stop()
		return nil
	}
	return w
}

// catchUp collects what the witness has seen so far, and reports whether it still answers.
func (w *witness) catchUp() bool {
	w.seen = slices.DeleteFunc(w.seen, sighting.stale)
	if _, err := fmt.Fprintln(w.questions); err != nil {
		return false
	}
	for timeout := time.After(witnessPatience); ; {
		select {
		case report, running := <-w.reports:
			if report.signal == 0 {
				return running
			}
			if !report.stale() && len(w.seen) < maxSightings {
				w.seen = append(w.seen, report)
			}
		case <-timeout:
			_ = w.shell.Process.Kill() // Its late answer would be taken for the next one.
			return false
		}
	}
}

func (s sighting) stale() bool { return time.Since(s.at) > sightingLife }

// take uses up one sighting of a signal, if there is any.
func (w *witness) take(s os.Signal) bool {
	i := slices.IndexFunc(w.seen, func(seen sighting) bool { return seen.signal == s })
	if i >= 0 {
		w.seen = slices.Delete(w.seen, i, i+1)
	}
	return i >= 0
}

func (w *witness) stop() {
	_ = w.shell.Process.Kill() // It may have ended already.
	for range w.reports {      // Its last lines no longer matter.
	}
	_ = w.shell.Wait() // It reports the kill.
}
