//go:build linux

package harness

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"os"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

// Link describes a poor link. Each figure holds for each direction on its own.
type Link struct {
	// Loss is the percentage of IP packets that are dropped at random. ARP is spared.
	Loss int
	// Every frame takes Delay, give or take up to Jitter. None overtakes another.
	Delay, Jitter time.Duration
}

// Impair makes the host's link a poor one for the rest of the test. The seed decides what becomes of each
// direction's first frame, its second and so on. Not every kernel has netem, so this process relays the frames.
func (h *Host) Impair(l Link, seed uint64) {
	h.t.Helper()
	n, near, far := h.net, h.port+"near", h.port+"far"
	hostSide, switchSide := n.tap(near), n.tap(far)
	n.check(n.hub.script(fmt.Sprintf(`link add name %[1]sbr up type bridge forward_delay 0 mcast_snooping 0
		link set dev %[1]s master %[1]sbr
		link set dev %[2]s master %[1]sbr up
		link set dev %[3]s master br0 up`, h.port, near, far), "ip", "-batch", "-"))
	var relays sync.WaitGroup
	relays.Go(func() { l.relay(hostSide, switchSide, rand.New(rand.NewPCG(seed, 0))) })
	relays.Go(func() { l.relay(switchSide, hostSide, rand.New(rand.NewPCG(seed, 1))) })
	h.t.Cleanup(func() {
		hostSide.Close()
		switchSide.Close()
		relays.Wait()
	})
	n.Eventually(func() error { return n.hub.running(near) })
	n.Eventually(func() error { return n.hub.running(far) })
}

// tap makes an interface of the switch whose frames are read and written through the file.
func (n *Network) tap(name string) *os.File {
	n.t.Helper()
	const device = "/dev/net/tun"
	var fd int
	err := n.hub.do(func() (err error) {
		fd, err = unix.Open(device, unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
		return err
	})
	if err != nil {
		Missing(n.t, fmt.Sprintf("%s (%v)", device, err))
	}
	request, err := unix.NewIfreq(name)
	n.check(err)
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	n.check(unix.IoctlIfreq(fd, unix.TUNSETIFF, request))
	return os.NewFile(uintptr(fd), name)
}

// relay carries frames one way until from is closed.
func (l Link) relay(from, to *os.File, random *rand.Rand) {
	type frame struct {
		data []byte
		due  time.Time
	}
	const mostInFlight, etherType = 4096, 12
	flying := make(chan frame, mostInFlight)
	go func() {
		defer close(flying)
		for buffer := make([]byte, 1<<16); ; {
			size, err := from.Read(buffer)
			if err != nil {
				return
			}
			if random.IntN(100) < l.Loss && binary.BigEndian.Uint16(buffer[etherType:]) != unix.ETH_P_ARP {
				continue
			}
			delay := l.Delay - l.Jitter + time.Duration(random.Int64N(int64(2*l.Jitter)+1))
			flying <- frame{bytes.Clone(buffer[:size]), time.Now().Add(delay)}
		}
	}()
	for f := range flying {
		time.Sleep(time.Until(f.due))
		_, _ = to.Write(f.data) // It fails only once the test is over.
	}
}
