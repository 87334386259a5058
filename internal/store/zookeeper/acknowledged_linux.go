package zookeeper

import (
	"crypto/tls"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// acknowledged reports whether the other host takes what is sent on conn. Its kernel does so
// however starved the server is, and ours knows it however starved this process is.
func acknowledged(conn net.Conn) (yes bool) {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return false
	}
	if raw, err := tcp.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
			yes = err == nil && info.Retransmits == 0 && info.Probes == 0
		})
	}
	return yes
}

// unanswered reports whether a socket has asked for a connection, and has heard nothing.
func unanswered(raw syscall.RawConn) (yes bool) {
	_ = raw.Control(func(fd uintptr) {
		info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO)
		yes = err == nil && info.State == unix.BPF_TCP_SYN_SENT
	})
	return yes
}
