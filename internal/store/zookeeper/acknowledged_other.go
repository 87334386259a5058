//go:build !linux

package zookeeper

import (
	"net"
	"syscall"
)

// acknowledged reports whether the other host is known to take what is sent on a connection.
func acknowledged(net.Conn) bool { return false }

func unanswered(syscall.RawConn) bool { return false }
