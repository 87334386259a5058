//go:build linux

package release

import (
	"bytes"
	"fmt"
	"regexp"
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
