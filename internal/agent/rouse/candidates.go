package rouse

import (
	"bytes"
	"os"
	"path/filepath"
	"slices"

	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// candidates returns the UDP ports at which Cyclone DDS 11 may listen, from Linux's
// process file system. Other programs might take a stray datagram badly, so it goes by a
// socket's process. Where that is hidden, it goes by a pair of well-known ports.
func candidates(proc string) (ports []uint16) {
	sockets := wildcardSockets(proc)
	bound := make(map[uint16]bool)
	for _, port := range sockets {
		bound[port] = true
	}
	owners, verdicts := ownersOf(proc, sockets), make(map[string]bool)
	for socket, port := range sockets {
		_, wellKnown := rtps.DomainOfPort(port)
		fits := wellKnown && port%2 == 0 && bound[port+1]
		if process, visible := owners[socket]; visible {
			if _, judged := verdicts[process]; !judged {
				verdicts[process] = runsNewCyclone(process)
			}
			fits = verdicts[process]
		}
		if fits {
			ports = append(ports, port)
		}
	}
	slices.Sort(ports)
	return slices.Compact(ports)
}

// wildcardSockets returns the port of each socket that is bound to all addresses, by the name that links to it have.
func wildcardSockets(proc string) map[string]uint16 {
	sockets := make(map[string]uint16)
	bound, _ := hostnet.BoundSockets(os.DirFS(proc), ".") // other systems have none
	for _, s := range bound {
		if s.Address.Addr().IsUnspecified() {
			sockets[s.Link] = s.Address.Port()
		}
	}
	return sockets
}

// ownersOf returns the folder of each socket's process, unless that is another user's or in a container.
func ownersOf(proc string, sockets map[string]uint16) map[string]string {
	owners := make(map[string]string)
	if len(sockets) == 0 {
		return owners
	}
	links, _ := filepath.Glob(filepath.Join(proc, "[0-9]*", "fd", "*")) // the pattern is valid
	for _, link := range links {
		if socket, err := os.Readlink(link); err == nil && sockets[socket] != 0 {
			owners[socket] = filepath.Dir(filepath.Dir(link))
		}
	}
	return owners
}

// runsNewCyclone looks for Cyclone DDS's discovery thread. A release 0 never stops calling, and is left alone.
func runsNewCyclone(process string) bool {
	threads, _ := filepath.Glob(filepath.Join(process, "task", "*", "comm"))
	if !slices.ContainsFunc(threads, func(path string) bool {
		name, _ := os.ReadFile(path) // it may have ended
		return string(name) == "dq.builtins\n"
	}) {
		return false
	}
	libraries, _ := os.ReadFile(filepath.Join(process, "maps"))
	return !bytes.Contains(libraries, []byte("/libddsc.so.0"))
}
