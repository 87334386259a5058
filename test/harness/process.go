//go:build linux

package harness

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Process is a program running on a host. It is killed when the test ends.
type Process struct {
	Name string
	Host *Host

	t    testing.TB
	cmd  *exec.Cmd
	log  *os.File
	done chan struct{}
}

// Start runs a program in the background, with env added to an environment free of DDS and TTIR settings.
func (h *Host) Start(name string, env []string, argv ...string) *Process {
	h.t.Helper()
	p := h.prepare(name, env, argv)
	p.start(func() {})
	return p
}

// Run runs a program to its end, and returns its exit code and all that it printed.
func (h *Host) Run(argv ...string) (output string, code int) {
	h.t.Helper()
	p := h.Start(filepath.Base(argv[0]), nil, argv...)
	code = p.Wait()
	p.Forget()
	return p.Log(), code
}

// Forget waits for the process to end, and leaves its log out of a failure's report.
func (p *Process) Forget() {
	p.t.Helper()
	p.Wait()
	n := p.Host.net
	n.mu.Lock()
	defer n.mu.Unlock()
	n.processes = slices.DeleteFunc(n.processes, func(q *Process) bool { return q == p })
}

// MustRun is Run for a program that has to succeed.
func (h *Host) MustRun(argv ...string) string {
	h.t.Helper()
	output, code := h.Run(argv...)
	if code != 0 {
		h.t.Fatalf("%q exited with %d:\n%s", argv, code, output)
	}
	return output
}

func (h *Host) prepare(name string, env, argv []string) *Process {
	h.t.Helper()
	log, err := os.CreateTemp(h.net.dir, "*.log")
	h.net.check(err)
	argv = slices.Concat(h.net.launcher, argv)
	cmd := exec.Command(argv[0], argv[1:]...)
	// Each host has a home of its own, so that default state folders neither mix nor outlive the test.
	home := filepath.Join(h.net.dir, h.IP)
	h.net.check(os.MkdirAll(home, 0o755))
	cmd.Env = append([]string{"PATH=" + os.Getenv("PATH"), "HOME=" + home, "TMPDIR=" + home}, env...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = home, log, log
	return &Process{Name: h.Name + "/" + name, Host: h, t: h.t, cmd: cmd, log: log, done: make(chan struct{})}
}

// start launches the process. drain runs in the background and returns when its output has been read.
func (p *Process) start(drain func()) {
	p.t.Helper()
	n := p.Host.net
	n.check(p.Host.ns.start(p.cmd))
	n.mu.Lock()
	n.processes = append(n.processes, p)
	n.mu.Unlock()
	go func() {
		drain()
		_ = p.cmd.Wait() // the status is in ProcessState
		p.log.Close()
		close(p.done)
	}()
}

// PID is the process's id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Log is all that the process has printed.
func (p *Process) Log() string {
	b, err := os.ReadFile(p.log.Name())
	if err != nil {
		return err.Error()
	}
	return string(b)
}

// WaitLog waits until the process has printed text.
func (p *Process) WaitLog(text string) {
	p.t.Helper()
	p.eventually(func() error {
		if !strings.Contains(p.Log(), text) {
			return fmt.Errorf("%s has not printed %q", p.Name, text)
		}
		return nil
	})
}

// eventually is Network.Eventually, but gives up at once if the process ends.
func (p *Process) eventually(check func() error) {
	p.t.Helper()
	p.Host.net.Eventually(func() error {
		running := p.Running()
		err := check()
		if err != nil && !running {
			p.t.Fatalf("%s ended (%v): %v", p.Name, p.cmd.ProcessState, err)
		}
		return err
	})
}

// Running reports whether the process has yet to end.
func (p *Process) Running() bool {
	select {
	case <-p.done:
		return false
	default:
		return true
	}
}

// Wait waits for the process to end and returns its exit code, or -1 if a signal ended it.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(Patience):
		p.t.Fatalf("%s is still running after %v", p.Name, Patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(s syscall.Signal) { _ = p.cmd.Process.Signal(s) }

// Stop sends SIGTERM and expects a clean exit.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	if code := p.Wait(); code != 0 {
		p.t.Errorf("%s ended with %v on SIGTERM, want a clean exit", p.Name, p.cmd.ProcessState)
	}
}

// Kill ends the process with no chance to say goodbye.
func (p *Process) Kill() {
	p.t.Helper()
	p.Signal(syscall.SIGKILL)
	p.Wait()
}

// Freeze suspends the process until Thaw.
func (p *Process) Freeze() { p.Signal(syscall.SIGSTOP) }

// Thaw resumes a frozen process.
func (p *Process) Thaw() { p.Signal(syscall.SIGCONT) }
