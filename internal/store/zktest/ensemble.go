// Package zktest runs real ZooKeeper servers for tests, and a proxy that breaks their connections.
package zktest

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

const patience = 60 * time.Second

// Options describe an ensemble. The zero value is one server on loopback.
type Options struct {
	// Servers is how many to run on loopback, on free ports.
	Servers int
	// Hosts instead gives each server an IP address. They use the ports 2181, 2888 and 3888.
	Hosts []string
	// Wrap returns the command that runs argv on server i's host, such as
	// "ip netns exec NAME" followed by argv. It must exec argv, not fork it.
	Wrap func(i int, argv []string) []string
	// Config holds further lines for zoo.cfg.
	Config []string
	// HeapMB is the most heap of each server. Zero means 512.
	HeapMB int
}

// Ensemble is a set of servers, numbered from 0, that stop when the test ends.
// Methods that take servers act on all of them if given none.
type Ensemble struct {
	tb        testing.TB
	wrap      func(int, []string) []string
	classPath string
	heapMB    int
	servers   []*server
}

type server struct {
	host, port, dir string
	process         *os.Process
	exited          chan struct{}
}

// Start returns once the servers serve. Without Debian's zookeeper package it
// skips the test, or fails it if CI is set.
func Start(tb testing.TB, options Options) *Ensemble {
	tb.Helper()
	e := &Ensemble{tb: tb, wrap: options.Wrap, classPath: classPath(tb), heapMB: cmp.Or(options.HeapMB, 512)}
	// A session expires up to one tick late, so ticks are short.
	config := []string{
		"tickTime=200", "initLimit=100", "syncLimit=20", "maxSessionTimeout=60000", "maxClientCnxns=0",
		"admin.enableServer=false", "4lw.commands.whitelist=*", "preAllocSize=1024",
	}
	count := cmp.Or(len(options.Hosts), options.Servers, 1)
	for i := range count {
		s := &server{host: "127.0.0.1", port: "2181", dir: tb.TempDir()}
		peerPorts := "2888:3888"
		if len(options.Hosts) > 0 {
			s.host = options.Hosts[i]
		} else {
			s.port, peerPorts = FreePort(tb), FreePort(tb)+":"+FreePort(tb)
		}
		if count > 1 {
			config = append(config, fmt.Sprintf("server.%d=%s:%s", i+1, s.host, peerPorts))
		}
		e.servers = append(e.servers, s)
	}
	for _, s := range e.servers {
		own := []string{"dataDir=" + filepath.Join(s.dir, "data"), "clientPortAddress=" + s.host, "clientPort=" + s.port}
		text := strings.Join(slices.Concat(config, own, options.Config), "\n")
		e.must(os.WriteFile(filepath.Join(s.dir, "zoo.cfg"), []byte(text), 0o600))
	}
	tb.Cleanup(func() { e.Kill() })
	e.Restart()
	return e
}

var takenPorts sync.Map

// FreePort returns an unused loopback port. It lies below the range for
// outgoing connections, so that none takes it while its server is down.
func FreePort(tb testing.TB) string {
	tb.Helper()
	for range 100 {
		port := strconv.Itoa(20000 + rand.IntN(12000))
		if _, taken := takenPorts.LoadOrStore(port, true); taken {
			continue
		}
		if l, err := net.Listen("tcp", "127.0.0.1:"+port); err == nil {
			l.Close()
			return port
		}
	}
	tb.Fatal("no free port")
	return ""
}

func (e *Ensemble) must(err error) {
	e.tb.Helper()
	if err != nil {
		e.tb.Fatalf("zktest: %v", err)
	}
}

func (e *Ensemble) orAll(servers []int) []int {
	if len(servers) == 0 {
		for i := range e.servers {
			servers = append(servers, i)
		}
	}
	return servers
}

// Address returns the servers as --zookeeper takes them.
func (e *Ensemble) Address(servers ...int) string {
	var list []string
	for _, i := range e.orAll(servers) {
		list = append(list, net.JoinHostPort(e.servers[i].host, e.servers[i].port))
	}
	return strings.Join(list, ",")
}

