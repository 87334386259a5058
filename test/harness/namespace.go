//go:build linux

package harness

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
)

// The main thread outlives a goroutine that is locked to it and stands for the process in /proc,
// so it must never be the one that enters a namespace.
func init() { runtime.LockOSThread() }

// namespace is a thread with its own network, mounts and host name. Processes started on it inherit them.
type namespace struct {
	tid   int
	net   *os.File
	calls chan func()
	done  chan struct{}
}

func newNamespace(hostname string) (*namespace, error) {
	ns := &namespace{calls: make(chan func()), done: make(chan struct{})}
	ready := make(chan error)
	go func() {
		runtime.LockOSThread() // never unlocked, so the thread ends with this goroutine
		err := ns.enter(hostname)
		ready <- err
		for err == nil {
			select {
			case call := <-ns.calls:
				call()
			case <-ns.done:
				return
			}
		}
	}()
	return ns, <-ready
}

func (ns *namespace) enter(hostname string) (err error) {
	if err := unix.Unshare(unix.CLONE_NEWNET | unix.CLONE_NEWNS | unix.CLONE_NEWUTS); err != nil {
		return fmt.Errorf("unshare: %w", err)
	}
	if err := unix.Mount("", "/", "", unix.MS_REC|unix.MS_PRIVATE, ""); err != nil {
		return fmt.Errorf("make mounts private: %w", err)
	}
	// Fast DDS names its shared memory by port, so hosts must not share /dev/shm.
	if err := unix.Mount("tmpfs", "/dev/shm", "tmpfs", 0, ""); err != nil {
		return fmt.Errorf("mount /dev/shm: %w", err)
	}
	if err := unix.Sethostname([]byte(hostname)); err != nil {
		return fmt.Errorf("set the host name: %w", err)
	}
	// IPv6's own chatter would be counted as discovery traffic.
	err = os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return err
	}
	ns.tid = unix.Gettid()
	ns.net, err = os.Open("/proc/thread-self/ns/net")
	return err
}

// do runs f on the namespace's thread. f must not block.
func (ns *namespace) do(f func() error) error {
	result := make(chan error, 1)
	select {
	case ns.calls <- func() { result <- f() }:
		return <-result
	case <-ns.done:
		return errors.New("the host is gone")
	}
}

// inNetwork runs f, which may block, on a thread that is in the namespace's network meanwhile.
func (ns *namespace) inNetwork(f func() error) error {
	result := make(chan error, 1)
	go func() {
		runtime.LockOSThread()
		if err := unix.Setns(int(ns.net.Fd()), unix.CLONE_NEWNET); err != nil {
			result <- fmt.Errorf("enter the host's network: %w", err)
			return
		}
		result <- f()
		// A thread that cannot return stays locked, and so ends with this goroutine.
		if home, err := homeNetwork(); err == nil && unix.Setns(int(home.Fd()), unix.CLONE_NEWNET) == nil {
			runtime.UnlockOSThread()
		}
	}()
	return <-result
}

// homeNetwork is the main thread's.
var homeNetwork = sync.OnceValues(func() (*os.File, error) { return os.Open("/proc/self/ns/net") })

// start starts cmd so that it dies with the namespace's thread.
func (ns *namespace) start(cmd *exec.Cmd) error {
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return ns.do(cmd.Start)
}

// script feeds input to a short command.
func (ns *namespace) script(input string, argv ...string) error {
	var out strings.Builder
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(input+"\n"), &out, &out
	err := ns.start(cmd)
	if err == nil {
		err = cmd.Wait()
	}
	if err != nil {
		return fmt.Errorf("%s with %q: %w: %s", argv[0], input, err, &out)
	}
	return nil
}

func (ns *namespace) close() {
	close(ns.done)
	ns.net.Close()
}
