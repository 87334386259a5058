//go:build linux

package installed

import (
	"fmt"
	"slices"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

const (
	cycloneRMW = "rmw_cyclonedds_cpp"

	// What a host can receive from others. The samples are those of a talker.
	samples         = "iifname eth0 udp length 1100-1300 "
	multicastSample = samples + "ip daddr 224.0.0.0/4"
	unicastSample   = samples + "ip daddr != 224.0.0.0/4"
	allMulticast    = "iifname eth0 ip daddr 224.0.0.0/4"
)

// audience is a talker on Cyclone DDS, and its listeners.
type audience struct {
	ros
	t         *testing.T
	hosts     []*harness.Host // The first is the talker's.
	launched  []launch
	talker    *rosNode
	listeners []*rosNode
}

// newAudience makes four hosts, on which nothing runs yet but their agents, if they have any.
func (r ros) newAudience(t *testing.T, agents bool) *audience {
	t.Helper()
	a, net := &audience{ros: r, t: t}, harness.New(t)
	for i := range 4 {
		a.hosts = append(a.hosts, net.Host(fmt.Sprint("h", i)))
	}
	if agents {
		node := net.Host("node").Node()
		for _, h := range a.hosts {
			h.Agent(harness.Cluster{node})
		}
	}
	return a
}

func (a *audience) add(host int, managed bool, rmw, role string) {
	l := launch{host: a.hosts[host], managed: managed}
	a.launched = append(a.launched, l)
	n := a.start(a.t, l, rmw, role, fmt.Sprint(role, len(a.listeners)))
	if role == "talker" {
		a.talker = n
	} else {
		a.listeners = append(a.listeners, n)
	}
}

// fill starts the talker, and a listener on Cyclone DDS on each other host.
func (a *audience) fill(managed bool) *audience {
	a.add(0, managed, cycloneRMW, "talker")
	for host := 1; host < len(a.hosts); host++ {
		a.add(host, managed, cycloneRMW, "listener")
	}
	return a
}

// hear waits until each listener has had so many more samples.
func (a *audience) hear(count int) {
	a.t.Helper()
	want := map[[2]peer]int{}
	for _, l := range a.listeners {
		want[[2]peer{l, a.talker}] = l.heard(a.talker) + count
	}
	waitHeard(a.hosts[0], want)
}

// waitMulticast waits until the listeners get several samples while these hosts get some, but none by unicast.
func (a *audience) waitMulticast(hosts ...int) {
	a.t.Helper()
	for _, host := range hosts {
		h := a.hosts[host]
		unwanted, all := h.Count(unicastSample), h.Count(samples)
		h.Eventually(func() error {
			before, _ := unwanted.Counted()
			a.hear(6)
			if after, _ := unwanted.Counted(); after > before {
				return fmt.Errorf("%s still gets unicast", h.Name)
			}
			if count, _ := all.Counted(); count == 0 {
				return fmt.Errorf("%s has counted no sample", h.Name)
			}
			return nil
		})
		unwanted.Remove()
		all.Remove()
	}
}

func (a *audience) checkUnbroken() {
	a.t.Helper()
	a.hear(watched)
	for _, n := range append(a.listeners, a.talker) {
		n.checkUnbroken()
	}
	checkIntroduced(a.t, a.launched...)
}

func TestROSMulticastForData(t *testing.T) {
	r := findROS(t)
	if !slices.Contains(r.rmws, cycloneRMW) {
		t.Skipf("the installation has no %s", cycloneRMW)
	}
	for name, check := range map[string]func(t *testing.T){
		"plain": func(t *testing.T) {
			a := r.newAudience(t, false).fill(false)
			a.waitMulticast(1, 2, 3)
			a.checkUnbroken()
		},
		"blocked_midway": func(t *testing.T) {
			a := r.newAudience(t, true).fill(true)
			a.waitMulticast(1, 2, 3)
			deaf := a.hosts[3].Drop(allMulticast)
			a.hear(watched)
			a.waitMulticast(1, 2)
			deaf.Remove()
			a.waitMulticast(3)
			a.checkUnbroken()
		},
		"blocked": func(t *testing.T) {
			a := r.newAudience(t, true)
			sent := a.hosts[0].Count(multicastSample) // A host hears its own.
			for _, h := range a.hosts {
				h.Drop("ip saddr != " + h.IP + " " + allMulticast)
			}
			a.fill(true).checkUnbroken()
			if count, _ := sent.Counted(); count > 0 {
				t.Errorf("%d samples were multicast, want none", count)
			}
		},
		"other_listeners": func(t *testing.T) {
			a := r.newAudience(t, true).fill(true)
			a.add(0, true, cycloneRMW, "listener")
			for _, rmw := range r.rmws {
				a.add(3, true, rmw, "listener")
				a.add(3, false, rmw, "listener")
			}
			a.waitMulticast(1, 2)
			a.checkUnbroken()
		},
		"stock_talker": func(t *testing.T) {
			a := r.newAudience(t, true)
			a.add(0, false, cycloneRMW, "talker")
			for host := range a.hosts {
				a.add(host, true, cycloneRMW, "listener")
			}
			a.add(3, false, cycloneRMW, "listener")
			a.checkUnbroken()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			check(t)
		})
	}
}
