//go:build linux

package release

import (
	"bytes"
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

// The release knows nothing of names. It must carry them all the same, and its applications must not mind them.
func TestNamesPassThroughTheRelease(t *testing.T) {
	const name = "bow-radar"
	s := newSite(t)
	node := s.host("node", s.old).Node()
	away, home := s.host("away", s.old).Agent(harness.Cluster{node}), s.host("home", s.today).Agent(harness.Cluster{node})
	other := s.host("other", s.today).Agent(harness.Cluster{node})
	shown := other.Host.Capture("lo", "udp")
	// Cyclone DDS cannot announce the name itself, so only its agent's note has it.
	start := func() *harness.App {
		return home.Host.ManagedApp(harness.AppConfig{Vendor: harness.Cyclone}, "--app-name", name)
	}
	radar := start()
	live := append(s.connect(radar, away.App(harness.FastDDS)), s.connect(radar, other.App(harness.FastDDS))...)

	node.Kill()
	waitAll(inFallback, home, away, other)
	late := start()
	live = append(live, s.connect(late, away.App(harness.Cyclone))...)
	live = append(live, s.connect(late, other.App(harness.Cyclone))...)
	shown.WaitFor(fmt.Sprint(late.PID()))
	if packets := readFile(t, shown.Stop()); bytes.Contains(packets, []byte(name)) {
		t.Error("an agent has shown the name to an application")
	}

	// With its agent gone, the name can only come from what the release's node has stored.
	home.Kill()
	node.Host.Install(s.today.bin)
	node.Restart()
	node.WaitReady()
	if listing := s.cli(s.today, node, 0, "participants"); !regexp.MustCompile(`(?m)^` + name + ` .*` + radar.GUID()).MatchString(listing) {
		t.Errorf("the name is lost:\n%s", listing)
	}
	live.checkUnbroken()
}

// Whoever would ignore a name in a drain makes the drain fail, also where it has another selector.
func TestDrainByNameFailsAmongTheRelease(t *testing.T) {
	s := newSite(t)
	zookeeper := s.ZooKeeper(s.Host("zookeeper")).Address()
	first := s.Cluster(zookeeper, []*harness.Host{s.host("first", s.old)})[0]
	first.WaitReady()
	second := s.Cluster(zookeeper, []*harness.Host{s.host("second", s.today)})[0]
	second.WaitReady()
	nodes := harness.Cluster{first, second}
	home, away := s.host("home", s.today).Agent(nodes), s.host("away", s.old).Agent(nodes)
	start := func() *harness.Endpoint {
		return home.Host.ManagedApp(harness.AppConfig{Vendor: harness.Cyclone}, "--app-name", "radar").Writer(harness.Stream("scan"))
	}
	w, r := start(), away.App(harness.FastDDS).Reader(harness.QoS{Topic: "scan"})
	r.WaitPeers(w)
	nodes.WaitEqual(2, 2)
	refused := func(n *harness.Node, culprit string) {
		t.Helper()
		s.Eventually(func() error {
			output, code := n.Host.Run(s.today.ttir(), "drain", "--app", "radar", "--topic", "scan")
			if code == 0 {
				t.Fatalf("the drain is granted in spite of %s:\n%s", culprit, output)
			}
			if code != 1 || !strings.Contains(output, "too old") || !strings.Contains(output, culprit) {
				return fmt.Errorf("the drain exits with %d and does not blame %s:\n%s", code, culprit, output)
			}
			return nil
		})
	}
	refused(first, "the node")
	refused(second, "the leader")

	first.Stop()
	refused(second, `agent "away"`)
	s.upgradeAgent(away)
	first.Restart() // It is the follower now.
	first.WaitReady()
	refused(second, fmt.Sprintf("node %q", first.Address))
	r.CheckUnbroken()

	s.upgradeNode(first)
	s.cli(s.today, first, 0, "drain", "--app", "radar")
	r.WaitPeers()
	if listing := s.cli(s.old, second, 0, "drain", "list"); !strings.Contains(listing, "EXPIRES") {
		t.Errorf("the release's command cannot list the drain:\n%s", listing)
	}

	// One that comes too late to be refused still holds what the drain has found, and is reported.
	late := s.host("late", s.old).Agent(nodes).App(harness.Cyclone)
	lateReader := late.Reader(harness.QoS{Topic: "scan"})
	witness := home.App(harness.FastDDS).Writer(harness.Stream("scan"))
	lateReader.WaitData(witness)
	lateReader.WaitPeers(witness)
	if status := s.cli(s.today, second, 0, "status"); !strings.Contains(status, `agent "late" is too old`) {
		t.Errorf("the status has no warning:\n%s", status)
	}
}
