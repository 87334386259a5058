//go:build linux

package bench

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// system is a way to discover, with the vendor whose applications use it.
type system struct {
	name   string
	vendor harness.Vendor
	deploy func(*deployment)
}

var systems = []system{
	{"cyclone-sdp", harness.Cyclone, func(*deployment) {}},
	{"cyclone-ttir", harness.Cyclone, (*deployment).repository},
	{"cyclone-ttir-embedded", harness.Cyclone, (*deployment).oneNode},
	{"cyclone-ttir-p2p", harness.Cyclone, (*deployment).agents},
	{"fastdds-sdp", harness.FastDDS, func(*deployment) {}},
	{"fastdds-server", harness.FastDDS, func(d *deployment) { d.discoveryServers(1) }},
	{"fastdds-3-servers", harness.FastDDS, func(d *deployment) { d.discoveryServers(3) }},
	{"fastdds-super-clients", harness.FastDDS, (*deployment).superClients},
	{"fastdds-ttir", harness.FastDDS, (*deployment).repository},
	{"fastdds-ttir-embedded", harness.FastDDS, (*deployment).oneNode},
	{"fastdds-ttir-p2p", harness.FastDDS, (*deployment).agents},
	{"fastdds-new-server", harness.FastDDSNamed, func(d *deployment) { d.discoveryServers(1) }},
	{"fastdds-new-ttir", harness.FastDDSNamed, (*deployment).repository},
	{"fastdds-new-ttir-embedded", harness.FastDDSNamed, (*deployment).oneNode},
	{"fastdds3-server", harness.FastDDS3, func(d *deployment) { d.discoveryServers(1) }},
	{"fastdds3-3-servers", harness.FastDDS3, func(d *deployment) { d.discoveryServers(3) }},
	{"fastdds3-ttir-server", harness.FastDDS3, func(d *deployment) { d.servingNodes(1) }},
	{"fastdds3-ttir-3-servers", harness.FastDDS3, func(d *deployment) { d.servingNodes(3) }},
}

func (s system) isTTIR() bool { return strings.Contains(s.name, "ttir") }

// runs reports whether the system takes part in a shape.
func (s system) runs(name string, shape shape) bool {
	switch {
	case shape.impaired() && strings.HasSuffix(name, "-quick"):
		return s.name == "fastdds-ttir-embedded"
	case shape.impaired(): // One server, and TTIR with the same applications.
		return strings.HasSuffix(s.name, "-ttir") || s.name == "fastdds-server" || s.name == "fastdds-new-server"
	case shape.library != "" && strings.HasSuffix(name, "-quick"): // These only check the workload.
		return s.name == "fastdds-ttir" && shape.preset || s.name == "fastdds-super-clients" && !shape.preset || s.name == "cyclone-ttir-embedded"
	case s.vendor == harness.FastDDS3 && strings.Contains(s.name, "server"): // These compare servers, and the preset would favour TTIR.
		return shape.library == ""
	case strings.Contains(s.name, "server"): // An ordinary client gets only a part of the graph.
		return !shape.wholeGraph()
	case s.name == "fastdds-super-clients":
		return shape.wholeGraph()
	}
	return shape.library != "" || !strings.HasSuffix(s.name, "-embedded")
}

// deployment is a system that is ready for applications. Every server has a host of its own, so all its bytes count.
type deployment struct {
	*harness.Network
	t      *testing.T
	vendor harness.Vendor
	hosts  []*harness.Host
	env    map[*harness.Host][]string

	// managed says that the hosts have agents, and lean that those with no repository get the ROS 2 preset.
	managed, lean bool
	nodes         harness.Cluster
	zkHosts       []*harness.Host
}

func deploy(t *testing.T, s system, hosts int) *deployment {
	t.Helper()
	return deployFor(t, s, shape{hosts: hosts})
}

func deployFor(t *testing.T, s system, shape shape) *deployment {
	t.Helper()
	s.vendor.Binary(t)
	d := &deployment{Network: harness.New(t), t: t, vendor: s.vendor, env: map[*harness.Host][]string{}, lean: shape.preset}
	d.SeparateSessions()
	d.hosts = d.Hosts("host", shape.hosts)
	d.impair(shape)
	s.deploy(d)
	return d
}

func (d *deployment) app(host int) *harness.App { return d.configuredApp(host, harness.AppConfig{}) }

func (d *deployment) configuredApp(host int, c harness.AppConfig) *harness.App {
	h := d.hosts[host%len(d.hosts)]
	c.Vendor, c.Env = d.vendor, d.env[h]
	return h.App(c)
}

func (d *deployment) discoveryServers(count int) {
	servers := d.Hosts("server", count)
	for i, h := range servers {
		h.DiscoveryServer(d.vendor, i)
	}
	d.clientsOf(servers)
}

