//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestDev(t *testing.T) {
	t.Parallel()
	h := harness.New(t).Host("laptop")
	ttir := harness.Binary(t, "ttir")
	dev := h.Start("dev", nil, ttir, "dev")
	// One application takes its settings from exec and the other from env, as a shell would.
	pub := h.ManagedApp(harness.AppConfig{Vendor: harness.Cyclone})
	sub := h.App(harness.AppConfig{Vendor: harness.FastDDS, Prefix: []string{
		"sh", "-c", `eval "$("$0" env)" && exec "$@"`, harness.Binary(t, "ttir-agent"),
	}})
	p := newPair(pub, sub, "ship/engine/rpm").flowing()
	h.Eventually(func() error {
		var status harness.Status
		output, _ := h.Run(ttir, "status", "--json")
		if err := json.Unmarshal([]byte(output), &status); err != nil || status.Endpoints != 2 {
			return fmt.Errorf("ttir status --json printed %s", output)
		}
		return nil
	})

	checkContains(t, h.MustRun(ttir, "status"), "leader")
	checkContains(t, h.MustRun(ttir, "tree"), "ship", "engine", "rpm")
	checkContains(t, h.MustRun(ttir, "graph", "ship/", "--app", pub.GUID()), `label="ship/engine/rpm"`, "a0 -> t0", "t0 -> a1")
	checkContains(t, h.MustRun(ttir, "participants"), pub.GUID(), sub.GUID())
	dev.Stop()
	p.checkUnbroken()
}

func TestCleanStopKeepsMatches(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	p := newPair(s.agentA.App(harness.FastDDS), s.agentB.App(harness.Cyclone), "steady").flowing()
	for _, process := range []*harness.Process{s.node.Process, s.agentA.Process, s.agentB.Process} {
		process.Stop()
		for line := range strings.Lines(process.Log()) {
			if !json.Valid([]byte(line)) {
				t.Errorf("%s logged a line that is not JSON: %s", process.Name, line)
			}
		}
	}
	p.checkUnbroken()
}

func TestUsersFastDDSProfileIsKept(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	const prefix = "010f0a0b0c0d0e0f10111213"
	profile := writeFile(t, filepath.Join(t.TempDir(), "profile.xml"), `<?xml version="1.0"?>
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <participant profile_name="mine" is_default_profile="true">
    <rtps><prefix>01.0f.0a.0b.0c.0d.0e.0f.10.11.12.13</prefix></rtps>
  </participant>
</profiles>`)
	pub := s.start(s.a, harness.AppConfig{Vendor: harness.FastDDS, Env: []string{"FASTRTPS_DEFAULT_PROFILES_FILE=" + profile}})
	newPair(pub, s.agentB.App(harness.Cyclone), "profiled").flowing()
	if pub.GUID() != prefix {
		t.Errorf("the participant's prefix is %s, want the profile's %s", pub.GUID(), prefix)
	}
}

func TestMistakesAreExplained(t *testing.T) {
	t.Parallel()
	net := harness.New(t)
	empty, busy := net.Host("empty"), net.Host("busy")
	busy.Agent(harness.Cluster{busy.Node()})
	ttir, agent := harness.Binary(t, "ttir"), harness.Binary(t, "ttir-agent")
	for _, c := range []struct {
		name string
		host *harness.Host
		argv []string
		code int
		want []string
	}{
		{"unknown flag", empty, []string{ttir, "serve", "--lisen", "x"}, 2, []string{"--lisen", "--help"}},
		{"unknown agent flag", empty, []string{agent, "run", "--rep", "x"}, 2, []string{"--rep", "--help"}},
		{"bad duration", empty, []string{ttir, "serve", "--zookeeper-timeout", "soon"}, 2, []string{"--zookeeper-timeout", "soon"}},
		{"bad port", empty, []string{agent, "run", "--port", "70000"}, 2, []string{"--port", "70000"}},
		{"bad interface", empty, []string{agent, "run", "--interface", "nope0"}, -1, []string{"nope0", "--interface"}},
		{"node's port in use", busy, []string{ttir, "serve", "--data-dir", t.TempDir()}, 1, []string{"7380", "in use", "--http"}},
		{"agent's port in use", busy, []string{agent, "run", "--http", "127.0.0.1:7391"}, 1, []string{"7399", "in use", "--port"}},
		{"no node", empty, []string{ttir, "status"}, 1, []string{"127.0.0.1:7380", "--server"}},
		{"no agent", empty, []string{agent, "exec", "--", "echo", "it ran"}, 0, []string{"no agent", "ttir-agent run", "it ran"}},
	} {
		output, code := c.host.Run(c.argv...)
		if code != c.code && (c.code != -1 || code == 0) {
			t.Errorf("%s: exit code %d, want %d:\n%s", c.name, code, c.code, output)
		}
		checkContains(t, output, c.want...)
	}
}

func TestUnreachableZooKeeperIsExplained(t *testing.T) {
	t.Parallel()
	h := harness.New(t).Host("server")
	node := h.Start("node", nil, harness.Binary(t, "ttir"), "serve", "--zookeeper", "127.0.0.1:2181")
	node.WaitLog("127.0.0.1:2181")
	node.WaitLog("refuse")
	node.WaitLog("--zookeeper")
}
