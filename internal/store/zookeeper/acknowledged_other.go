//go:build !linux

package zookeeper

import "net"

// acknowledged reports whether the other host is known to take what is sent on a connection.
func acknowledged(net.Conn) bool { return false }
