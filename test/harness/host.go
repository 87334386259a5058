//go:build linux

package harness

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// Host is a machine on the network, with loopback, one interface named eth0 and its own /dev/shm.
type Host struct {
	Name string
	IP   string

	net  *Network
	t    testing.TB
	ns   *namespace
	port string // its interface on the switch
	http *http.Client
	bin  string // the folder given to Install
}

// Host adds a host and returns once its link carries traffic.
func (n *Network) Host(name string) *Host {
	n.t.Helper()
	ns, err := newNamespace(name)
	n.check(err)
	h := &Host{Name: name, net: n, t: n.t, ns: ns}
	h.http = &http.Client{Transport: &http.Transport{DialContext: h.Dial}, Timeout: Patience}
	n.mu.Lock()
	i := len(n.hosts)
	n.hosts = append(n.hosts, h)
	n.mu.Unlock()
	h.IP = fmt.Sprintf("10.213.%d.%d", i/250, i%250+1)

	// One segment to a packet, so that counters see every header that a wire would carry.
	h.port = fmt.Sprintf("port%d", i)
	n.check(n.hub.script(fmt.Sprintf(`link add name %[1]s type veth peer name eth0 netns %[2]d
		link set dev %[1]s master br0 up`, h.port, ns.tid), "ip", "-batch", "-"))
	n.check(ns.script(fmt.Sprintf(`link set dev lo up
		address add %s/16 dev eth0
		link set dev eth0 gso_max_segs 1 up
		route add 224.0.0.0/4 dev eth0`, h.IP), "ip", "-batch", "-"))
	n.Eventually(func() error { return ns.running("eth0") })
	n.Eventually(func() error { return n.hub.running(h.port) })
	return h
}

// running reports whether the kernel has noticed the link's carrier, which can take it a second.
func (ns *namespace) running(link string) error {
	if err := ns.script("", "ip", "link", "show", "dev", link); err != nil { // asking makes recent kernels look at once
		return err
	}
	return ns.do(func() error {
		ifc, err := net.InterfaceByName(link)
		if err == nil && ifc.Flags&net.FlagRunning == 0 {
			err = fmt.Errorf("%s is not running", link)
		}
		return err
	})
}

// Dial connects from this host. The address must be a literal.
func (h *Host) Dial(ctx context.Context, network, address string) (conn net.Conn, err error) {
	err = h.ns.inNetwork(func() (err error) {
		conn, err = new(net.Dialer).DialContext(ctx, network, address)
		return err
	})
	return conn, err
}

// InNetwork runs f on a thread in this host's network. Sockets that f itself opens stay on the host.
func (h *Host) InNetwork(f func() error) error { return h.ns.inNetwork(f) }

// HTTP is a client whose connections start on this host.
func (h *Host) HTTP() *http.Client { return h.http }

// Wrap returns a command line that runs argv on this host, for code that starts its own processes.
func (h *Host) Wrap(argv []string) []string {
	dir := fmt.Sprintf("/proc/%d/task/%d/ns/", os.Getpid(), h.ns.tid)
	return slices.Concat(h.net.launcher, []string{"nsenter", "--net=" + dir + "net"}, argv)
}

// Traffic counts the bytes on a host's eth0, Ethernet headers included.
type Traffic struct{ Received, Sent int64 }

// Traffic reads the host's counters.
func (h *Host) Traffic() Traffic {
	h.t.Helper()
	table, err := os.ReadFile(fmt.Sprintf("/proc/self/task/%d/net/dev", h.ns.tid))
	h.net.check(err)
	_, row, _ := strings.Cut(string(table), "eth0:")
	fields := strings.Fields(row)
	received, err := strconv.ParseInt(fields[0], 10, 64)
	h.net.check(err)
	sent, err := strconv.ParseInt(fields[8], 10, 64)
	h.net.check(err)
	return Traffic{Received: received, Sent: sent}
}

// Eventually is the network's Eventually.
func (h *Host) Eventually(check func() error) {
	h.t.Helper()
	h.net.Eventually(check)
}

// Delivered is the sum of the bytes that all hosts have received. A multicast counts once for each host that gets it.
func (n *Network) Delivered() (bytes int64) {
	n.t.Helper()
	n.mu.Lock()
	hosts := n.hosts
	n.mu.Unlock()
	for _, h := range hosts {
		bytes += h.Traffic().Received
	}
	return bytes
}
