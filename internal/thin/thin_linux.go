package thin

import (
	"strings"

	"golang.org/x/sys/unix"
)

// shortestWaitUS is just above the 40 ms for which Linux may hold back an acknowledgement.
const shortestWaitUS = 50_000

// hasten ignores the refusal of an option, since the stream works without it.
func hasten(socket uintptr) {
	fd := int(socket)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_THIN_LINEAR_TIMEOUTS, 1)
	// That has no effect during the first slow start, which BBR never ends for a thin stream. Anyone may choose Reno.
	if name, _ := unix.GetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION); strings.HasPrefix(name, "bbr") {
		_ = unix.SetsockoptString(fd, unix.IPPROTO_TCP, unix.TCP_CONGESTION, "reno")
	}
	// This came with Linux 6.15.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_RTO_MIN_US, shortestWaitUS)
}