// Kill ends servers with SIGKILL. Their data stays.
func (e *Ensemble) Kill(servers ...int) {
	for _, i := range e.orAll(servers) {
		if s := e.servers[i]; s.process != nil {
			_ = s.process.Kill() // it may have exited by itself
			<-s.exited
			s.process = nil
		}
	}
}

// Restart starts servers, killing any of them that run. If a majority then
// runs, it waits until they serve.
func (e *Ensemble) Restart(servers ...int) {
	e.tb.Helper()
	e.Kill(servers...)
	for _, i := range e.orAll(servers) {
		e.launch(i)
	}
	var running []int
	for i, s := range e.servers {
		if s.process != nil {
			running = append(running, i)
		}
	}
	if 2*len(running) > len(e.servers) {
		for _, i := range running {
			e.awaitServing(i)
		}
	}
}

// Wipe restarts all servers with no data.
func (e *Ensemble) Wipe() {
	e.tb.Helper()
	e.Kill()
	for _, s := range e.servers {
		e.must(os.RemoveAll(filepath.Join(s.dir, "data")))
	}
	e.Restart()
}

// Signal sends a running server a signal, such as SIGSTOP.
func (e *Ensemble) Signal(i int, signal os.Signal) {
	e.tb.Helper()
	e.must(e.servers[i].process.Signal(signal))
}

func (e *Ensemble) launch(i int) {
	e.tb.Helper()
	s := e.servers[i]
	e.must(os.MkdirAll(filepath.Join(s.dir, "data"), 0o700))
	e.must(os.WriteFile(filepath.Join(s.dir, "data", "myid"), []byte(strconv.Itoa(i+1)), 0o600))
	log, err := os.Create(filepath.Join(s.dir, "log"))
	e.must(err)
	defer log.Close()
	argv := []string{
		"java", fmt.Sprintf("-Xmx%dm", e.heapMB), "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-XX:-UsePerfData",
		"-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-Dzookeeper.jmx.log4j.disable=true", "-cp", e.classPath,
		"org.apache.zookeeper.server.quorum.QuorumPeerMain", filepath.Join(s.dir, "zoo.cfg"),
	}
	if e.wrap != nil {
		argv = e.wrap(i, argv)
	}
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = log, log, dieWithParent()
	started, exited := make(chan error), make(chan struct{})
	go func() {
		defer close(exited)
		// The parent that a child dies with is a thread, so this one must last.
		runtime.LockOSThread()
		defer runtime.UnlockOSThread()
		started <- cmd.Start()
		_ = cmd.Wait() // servers only ever end by being killed
	}()
	e.must(<-started)
	s.process, s.exited = cmd.Process, exited
}

func (e *Ensemble) awaitServing(i int) {
	e.tb.Helper()
	s := e.servers[i]
	for timeout := time.After(patience); e.Stat(i, "Mode") == ""; {
		select {
		case <-time.After(100 * time.Millisecond):
			continue
		case <-s.exited:
		case <-timeout:
		}
		log, _ := os.ReadFile(filepath.Join(s.dir, "log"))
		e.tb.Fatalf("ZooKeeper server %d does not serve:\n%s", i, log[max(0, len(log)-4000):])
	}
}

// Stat returns a field of the server's answer to srvr, such as "Mode" or
// "Node count". It is empty if the server does not serve.
func (e *Ensemble) Stat(i int, field string) string {
	_, rest, _ := strings.Cut("\n"+e.srvr(i), "\n"+field+": ")
	value, _, _ := strings.Cut(rest, "\n")
	return value
}

func (e *Ensemble) srvr(i int) string {
	const timeout = 2 * time.Second
	if e.wrap != nil {
		ctx, cancel := context.WithTimeout(context.Background(), timeout)
		defer cancel()
		s := e.servers[i]
		argv := e.wrap(i, []string{"bash", "-c", `exec 3<>"/dev/tcp/$0/$1" && printf srvr >&3 && exec cat <&3`, s.host, s.port})
		answer, _ := exec.CommandContext(ctx, argv[0], argv[1:]...).Output()
		return string(answer)
	}
	conn, err := net.DialTimeout("tcp", e.Address(i), timeout)
	if err != nil {
		return ""
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(timeout))
	_, _ = io.WriteString(conn, "srvr") // any failure shows as an empty answer
	answer, _ := io.ReadAll(conn)
	return string(answer)
}
