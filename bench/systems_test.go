//go:build linux

package bench

import (
	"fmt"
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
	{"cyclone-ttir-p2p", harness.Cyclone, (*deployment).agents},
	{"fastdds-sdp", harness.FastDDS, func(*deployment) {}},
	{"fastdds-server", harness.FastDDS, func(d *deployment) { d.discoveryServers(1) }},
	{"fastdds-3-servers", harness.FastDDS, func(d *deployment) { d.discoveryServers(3) }},
	{"fastdds-ttir", harness.FastDDS, (*deployment).repository},
	{"fastdds-ttir-p2p", harness.FastDDS, (*deployment).agents},
}

func (s system) isTTIR() bool { return strings.Contains(s.name, "ttir") }

// deployment is a system that is ready for applications. Every server has a host of its own, so all its bytes count.
type deployment struct {
	*harness.Network
	t      *testing.T
	vendor harness.Vendor
	hosts  []*harness.Host
	env    map[*harness.Host][]string

	nodes   harness.Cluster
	zkHosts []*harness.Host
}

func deploy(t *testing.T, s system, hosts int) *deployment {
	t.Helper()
	s.vendor.Binary(t)
	d := &deployment{Network: harness.New(t), t: t, vendor: s.vendor, env: map[*harness.Host][]string{}}
	d.hosts = d.Hosts("host", hosts)
	s.deploy(d)
	return d
}

func (d *deployment) app(host int) *harness.App {
	h := d.hosts[host%len(d.hosts)]
	return h.App(harness.AppConfig{Vendor: d.vendor, Env: d.env[h]})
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

func (d *deployment) agents() {
	for _, h := range d.hosts {
		d.env[h] = h.Agent(d.nodes).Env()
	}
}

func (d *deployment) repository() {
	d.zkHosts = d.Hosts("zk", 3)
	d.nodes = d.Cluster(d.ZooKeeper(d.zkHosts...).Address(), d.Hosts("node", 3))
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
