//go:build linux

package main

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/creack/pty"

	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
)

func init() { programs["echo-signals"] = echoSignals }

// echoSignals prints each signal that it gets and each line that it reads from its terminal. SIGUSR2 ends it.
func echoSignals() {
	signals := make(chan os.Signal, 64)
	signal.Notify(signals, syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGUSR2)
	if terminal, err := os.Open("/dev/tty"); err == nil {
		go func() {
			for lines := bufio.NewScanner(terminal); lines.Scan(); {
				fmt.Println("read", lines.Text())
			}
		}()
	}
	fmt.Println("ready")
	for s := range signals {
		if s == syscall.SIGUSR2 {
			return
		}
		fmt.Println(s)
	}
}

// job is "ttir drain -- echo-signals" in the foreground of a pseudo-terminal.
type job struct {
	t        *testing.T
	ttir     *exec.Cmd
	keyboard *os.File
	output   *bufio.Reader
	notes    strings.Builder
}

func startJob(t *testing.T, node *servertest.Node, redirected bool, command ...string) *job {
	t.Helper()
	keyboard, terminal, err := pty.Open()
	servertest.Must(t, err)
	defer terminal.Close()
	output, stdout, err := os.Pipe()
	servertest.Must(t, err)
	defer stdout.Close()
	servertest.Must(t, output.SetReadDeadline(time.Now().Add(servertest.Patience)))
	j := &job{t: t, keyboard: keyboard, output: bufio.NewReader(output)}
	j.ttir = exec.Command("ttir", append([]string{"drain", "--server", node.URL(), "--topic", "event/B", "--"}, command...)...)
	j.ttir.Stdout, j.ttir.Stderr, j.ttir.ExtraFiles = stdout, &j.notes, []*os.File{terminal}
	if !redirected {
		j.ttir.Stdin = terminal
	}
	j.ttir.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Setctty: true, Ctty: 3}
	servertest.Must(t, j.ttir.Start())
	t.Cleanup(func() {
		if j.ttir.ProcessState == nil {
			_ = syscall.Kill(-j.ttir.Process.Pid, syscall.SIGKILL)
		}
		keyboard.Close()
		output.Close()
	})
	j.expect("ready")
	return j
}

func (j *job) expect(want string) {
	j.t.Helper()
	if got, err := j.output.ReadString('\n'); got != want+"\n" {
		j.t.Fatalf("the command printed %q (%v), want %q", got, err, want)
	}
}

func (j *job) press(keys string) {
	_, err := j.keyboard.WriteString(keys)
	servertest.Must(j.t, err)
}

func (j *job) kill(s syscall.Signal) { servertest.Must(j.t, j.ttir.Process.Signal(s)) }

func (j *job) killGroup(s syscall.Signal) { servertest.Must(j.t, syscall.Kill(-j.ttir.Process.Pid, s)) }

// expectOnce sends SIGUSR1 after the signal. Signals are passed on in order, so a second copy would come first.
func (j *job) expectOnce(s syscall.Signal) {
	j.t.Helper()
	j.expect(s.String())
	j.kill(syscall.SIGUSR1)
	j.expect(syscall.SIGUSR1.String())
}

func (j *job) finish() {
	j.t.Helper()
	j.kill(syscall.SIGUSR2)
	if rest, err := io.ReadAll(j.output); len(rest) > 0 || err != nil {
		j.t.Fatalf("the command also printed %q (%v)", rest, err)
	}
	if err := j.ttir.Wait(); err != nil || !strings.Contains(j.notes.String(), "released") {
		j.t.Errorf("ttir ended with %v:\n%s", err, &j.notes)
	}
	if err := syscall.Kill(-j.ttir.Process.Pid, 0); err == nil {
		j.t.Error("ttir left a process behind")
	}
}

func TestEachSignalReachesADrainsCommandOnce(t *testing.T) {
	t.Parallel()
	node := servertest.Start(t, server.Config{})
	node.Agent(t, "north").Run(t, 1, "w:event/B")
	signals := []syscall.Signal{syscall.SIGINT, syscall.SIGQUIT, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) {
		signals = append(signals, syscall.SIGHUP)
	}
	for name, c := range map[string]struct {
		redirected bool
		command    []string
	}{
		"input from the terminal": {false, []string{"echo-signals"}},
		"input redirected":        {true, []string{"echo-signals"}},
		"command leaves the job":  {true, []string{"setsid", "echo-signals"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			j := startJob(t, node, c.redirected, c.command...)
			for range 2 {
				j.press("\x03")
				j.expectOnce(syscall.SIGINT)
				j.press("\x1c")
				j.expectOnce(syscall.SIGQUIT)
			}
			for _, s := range signals {
				j.killGroup(s)
				j.expectOnce(s)
				j.kill(s)
				j.expectOnce(s)
			}
			if !slices.Contains(c.command, "setsid") {
				j.press("a password\n")
				j.expect("read a password")
			}
			j.finish()
		})
	}
}

// An image may have no shell to witness signals. Ending that shell leaves ttir in the same position.
func TestCtrlCComesOnceWithoutAShell(t *testing.T) {
	t.Parallel()
	node := servertest.Start(t, server.Config{})
	node.Agent(t, "north").Run(t, 1, "w:event/B")
	j := startJob(t, node, true, "echo-signals")
	stats, err := filepath.Glob("/proc/[0-9]*/stat")
	servertest.Must(t, err)
	shells := 0
	for _, path := range stats {
		var pid, parent int
		var state rune
		stat, _ := os.ReadFile(path) // The process may have ended.
		if _, err := fmt.Sscanf(string(stat), "%d (sh) %c %d", &pid, &state, &parent); err == nil && parent == j.ttir.Process.Pid {
			servertest.Must(t, syscall.Kill(pid, syscall.SIGKILL))
			shells++
		}
	}
	if shells != 1 {
		t.Fatalf("ttir had started %d shells, want 1", shells)
	}
	j.press("\x03")
	j.expectOnce(syscall.SIGINT)
	j.kill(syscall.SIGTERM)
	j.expectOnce(syscall.SIGTERM)
	j.finish()
}
