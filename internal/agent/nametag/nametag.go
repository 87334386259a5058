// Package nametag carries the name from `ttir-agent exec --app-name` to the agent.
//
// Cyclone DDS has no setting that puts text into an announcement, and the agent may not be
// able to see the application's process: it can be another user's, or in another container. What
// the two always share is their network namespace. So exec lengthens the application's lease by a
// few milliseconds, to a value that nobody else there has, and binds an abstract Unix socket whose
// address is that lease and the name. The application inherits the socket, so the tag needs no
// running agent and no state, and ends with the last process that holds it.
//
// An application may replace its lease. So one more tag has the id of the process, for an agent that can see it.
package nametag

import (
	"bufio"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	// spread is the range, in milliseconds, in which a name starts to look for a free lease. That
	// gives it the same one at each start, and makes a process that lost its tag unlikely to get another's.
	spread = 64
	// MostAdded bounds what a tag adds to a lease.
	MostAdded = 999 * time.Millisecond
)

// Tags are those of one application. They last as long as the process, and pass to what it runs.
type Tags struct {
	name   string
	leases map[time.Duration]time.Duration
}

// New returns the tags of an application with a valid name. It has none yet.
func New(name string) *Tags { return &Tags{name, map[time.Duration]time.Duration{}} }

// Lease returns a slightly longer lease that stands for the name, in whole milliseconds.
// The error is [errors.ErrUnsupported] on a system that has no abstract sockets.
func (t *Tags) Lease(lease time.Duration) (time.Duration, error) {
	if tagged, ok := t.leases[lease]; ok {
		return tagged, nil
	}
	if len(t.leases) == 0 {
		if err := hold(fmt.Sprintf("%s%d:%s", processPrefix(), os.Getpid(), t.name)); err != nil && !errors.Is(err, syscall.EADDRINUSE) {
			return 0, fmt.Errorf("bind a Unix socket for the name: %w", err)
		}
	}
	first := time.Duration(crc32.ChecksumIEEE([]byte(t.name))%spread+1) * time.Millisecond
	for added := first; added <= MostAdded; added += time.Millisecond {
		tagged := (lease + added).Truncate(time.Millisecond)
		if !isOdd(tagged) {
			continue
		}
		// The first address keeps other names off this lease.
		err := hold(address(tagged))
		if errors.Is(err, syscall.EADDRINUSE) {
			continue
		}
		if err == nil {
			err = hold(address(tagged) + t.name)
		}
		if err != nil {
			return 0, fmt.Errorf("bind a Unix socket for the name: %w", err)
		}
		t.leases[lease] = tagged
		return tagged, nil
	}
	return 0, errors.New("this host is at its limit of named applications")
}

// isOdd reports whether a lease is one that people would not choose.
func isOdd(lease time.Duration) bool { return lease.Milliseconds()%5 != 0 }

func address(lease time.Duration) string { return fmt.Sprintf("@ttir-app:%d:", lease.Milliseconds()) }

// Find returns the name that an announced lease stands for, or "".
func Find(lease time.Duration) string {
	if !isOdd(lease) {
		return ""
	}
	// The kernel's list can skip a socket while others are being closed.
	for range 3 {
		if names := list(address(lease)); len(names) > 0 {
			return names[0]
		}
	}
	return ""
}

// processPrefix starts the tags of the processes whose ids mean the same as the caller's.
func processPrefix() string {
	namespace, _ := os.Readlink("/proc/self/ns/pid") // Without /proc no agent can match it.
	return "@ttir-app:" + strings.Trim(namespace, "pid:[]") + "/"
}

// Processes returns the names by the ids of the processes that exec ran, for those outside other containers.
func Processes() map[uint32]string {
	names := map[uint32]string{}
	for _, tag := range list(processPrefix()) {
		id, name, _ := strings.Cut(tag, ":")
		if pid, err := strconv.ParseUint(id, 10, 32); err == nil {
			names[uint32(pid)] = name
		}
	}
	return names
}

// list returns what follows a prefix in the addresses of this network's Unix sockets.
func list(prefix string) (rests []string) {
	f, err := os.Open("/proc/self/net/unix")
	if err != nil {
		return nil
	}
	defer f.Close()
	for lines := bufio.NewScanner(f); lines.Scan(); {
		if i := strings.IndexByte(lines.Text(), '@'); i >= 0 {
			if rest, ours := strings.CutPrefix(lines.Text()[i:], prefix); ours && rest != "" {
				rests = append(rests, rest)
			}
		}
	}
	return rests
}
