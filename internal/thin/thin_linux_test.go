package thin

import (
	"errors"
	"net"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestBothEndsRepeatWithoutBackingOff(t *testing.T) {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer inner.Close()
	dialled, err := Dial(t.Context(), inner.Addr().String())
	if err != nil {
		t.Fatal(err)
	}
	defer dialled.Close()
	accepted, err := Listener(inner).Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer accepted.Close()
	for end, conn := range map[string]net.Conn{"dialled": dialled, "accepted": accepted} {
		socket, err := conn.(*net.TCPConn).SyscallConn()
		if err != nil {
			t.Fatal(err)
		}
		err = socket.Control(func(fd uintptr) {
			linear, linearErr := unix.GetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_THIN_LINEAR_TIMEOUTS)
			name, nameErr := unix.GetsockoptString(int(fd), unix.IPPROTO_TCP, unix.TCP_CONGESTION)
			if err := errors.Join(linearErr, nameErr); err != nil || linear != 1 || strings.HasPrefix(name, "bbr") {
				t.Errorf("the %s end has linear timeouts %d and %q: %v", end, linear, name, err)
			}
		})
		if err != nil {
			t.Fatal(err)
		}
	}
}
