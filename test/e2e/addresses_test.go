//go:build linux

package e2e

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestPeersOverATunnel(t *testing.T) {
	forPairings(t, func(t *testing.T, writer, reader harness.Vendor) {
		s := newPlainSite(t)
		addresses := []string{"10.8.0.1", "10.8.0.2"}
		var agents []*harness.Agent
		for i, h := range []*harness.Host{s.a, s.b} {
			// eth0 becomes the tunnel. Each site's own network has the default route, and both have the same subnet.
			h.MustRun("sh", "-ec", fmt.Sprintf(`
				ip addr flush dev eth0; ip addr add %s/32 dev eth0; ip route add 10.8.0.0/24 dev eth0
				ip link add lan0 type veth peer name lan0p; ip addr add 192.168.1.%d/24 dev lan0
				ip link set lan0 up; ip link set lan0p up; ip route add default via 192.168.1.1`, addresses[i], 10+i))
			h.Drop("ip daddr 224.0.0.0/4")
			h.Eventually(func() error {
				if state := h.MustRun("ip", "link", "show", "lan0"); !strings.Contains(state, "state UP") {
					return fmt.Errorf("no carrier: %s", state)
				}
				return nil
			})
			agents = append(agents, h.Agent(nil, "--peer", addresses[1-i]))
		}
		for start := range *starts {
			a, b := agents[0].App(writer), agents[1].App(reader)
			converse(a, b, fmt.Sprint("t", start)).checkMatchedOnce(t)
			a.Stop()
			b.Stop()
		}
	})
}

// Applications that start first take the ports that --peer calls.
func TestPeersOnCrowdedHosts(t *testing.T) {
	t.Parallel()
	s := newPlainSite(t)
	var apps []*harness.App
	for _, h := range []*harness.Host{s.a, s.b} {
		h.Drop("ip daddr 224.0.0.0/4")
		for range 2 {
			apps = append(apps, h.ManagedApp(harness.AppConfig{Vendor: harness.FastDDS}))
			for in := 1; in < 6; in++ {
				apps[len(apps)-1].Join(in)
			}
		}
	}
	s.a.Agent(nil, "--peer", s.b.IP)
	s.b.Agent(nil, "--peer", s.a.IP)
	converse(apps[0], apps[3], "t").checkMatchedOnce(t)
}

// A lease that shrinks makes Fast DDS drop the agent, until it announces itself again much later.
func TestStockApplicationsNeverLoseTheAgent(t *testing.T) {
	t.Parallel()
	for _, v := range []harness.Vendor{harness.FastDDS3, harness.FastDDSNamed} {
		t.Run(string(v), func(t *testing.T) {
			t.Parallel()
			net := harness.New(t)
			lan := net.Host("lan")
			for start := range *starts {
				stock := lan.App(harness.AppConfig{Vendor: v, Domain: start})
				stock.GUID()
				host := net.Host(fmt.Sprint("host", start))
				agent, managed := host.Agent(nil), host.ManagedApp(harness.AppConfig{Vendor: harness.Cyclone, Domain: start})
				later := lan.App(harness.AppConfig{Vendor: v, Domain: start})
				for i, app := range []*harness.App{stock, later} {
					converse(managed, app, fmt.Sprint("t", i)).checkMatchedOnce(t)
					if lost := app.Events("lost"); len(lost) > 0 {
						t.Errorf("%s lost %v", app.Name, lost)
					}
				}
				for _, p := range []*harness.Process{stock.Process, later.Process, managed.Process, agent.Process} {
					p.Stop()
				}
			}
		})
	}
}

func TestDoctorJudgesApplications(t *testing.T) {
	t.Parallel()
	doctor := func(t *testing.T, h *harness.Host) (string, int) {
		return h.Run("sh", "-c", `eval "$("$0" env)"; "$0" doctor --json`, harness.Binary(t, "ttir-agent"))
	}
	for name, c := range map[string]harness.AppConfig{
		"large data":       {Vendor: harness.FastDDS3, Env: []string{"FASTDDS_BUILTIN_TRANSPORTS=LARGE_DATA"}},
		"external address": {Vendor: harness.Cyclone, Env: []string{"CYCLONEDDS_URI=<General><ExternalNetworkAddress>10.213.9.9</ExternalNetworkAddress></General>"}},
		"range off":        {Vendor: harness.FastDDS3, RMW: harness.Jazzy, Env: []string{"ROS_AUTOMATIC_DISCOVERY_RANGE=OFF"}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			s.start(s.a, c).Writer(harness.QoS{Topic: "t"})
			s.Eventually(func() error {
				status, err := s.node.Status()
				if err == nil && status.Participants != 1 {
					err = fmt.Errorf("%d participants are registered", status.Participants)
				}
				return err
			})
			if out, code := doctor(t, s.a); code != 0 || strings.Contains(out, `"warning"`) {
				t.Errorf("doctor exits with %d:\n%s", code, out)
			}
		})
	}
	t.Run("never answers", func(t *testing.T) {
		t.Parallel()
		s := newSite(t)
		s.a.Drop("udp sport 7399")
		s.agentA.App(harness.Cyclone).Writer(harness.QoS{Topic: "t"})
		s.node.WaitCounts(1, 0)
		out, code := doctor(t, s.a)
		if checkContains(t, out, `"application-unanswered"`); code != 1 {
			t.Errorf("doctor exits with %d", code)
		}
	})
}

// A newcomer believes an agent in an outage only if it speaks from its application's address, or was heard before.
func TestOutageSoonAfterJoiningAHostOnTwoNetworks(t *testing.T) {
	t.Parallel()
	s := newPlainSite(t)
	s.a.MustRun("sh", "-ec", "ip link add data0 type veth peer name data0p; ip addr add 10.3.0.1/24 dev data0; ip link set data0 up; ip link set data0p up")
	s.b.MustRun("ip", "route", "add", "10.3.0.0/24", "via", s.a.IP)
	s.a.Eventually(func() error {
		if state := s.a.MustRun("ip", "link", "show", "data0"); !strings.Contains(state, "state UP") {
			return fmt.Errorf("no carrier: %s", state)
		}
		return nil
	})
	s.node = s.Host("node").Node()
	announced := s.a.Count("iifname eth0 ip daddr 239.255.0.1") // its own, looped back
	s.a.Agent(harness.Cluster{s.node})
	pub := s.start(s.a, harness.AppConfig{Vendor: harness.Cyclone, Env: []string{
		`CYCLONEDDS_URI=<General><Interfaces><NetworkInterface name="data0"/></Interfaces></General>`,
	}})
	s.node.WaitCounts(1, 0)
	s.b.Eventually(func() error {
		if packets, _ := announced.Counted(); packets < 2 {
			return fmt.Errorf("the first agent has announced itself %d times, and does so twice when it starts", packets)
		}
		return nil
	})
	s.b.Agent(harness.Cluster{s.node})
	sub := s.start(s.b, harness.AppConfig{Vendor: harness.Cyclone})
	kept, deleted := newPair(pub, sub, "kept").flowing(), newPair(pub, sub, "deleted").flowing()

	s.node.Kill()
	newPair(pub, sub, "fallback").flowing()
	deleted.w.Delete()
	deleted.r.WaitPeers()
	kept.checkUnbroken()
}