// servingNodes has the nodes stand in for Discovery Servers. The hosts of the applications have no agents.
func (d *deployment) servingNodes(count int) {
	servers := d.Hosts("node", count)
	if count == 1 {
		d.nodes = harness.Cluster{servers[0].Node(harness.ServeClients...)}
	} else {
		d.zkHosts = d.Hosts("zk", 3)
		d.nodes = d.Cluster(d.ZooKeeper(d.zkHosts...).Address(), servers, harness.ServeClients...)
	}
	d.awaitAgents(count)
	d.clientsOf(servers)
}

func (d *deployment) clientsOf(servers []*harness.Host) {
	for _, h := range d.hosts {
		d.env[h] = harness.ClientOf(servers...)
	}
}

// superClients has one Discovery Server, which tells every client everything.
func (d *deployment) superClients() {
	server := d.Host("server")
	server.DiscoveryServer(d.vendor, 0)
	env := harness.SuperClientOf(d.vendor, server)
	for _, h := range d.hosts {
		d.env[h] = env
	}
}

func (d *deployment) agents() {
	var flags []string
	if d.lean && len(d.nodes) == 0 {
		flags = []string{"--preset", "ros2"}
	}
	d.managed = true
	for _, h := range d.hosts {
		d.env[h] = h.Agent(d.nodes, flags...).Env()
	}
}

func (d *deployment) oneNode() {
	d.nodes = harness.Cluster{d.Host("node").Node()}
	d.connectAgents()
}

func (d *deployment) repository() {
	d.zkHosts = d.Hosts("zk", 3)
	d.nodes = d.Cluster(d.ZooKeeper(d.zkHosts...).Address(), d.Hosts("node", 3))
	d.connectAgents()
}

func (d *deployment) connectAgents() {
	d.agents()
	d.awaitAgents(len(d.hosts))
}

func (d *deployment) awaitAgents(count int) {
	d.Eventually(func() error {
		s, err := d.nodes[0].Status()
		if err == nil && s.Agents != count {
			err = fmt.Errorf("%d of %d agents are connected", s.Agents, count)
		}
		return err
	})
}

// awaitQuiet returns once neither a match nor a commit has been made for the length of tail.
func (d *deployment) awaitQuiet(lastMatch time.Time, tail time.Duration) {
	var revision uint64
	for last := lastMatch; time.Since(last) < tail && time.Since(lastMatch) < *limit; time.Sleep(100 * time.Millisecond) {
		if len(d.nodes) == 0 {
			continue
		}
		if s, err := d.nodes[0].Status(); err != nil || s.Revision != revision {
			revision, last = s.Revision, time.Now()
		}
	}
}

// onHostLinks counts what the applications' hosts have sent and received.
func (d *deployment) onHostLinks() (bytes int64) {
	for _, h := range d.hosts {
		traffic := h.Traffic()
		bytes += traffic.Sent + traffic.Received
	}
	return bytes
}

// lostLeaders counts how often the node that has lost its leader most did so.
func (d *deployment) lostLeaders() (count int) {
	for _, n := range d.nodes {
		count = max(count, strings.Count(n.Log(), "lost the leader"))
	}
	return count
}

// meter tells a repository's traffic apart by where it goes.
type meter map[string][]*harness.Rule

func (d *deployment) newMeter() meter {
	m := meter{}
	if len(d.nodes) == 0 {
		return m
	}
	count := func(kind string, h *harness.Host, match string) {
		m[kind] = append(m[kind], h.Count(`iifname "eth0" `+match))
	}
	var addresses []string
	for _, n := range d.nodes {
		addresses = append(addresses, n.Host.IP)
	}
	nodes := "{ " + strings.Join(addresses, ", ") + " }"
	for _, h := range d.hosts {
		count("nodes_to_agents", h, "tcp sport 7370")
		count("applications", h, "ip protocol udp udp sport != "+harness.ServerPort+" ip daddr "+h.IP)
		count("nodes_to_clients", h, "udp sport "+harness.ServerPort)
		count("multicast", h, "ip daddr 224.0.0.0/4")
	}
	for _, n := range d.nodes {
		count("agents_to_nodes", n.Host, "tcp dport 7370 ip saddr != "+nodes)
		count("clients_to_nodes", n.Host, "udp dport "+harness.ServerPort)
		count("between_nodes", n.Host, "ip saddr "+nodes)
		count("nodes_and_zookeeper", n.Host, "tcp sport 2181")
	}
	for _, h := range d.zkHosts {
		count("nodes_and_zookeeper", h, "tcp dport 2181")
		count("within_zookeeper", h, "ip protocol tcp tcp dport != 2181")
	}
	return m
}

// read returns the bytes of each kind so far, with Ethernet headers.
func (m meter) read() map[string]float64 {
	const ethernet = 14
	bytes := map[string]float64{}
	for kind, rules := range m {
		for _, r := range rules {
			p, b := r.Counted()
			bytes[kind] += float64(b + ethernet*p)
		}
	}
	return bytes
}
