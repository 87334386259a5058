package hostnet

import (
	"encoding/binary"
	"io/fs"
	"net/netip"
	"os"
	"path"
	"strconv"
	"strings"
)

// BoundSocket is a UDP socket of any process, as Linux lists it.
type BoundSocket struct {
	Address netip.AddrPort
	// User is its owner's id, and Link what a process's descriptor for it points to.
	User, Link string
}

// BoundSockets returns those in the network of a process, which is a folder of Linux's /proc. It fails on other systems.
func BoundSockets(proc fs.FS, process string) ([]BoundSocket, error) {
	const local, user, inode = 1, 7, 9 // columns
	table, err := fs.ReadFile(proc, path.Join(process, "net/udp"))
	var sockets []BoundSocket
	for line := range strings.Lines(string(table)) {
		f := strings.Fields(line)
		if len(f) <= inode {
			continue
		}
		// Both halves are hexadecimal, and the address is in the machine's byte order.
		if n, err := strconv.ParseUint(strings.Replace(f[local], ":", "", 1), 16, 48); err == nil {
			ip := netip.AddrFrom4([4]byte(binary.NativeEndian.AppendUint32(nil, uint32(n>>16))))
			sockets = append(sockets, BoundSocket{netip.AddrPortFrom(ip, uint16(n)), f[user], "socket:[" + f[inode] + "]"})
		}
	}
	return sockets, err
}

// HeldPorts counts this host's sockets on each UDP port, or returns false where the system does not tell.
// Unlike [Sockets.HeldByAnother] it binds none, which could keep an application from starting.
func HeldPorts() (held map[uint16]int, known bool) {
	sockets, err := BoundSockets(os.DirFS("/proc"), "self")
	held = make(map[uint16]int)
	for _, s := range sockets {
		held[s.Address.Port()]++
	}
	return held, err == nil
}
