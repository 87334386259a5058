package appenv

import (
	"net"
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
}

// HostInterfaces lists those that are up and have an IPv4 address, but not loopback.
func HostInterfaces() []Interface {
	all, _ := net.Interfaces() // with none, the choice is left to Cyclone DDS
	routed := defaultRoute()
	var found []Interface
	for _, i := range all {
		if i.Flags&net.FlagUp == 0 || i.Flags&net.FlagLoopback != 0 {
			continue
		}
		addresses, _ := i.Addrs()
		if slices.ContainsFunc(addresses, isIPv4) {
			found = append(found, Interface{Name: i.Name, Live: i.Flags&net.FlagRunning != 0, Routed: i.Name == routed})
		}
	}
	return found
}

func isIPv4(a net.Addr) bool {
	subnet, ok := a.(*net.IPNet)
	return ok && subnet.IP.To4() != nil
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
