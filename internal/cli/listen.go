package cli

import (
	"errors"
	"fmt"
	"net"
	"os"
	"strconv"
	"syscall"
)

// Listen opens the TCP address that the named flag gave. Unless mayExpose is
// set, as it is by credentials or --insecure, the address must be loopback.
// remedy names the flags that supply credentials, and may be empty if none do.
func Listen(flag, address string, mayExpose bool, remedy string) (net.Listener, error) {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return nil, Usagef("--%s %q: give HOST:PORT, with a port up to 65535", flag, address)
	}
	// Resolving first means that the address checked is the address bound.
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, ListenError(flag, address, err)
	}
	if !mayExpose && !resolved.IP.IsLoopback() {
		if remedy != "" {
			remedy = "give " + remedy + ", "
		}
		return nil, Usagef("--%s %s is open to the network without credentials: %suse a loopback address, "+
			"or accept the risk with --insecure", flag, address, remedy)
	}
	listener, err := net.ListenTCP("tcp", resolved)
	if err != nil {
		return nil, ListenError(flag, address, err)
	}
	return listener, nil
}

// ListenError explains a failure to bind the TCP or UDP address that the named flag gave.
func ListenError(flag, address string, err error) error {
	const wsaAddrInUse, wsaAddrNotAvailable = syscall.Errno(10048), syscall.Errno(10049)
	next := "choose another address"
	_, unresolved := errors.AsType[*net.DNSError](err)
	switch {
	case errors.Is(err, syscall.EADDRINUSE), errors.Is(err, wsaAddrInUse):
		next = "stop the process that holds the port, or choose another"
	case errors.Is(err, syscall.EADDRNOTAVAIL), errors.Is(err, wsaAddrNotAvailable):
		next = "choose an address that this host has"
	case errors.Is(err, os.ErrPermission):
		next = "choose a port above 1023"
	case unresolved:
		next = "correct the name, or give an IP address"
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err
	}
	return fmt.Errorf("cannot listen on %s: %w; %s with --%s", address, err, next, flag)
}
