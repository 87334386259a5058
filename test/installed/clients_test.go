//go:build linux

package installed

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

const fastRMW = "rmw_fastrtps_cpp"

// rosClients is a server and a client node, which find each other through a Discovery Server.
type rosClients struct {
	ros
	t              *testing.T
	plain, super   launch
	server, client *rosNode
}

func (r ros) startClients(t *testing.T, net *harness.Network, at *harness.Host) *rosClients {
	t.Helper()
	f := &rosClients{ros: r, t: t, plain: launch{host: net.Host("a"), env: harness.ClientOf(at)}}
	f.super = launch{host: net.Host("b"), env: append(harness.ClientOf(at), "ROS_SUPER_CLIENT=TRUE")}
	f.server = r.start(t, f.plain, fastRMW, "server", "server")
	f.client = r.start(t, launch{host: f.super.host, env: f.plain.env}, fastRMW, "client", "client")
	f.client.waitAgain("sum 5", "parameter kept", "parameter_event speed", "feedback", "result 0 1 1 2 3 5", "node server")
	return f
}

// listing returns the lines that the ros2 command prints.
func (f *rosClients) listing(l launch, what string) []string {
	l.env = slices.Concat(f.env, []string{"RMW_IMPLEMENTATION=" + fastRMW}, l.env)
	p := l.start(f.t, "ros2", "ros2", what, "list", "--no-daemon", "--spin-time", "4")
	p.Forget()
	return strings.Fields(p.Log())
}

func (f *rosClients) waitListed(l launch, what string, want ...string) (listed []string) {
	f.t.Helper()
	l.host.Eventually(func() error {
		listed = f.listing(l, what)
		if slices.ContainsFunc(want, func(name string) bool { return !slices.Contains(listed, name) }) {
			return fmt.Errorf("ros2 %s list gives %v, want %v among them", what, listed, want)
		}
		return nil
	})
	return listed
}

func TestROSClientsSeeWhatTheRealServerShows(t *testing.T) {
	r := findROS(t)
	if !slices.Contains(r.rmws, fastRMW) {
		t.Skipf("the installation has no %s", fastRMW)
	}
	control := harness.New(t)
	at := control.Host("server")
	at.DiscoveryServer(harness.FastDDS, 0)
	theirs := r.startClients(t, control, at)
	net := harness.New(t)
	node := net.Host("node").Node(harness.ServeClients...)
	ours := r.startClients(t, net, node.Host)

	for what, least := range map[string][]string{"node": {"/server", "/client"}, "topic": {"/chatter"}, "service": {"/add"}} {
		ours.waitListed(ours.super, what, theirs.waitListed(theirs.super, what, least...)...)
		ours.waitListed(ours.plain, what, theirs.listing(theirs.plain, what)...)
	}

	// Managed nodes and clients hear and list each other.
	managed := launch{host: net.Host("managed"), managed: true}
	managed.host.Agent(harness.Cluster{node})
	checkReach(t, managed.host, []peer{ours.server, r.start(t, managed, fastRMW, "peer", "managed")}, always)
	r.start(t, managed, fastRMW, "viewer", "viewer").waitAgain("node server", "node client", "service /add")
	r.start(t, ours.plain, fastRMW, "viewer", "onlooker").waitAgain("node managed", "node server")
	ours.waitListed(ours.super, "node", "/managed", "/viewer")
	ours.client.checkUnbroken()
}
