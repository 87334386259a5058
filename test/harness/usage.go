//go:build linux

package harness

import (
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// Usage is what one process has consumed.
type Usage struct {
	// Program is the process's name, such as "ttir-agent" or "java".
	Program string
	CPU     time.Duration
	// Resident and Peak are bytes of memory.
	Resident, Peak int64
}

// Usage lists every process on the network's hosts, whoever started it.
func (n *Network) Usage() []Usage {
	n.t.Helper()
	ours := map[string]bool{}
	n.mu.Lock()
	for _, h := range n.hosts {
		link, _ := os.Readlink("/proc/self/task/" + strconv.Itoa(h.ns.tid) + "/ns/net")
		ours[link] = true
	}
	n.mu.Unlock()
	dirs, err := filepath.Glob("/proc/[0-9]*")
	n.check(err)
	var all []Usage
	for _, dir := range dirs {
		if link, err := os.Readlink(dir + "/ns/net"); err == nil && ours[link] {
			all = append(all, readUsage(dir))
		}
	}
	return all
}

// Usage is what the running process has consumed.
func (p *Process) Usage() Usage { return readUsage("/proc/" + strconv.Itoa(p.PID())) }

// readUsage gives zeros for a process that has ended.
func readUsage(dir string) (u Usage) {
	const tick = 10 * time.Millisecond // fixed by the kernel's ABI
	number := func(s string) int64 {
		n, _ := strconv.ParseInt(strings.TrimSuffix(s, " kB"), 10, 64)
		return n
	}
	stat, _ := os.ReadFile(dir + "/stat")
	if fields := strings.Fields(string(stat[strings.LastIndexByte(string(stat), ')')+1:])); len(fields) > 12 {
		u.CPU = time.Duration(number(fields[11])+number(fields[12])) * tick
	}
	status, _ := os.ReadFile(dir + "/status")
	for line := range strings.Lines(string(status)) {
		key, value, _ := strings.Cut(line, ":")
		switch value = strings.TrimSpace(value); key {
		case "Name":
			u.Program = value
		case "VmRSS":
			u.Resident = number(value) << 10
		case "VmHWM":
			u.Peak = number(value) << 10
		}
	}
	return u
}
