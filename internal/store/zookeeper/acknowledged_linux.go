package zookeeper

import (
	"crypto/tls"
	"net"
	"syscall"

	"golang.org/x/sys/unix"
)

// acknowledged reports whether the other host takes what is sent on conn. Its kernel does so
// however starved the server is, and ours knows it however starved this process is.
func acknowledged(conn net.Conn) bool {
	if secure, ok := conn.(*tls.Conn); ok {
		conn = secure.NetConn()
	}
	tcp, ok := conn.(*net.TCPConn)
	if !ok {
		return false
	}
	raw, err := tcp.SyscallConn()
	if err != nil {
		return false
	}
	info := tcpInfo(raw)
	return info != nil && info.Retransmits == 0 && info.Probes == 0
}

// unanswered reports whether a socket has asked for a connection, and has heard nothing.
func unanswered(raw syscall.RawConn) bool {
	info := tcpInfo(raw)
	return info != nil && info.State == unix.BPF_TCP_SYN_SENT
}

// tcpInfo returns what the kernel knows of a socket, or nil if that is closed.
func tcpInfo(raw syscall.RawConn) (info *unix.TCPInfo) {
	_ = raw.Control(func(fd uintptr) {
		if found, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
			info = found
		}
	})
	return info
}
