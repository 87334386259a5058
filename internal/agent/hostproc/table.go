package hostproc

import (
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/appname"
)

// clues are what an announcement says of its process.
type clues struct {
	// port is one on which it listens.
	port uint16
	// pid has the bits of mask of its id, as the process itself sees that.
	pid, mask uint32
	// tagged has the names that were given to processes, and so to their descendants.
	tagged map[uint32]string
}

// table is Linux's /proc. On other systems it is empty.
type table struct{ fs.FS }

// fewestThreads is below what any DDS library runs, and tells it from most of a host's own daemons.
const fewestThreads = 4

// find returns the process that holds the port, with the id and the program, or nothing if that is in doubt.
//
// The announced id alone proves nothing, since it may be a container's. An agent that may not look at a
// process's descriptors settles for one that also has the socket's user and network, if there is only one.
func (t table) find(c clues) appname.Process {
	socket, ok := t.socketOn("self", c.port)
	if !ok {
		return appname.Process{}
	}
	direct := strconv.FormatUint(uint64(c.pid), 10)
	if pid, holds := t.examine(direct, c, socket); holds == surely || holds == likely && c.mask == allBits {
		return t.describe(direct, pid, c.tagged)
	}
	var candidates []appname.Process
	entries, _ := fs.ReadDir(t, ".") // What it did list is still of use.
	for _, entry := range entries {
		if entry.Name()[0] > '9' {
			continue
		}
		switch pid, holds := t.examine(entry.Name(), c, socket); holds {
		case surely:
			return t.describe(entry.Name(), pid, c.tagged)
		case likely:
			candidates = append(candidates, t.describe(entry.Name(), pid, c.tagged))
		}
	}
	if len(candidates) != 1 {
		return appname.Process{}
	}
	return candidates[0]
}

type likelihood int

const (
	no likelihood = iota
	likely
	surely
)

// examine returns a process's own idea of its id, and whether it holds the socket.
func (t table) examine(dir string, c clues, s hostnet.BoundSocket) (uint32, likelihood) {
	status := t.status(dir)
	if status.pid == 0 || status.pid&c.mask != c.pid || status.threads < fewestThreads {
		return 0, no
	}
	descriptors, err := fs.ReadDir(t, dir+"/fd")
	if err != nil {
		if c.mask == 0 || status.uid != s.User {
			return 0, no
		}
		if theirs, _ := t.socketOn(dir, c.port); theirs != s {
			return 0, no
		}
		return status.pid, likely
	}
	if slices.ContainsFunc(descriptors, func(d fs.DirEntry) bool {
		target, _ := fs.ReadLink(t.FS, dir+"/fd/"+d.Name()) // It may have been closed.
		return target == s.Link
	}) {
		return status.pid, surely
	}
	return 0, no
}

func (t table) describe(dir string, pid uint32, tagged map[uint32]string) appname.Process {
	line, _ := fs.ReadFile(t, dir+"/cmdline") // One that has ended has no name.
	argv := strings.Split(strings.TrimRight(string(line), "\x00"), "\x00")
	if short := t.status(dir).name; isTitle(argv[0], short) {
		program, _, _ := strings.Cut(short, " ")
		argv = []string{program}
	}
	return appname.Process{PID: pid, Given: t.inheritedName(dir, tagged), Program: appname.ProgramOf(argv)}
}

// isTitle tells a path from a title that a process wrote over its command line, which may hold its arguments.
// The kernel's short name for a process is the start of its file's.
func isTitle(first, short string) bool {
	file := path.Base(first)
	return strings.Contains(first, " ") && file != short && (strings.Contains(file, " ") || !strings.HasPrefix(file, short))
}

func (t table) inheritedName(dir string, tagged map[uint32]string) string {
	const mostAncestors = 32
	for i := 0; i < mostAncestors && len(tagged) > 0 && dir != ""; i++ {
		if pid, _ := strconv.ParseUint(dir, 10, 32); tagged[uint32(pid)] != "" {
			return tagged[uint32(pid)]
		}
		dir = t.status(dir).parent
	}
	return ""
}

type status struct {
	pid               uint32
	name, uid, parent string
	threads           int
}

func (t table) status(dir string) (s status) {
	text, _ := fs.ReadFile(t, dir+"/status") // One that has ended, or is hidden, has no id.
	for line := range strings.Lines(string(text)) {
		key, values, _ := strings.Cut(strings.TrimSpace(line), ":")
		last := values[strings.LastIndexByte(values, '\t')+1:]
		switch n, _ := strconv.ParseUint(last, 10, 32); key {
		case "Pid", "NSpid":
			s.pid = uint32(n)
		case "Uid": // The last is the one for files and sockets.
			s.uid = last
		case "Name":
			s.name = last
		case "PPid":
			s.parent = last
		case "Threads":
			s.threads = int(n)
		}
	}
	return s
}

// socketOn returns the UDP socket on a port, in the network of a process.
func (t table) socketOn(dir string, port uint16) (hostnet.BoundSocket, bool) {
	sockets, _ := hostnet.BoundSockets(t.FS, dir) // One that has ended has none.
	for _, s := range sockets {
		if s.Address.Port() == port {
			return s, true
		}
	}
	return hostnet.BoundSocket{}, false
}
