package appenv

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"os"
	"time"
)

// An agent answers a datagram that holds ProbeRequest with ProbeReply.
const (
	ProbeRequest = "TTIR?"
	ProbeReply   = "TTIR!"
)

// AgentAnswers reports whether an agent listens on a loopback port. It takes
// under a second, and returns at once when nothing listens there.
func AgentAnswers(port uint16) bool {
	conn, err := net.DialUDP("udp4", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(AgentAddr, port)))
	if err != nil {
		return false
	}
	defer conn.Close()
	reply := make([]byte, 64)
	for wait := 15 * time.Millisecond; wait < 500*time.Millisecond; wait *= 2 {
		if _, err := conn.Write([]byte(ProbeRequest)); err != nil {
			return false
		}
		_ = conn.SetReadDeadline(time.Now().Add(wait)) // fails only on a closed socket
		n, err := conn.Read(reply)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err == nil && bytes.HasPrefix(reply[:n], []byte(ProbeReply))
		}
	}
	return false
}
