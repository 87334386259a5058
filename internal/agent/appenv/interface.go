package appenv

import (
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
)

// Interface is a network interface that Cyclone DDS could choose.
type Interface struct {
	Name string
	// Live is false for one that is up but has no carrier.
	Live bool
	// Routed marks the one that has the default route.
	Routed bool
	// Multicast is false for a tunnel, and on Linux for loopback.
	Multicast bool
	// Wireless is known only on Linux.
	Wireless bool
	// Subnets are its IPv4 addresses with their prefix lengths.
	Subnets []netip.Prefix
}

func (i Interface) owns(address netip.Addr) bool {
	return slices.ContainsFunc(i.Subnets, func(s netip.Prefix) bool { return s.Addr() == address })
}

// HostInterfaces lists those that are up and have an IPv4 address, but not loopback.
func HostInterfaces() []Interface { return hostInterfaces(0) }

// HostLoopback returns the loopback interface, or the zero value if it is down.
func HostLoopback() Interface {
	if found := hostInterfaces(net.FlagLoopback); len(found) > 0 {
		return found[0]
	}
	return Interface{}
}

func hostInterfaces(loopback net.Flags) (found []Interface) {
	all, _ := net.Interfaces() // with none, the choice is left to Cyclone DDS
	routed := defaultRoute()
	wireless, _ := os.ReadFile("/proc/net/wireless") // Cyclone DDS goes by this list too.
	for _, i := range all {
		if i.Flags&net.FlagUp == 0 || i.Flags&net.FlagLoopback != loopback {
			continue
		}
		if subnets := subnetsOf(i); len(subnets) > 0 {
			found = append(found, Interface{
				Name: i.Name, Live: i.Flags&net.FlagRunning != 0, Routed: i.Name == routed,
				Multicast: i.Flags&net.FlagMulticast != 0, Subnets: subnets,
				Wireless: slices.Contains(strings.Fields(string(wireless)), i.Name+":"),
			})
		}
	}
	return found
}

func subnetsOf(i net.Interface) (subnets []netip.Prefix) {
	addresses, _ := i.Addrs()
	for _, a := range addresses {
		if subnet, err := netip.ParsePrefix(a.String()); err == nil && subnet.Addr().Is4() {
			subnets = append(subnets, subnet)
		}
	}
	return subnets
}

// defaultRoute names the interface of the default route, where Linux tells.
func defaultRoute() string {
	table, _ := os.ReadFile("/proc/net/route")
	for line := range strings.Lines(string(table)) {
		const destination, mask = 1, 7
		if f := strings.Fields(line); len(f) > mask && f[destination] == "00000000" && f[mask] == "00000000" {
			return f[0]
		}
	}
	return ""
}

var containerBridge = regexp.MustCompile(`^(docker|br-|virbr|lxcbr|lxdbr|podman|cni|flannel|vboxnet|vmnet)`)

// chooseInterface returns the interface for Cyclone DDS, or "" where it cannot
// go wrong. By itself it takes the first, even a dead one.
func chooseInterface(candidates []Interface, preferred string) string {
	if len(candidates) < 2 {
		return ""
	}
	for _, fits := range []func(Interface) bool{
		func(i Interface) bool { return i.Name == preferred },
		func(i Interface) bool { return i.Live && i.Routed },
		func(i Interface) bool { return i.Live && !containerBridge.MatchString(i.Name) },
	} {
		if at := slices.IndexFunc(candidates, fits); at >= 0 {
			return candidates[at].Name
		}
	}
	return ""
}
