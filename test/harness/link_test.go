//go:build linux

package harness_test

import (
	"errors"
	"net"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestAPoorLinkLosesAndDelaysBothWays(t *testing.T) {
	n := harness.New(t)
	hosts := n.Hosts("host", 2)
	link := harness.Link{Loss: 25, Delay: 50 * time.Millisecond, Jitter: 20 * time.Millisecond}
	hosts[0].Impair(link, 1)
	var ends [2]*net.UDPConn
	for i, h := range hosts {
		err := h.InNetwork(func() (err error) {
			ends[i], err = net.ListenUDP("udp4", &net.UDPAddr{IP: net.ParseIP(h.IP)})
			return err
		})
		if err != nil {
			t.Fatal(err)
		}
		defer ends[i].Close()
	}
	const count, end = 100, 255
	for i, from := range ends {
		to, start := ends[1-i], time.Now()
		send := func(number byte) {
			if _, err := from.WriteTo([]byte{number}, to.LocalAddr()); err != nil {
				t.Fatal(err)
			}
		}
		for number := range byte(count) {
			send(number)
		}
		for range 20 {
			send(end)
		}
		arrived, last, buffer := 0, -1, make([]byte, 1)
		for err := to.SetReadDeadline(start.Add(harness.Patience)); last != end; arrived++ {
			_, readErr := to.Read(buffer)
			if errors.Join(err, readErr) != nil {
				t.Fatal(errors.Join(err, readErr))
			}
			if int(buffer[0]) <= last || time.Since(start) < link.Delay-link.Jitter {
				t.Fatalf("datagram %d came after %d, and after %v", buffer[0], last, time.Since(start))
			}
			last = int(buffer[0])
		}
		if arrived < 60 || arrived > 90 {
			t.Errorf("%d of %d datagrams arrived", arrived, count)
		}
	}
}
