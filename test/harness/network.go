//go:build linux

// Package harness runs TTIR and real DDS applications on a private network of hosts, for tests and benchmarks.
//
// A host is a set of anonymous namespaces held by one thread of this process. Nothing has a name that could
// collide with another run, and the kernel removes every host and process when this one ends, however it ends.
package harness

import (
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"
	"time"
)

// Patience bounds every wait that has no deadline of its own. It is far above what a loaded machine needs.
// TTIR_TEST_PATIENCE, such as "5s", overrides it.
var Patience = func() time.Duration {
	if d, err := time.ParseDuration(os.Getenv("TTIR_TEST_PATIENCE")); err == nil {
		return d
	}
	return 40 * time.Second
}()

// Network is one Ethernet segment with no way out. Its methods, and those of all that it makes, fail the test on error.
type Network struct {
	t   testing.TB
	dir string
	hub *namespace
	// launcher goes before the command line of each process that a host starts.
	launcher []string

	mu        sync.Mutex
	hosts     []*Host
	processes []*Process
}

// New makes an empty network, which is taken down when the test ends. A failed test shows the end of each process's log.
func New(t testing.TB) *Network {
	t.Helper()
	if os.Geteuid() != 0 {
		Missing(t, "root, to make network namespaces")
	}
	Need(t, "ip", "nft", "nsenter")
	hub, err := newNamespace("switch")
	if err != nil {
		Missing(t, fmt.Sprintf("the right to make namespaces (%v)", err))
	}
	n := &Network{t: t, dir: t.TempDir(), hub: hub}
	t.Cleanup(n.close)
	n.check(hub.script("link add name br0 type bridge forward_delay 0 mcast_snooping 0\nlink set dev br0 up", "ip", "-batch", "-"))
	return n
}

// SeparateSessions starts each later process in a session of its own, as a service manager does. A kernel with
// automatic groups then shares the processors evenly among the processes, and not among their threads.
func (n *Network) SeparateSessions() {
	n.t.Helper()
	Need(n.t, "setsid")
	n.launcher = []string{"setsid"}
}

// Missing skips the test for want of a prerequisite, or fails it when CI is true.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("this test needs %s; scripts/test.sh sets everything up", what)
	}
	t.Skipf("this test needs %s; scripts/test.sh sets everything up", what)
}

// Need calls Missing unless every program is installed.
func Need(t testing.TB, programs ...string) {
	t.Helper()
	for _, p := range programs {
		if _, err := exec.LookPath(p); err != nil {
			Missing(t, p)
		}
	}
}

// Eventually waits until check returns nil, and fails with its last error after Patience.
func (n *Network) Eventually(check func() error) {
	n.t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			n.t.Fatalf("after %v: %v", Patience, err)
		}
		time.Sleep(pause)
	}
}

func (n *Network) check(err error) {
	n.t.Helper()
	if err != nil {
		n.t.Fatalf("%v", err)
	}
}

func (n *Network) close() {
	for _, p := range n.processes {
		_ = p.cmd.Process.Kill()
	}
	for _, p := range n.processes {
		<-p.done
		if log := p.Log(); strings.Contains(log, "\ngoroutine ") || strings.Contains(log, "WARNING: DATA RACE") {
			n.t.Errorf("%s crashed or raced:\n%s", p.Name, log)
		}
	}
	if n.t.Failed() {
		for _, p := range n.processes {
			n.t.Logf("--- %s\n%s", p.Name, tail(p.Log()))
		}
	}
	for _, h := range n.hosts {
		h.http.CloseIdleConnections()
		h.ns.close()
	}
	n.hub.close()
}

// tail keeps the last 25 lines of a log, or all of it when TTIR_TEST_LOGS is "all".
func tail(log string) string {
	if os.Getenv("TTIR_TEST_LOGS") == "all" {
		return log
	}
	lines := strings.Split(strings.TrimSpace(log), "\n")
	return strings.Join(lines[max(0, len(lines)-25):], "\n")
}
