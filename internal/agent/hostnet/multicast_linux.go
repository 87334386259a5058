package hostnet

import (
	"errors"

	"golang.org/x/sys/unix"
)

// ignoreOthersGroups undoes Linux's habit of handing a socket every group that any socket of the host has joined.
func (k *Socket) ignoreOthersGroups() error {
	var setErr error
	err := k.raw.Control(func(fd uintptr) { setErr = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_MULTICAST_ALL, 0) })
	return errors.Join(err, setErr)
}
