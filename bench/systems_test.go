//go:build linux

package bench

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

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
}

func (s system) isTTIR() bool { return strings.Contains(s.name, "ttir") }

// runs reports whether the system takes part in a shape.
func (s system) runs(name string, shape shape) bool {
	switch {
	case shape.library != "" && strings.HasSuffix(name, "-quick"): // These only check the workload.
		return s.name == "fastdds-ttir" && shape.preset || s.name == "fastdds-super-clients" && !shape.preset || s.name == "cyclone-ttir-embedded"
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
	d.hosts = d.Hosts("host", shape.hosts)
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
	harness.Need(d.t, "fast-discovery-server")
	var addresses []string
	for i, h := range d.Hosts("server", count) {
		h.Start("server", nil, "fast-discovery-server", "-i", fmt.Sprint(i), "-l", h.IP, "-p", "11811").WaitLog("Server is running")
		addresses = append(addresses, h.IP+":11811")
	}
	for _, h := range d.hosts {
		d.env[h] = []string{"ROS_DISCOVERY_SERVER=" + strings.Join(addresses, ";")}
	}
}

// superClients has one Discovery Server, which tells every client everything. Fast DDS 2.9 has no variable for that.
func (d *deployment) superClients() {
	d.discoveryServers(1)
	address, _, _ := strings.Cut(strings.TrimPrefix(d.env[d.hosts[0]][0], "ROS_DISCOVERY_SERVER="), ":")
	profile := filepath.Join(d.t.TempDir(), "super.xml")
	if err := os.WriteFile(profile, fmt.Appendf(nil, superClientProfile, address), 0o600); err != nil {
		d.t.Fatal(err)
	}
	for _, h := range d.hosts {
		d.env[h] = []string{"FASTRTPS_DEFAULT_PROFILES_FILE=" + profile}
	}
}

const superClientProfile = `<profiles><participant profile_name="super" is_default_profile="true"><rtps><builtin><discovery_config>
	<discoveryProtocol>SUPER_CLIENT</discoveryProtocol><discoveryServersList><RemoteServer prefix="44.53.00.5f.45.50.52.4f.53.49.4d.41">
	<metatrafficUnicastLocatorList><locator><udpv4><address>%s</address><port>11811</port></udpv4></locator></metatrafficUnicastLocatorList>
	</RemoteServer></discoveryServersList></discovery_config></builtin></rtps></participant></profiles>`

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
	d.Eventually(func() error {
		s, err := d.nodes[0].Status()
		if err == nil && s.Agents != len(d.hosts) {
			err = fmt.Errorf("%d of %d agents are connected", s.Agents, len(d.hosts))
		}
		return err
	})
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
		count("applications", h, "ip protocol udp ip daddr "+h.IP)
		count("multicast", h, "ip daddr 224.0.0.0/4")
	}
	for _, n := range d.nodes {
		count("agents_to_nodes", n.Host, "tcp dport 7370 ip saddr != "+nodes)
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
