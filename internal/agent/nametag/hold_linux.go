package nametag

import "golang.org/x/sys/unix"

// firstDescriptor is above those that shell scripts and systemd assign.
const firstDescriptor = 100

// hold binds a socket that takes no connections, and leaves it open across exec.
func hold(address string) error {
	fd, err := unix.Socket(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	defer unix.Close(fd)
	if err := unix.Bind(fd, &unix.SockaddrUnix{Name: address}); err != nil {
		return err
	}
	_, err = unix.FcntlInt(uintptr(fd), unix.F_DUPFD, firstDescriptor)
	return err
}
