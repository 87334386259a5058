package appenv

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"strings"
	"time"
)

// An agent answers a datagram that holds ProbeRequest with ProbeReply, and
// then the name of the interface that it prefers, if any.
const (
	ProbeRequest = "TTIR?"
	ProbeReply   = "TTIR!"
)

// Probe reports whether an agent listens on a loopback port, and the interface
// that it prefers. It takes under a second, and no time when nothing listens.
func Probe(port uint16) (preferred string, answered bool) {
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(AgentAddr, port)))
	if err != nil {
		return "", false
	}
	defer conn.Close()
	reply := make([]byte, 512)
	for wait := 15 * time.Millisecond; wait < 500*time.Millisecond; wait *= 2 {
		if _, err := conn.Write([]byte(ProbeRequest)); err != nil {
			return "", false
		}
		_ = conn.SetReadDeadline(time.Now().Add(wait)) // fails only on a closed socket
		n, err := conn.Read(reply)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return strings.CutPrefix(string(reply[:n]), ProbeReply)
		}
	}
	return "", false
}
