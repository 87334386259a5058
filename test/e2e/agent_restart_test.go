//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// agentSite is a repository and two hosts with their agents.
type agentSite struct {
	*harness.Network
	node      *harness.Node
	near, far *harness.Agent
}

func newAgentSite(t *testing.T, flags ...string) agentSite {
	t.Helper()
	t.Parallel()
	n := harness.New(t)
	node := n.Host("node").Node()
	nodes := []*harness.Node{node}
	return agentSite{n, node, n.Host("near").Agent(nodes, flags...), n.Host("far").Agent(nodes, flags...)}
}

// agentPair is a streaming writer and its reader.
type agentPair struct{ writer, reader *harness.Endpoint }

func newAgentPair(from, to *harness.App, topic string) agentPair {
	return agentPair{from.Writer(harness.Stream(topic)), to.Reader(harness.Stream(topic))}
}

func (p agentPair) wait() agentPair {
	p.writer.WaitPeers(p.reader)
	p.reader.WaitPeers(p.writer)
	p.reader.WaitData(p.writer)
	return p
}

func (p agentPair) checkUnbroken() {
	p.reader.WaitData(p.writer)
	p.writer.CheckUnbroken()
	p.reader.CheckUnbroken()
}

// agentStateFile waits until the agent's state file holds a topic's name.
func agentStateFile(a *harness.Agent, topic string) string {
	path := filepath.Join(a.StateDir, "agent-7399.state")
	a.Host.Eventually(func() error {
		if out, code := a.Host.Run("grep", "-q", topic, path); code != 0 {
			return fmt.Errorf("%s does not mention %s: %s", path, topic, out)
		}
		return nil
	})
	return path
}

func TestAgentRestart(t *testing.T) {
	for _, c := range []struct {
		name  string
		spoil func(path string) error
		says  string
		// Without its state the agent leaves a departed participant to the lease.
		lease string
	}{
		{"with its state", func(string) error { return nil }, "restored the saved state", "5m"},
		{"with no state", os.Remove, "no saved state", "9s"},
		{"with damaged state", func(path string) error { return os.Truncate(path, 200) }, "damaged", "9s"},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := newAgentSite(t, "--bridge=false", "--lease="+c.lease)
			remote, leaver := s.far.App(harness.Cyclone), s.far.App(harness.FastDDS)
			var apps []*harness.App
			var live, deleted, orphaned []agentPair
			for _, v := range harness.Vendors {
				app := s.near.App(v)
				apps = append(apps, app)
				live = append(live, newAgentPair(remote, app, "in/"+string(v)).wait(), newAgentPair(app, remote, "out/"+string(v)).wait())
				deleted = append(deleted, newAgentPair(remote, app, "deleted/"+string(v)).wait())
				orphaned = append(orphaned, newAgentPair(leaver, app, "orphaned/"+string(v)).wait())
			}
			local := newAgentPair(apps[0], remote, "deleted/local").wait()
			doomed := s.near.App(harness.Cyclone)
			killed := newAgentPair(doomed, remote, "killed").wait()
			path := agentStateFile(s.near, "killed")

			s.near.Kill()
			if err := c.spoil(path); err != nil {
				t.Fatal(err)
			}
			for _, p := range append(deleted, local) {
				p.writer.Delete()
			}
			leaver.Stop()
			doomed.Kill()
			s.near.Restart()
			s.near.WaitLog(c.says)

			for i, app := range apps {
				newAgentPair(remote, app, fmt.Sprint("new/in/", i)).wait()
				newAgentPair(app, remote, fmt.Sprint("new/out/", i)).wait()
			}
			for _, p := range append(append(deleted, orphaned...), local, killed) {
				p.reader.WaitPeers()
			}
			for _, p := range live {
				p.checkUnbroken()
			}
		})
	}
}

func TestAgentRestartWithoutRepositoryKeepsMatches(t *testing.T) {
	s := newAgentSite(t, "--bridge=false", "--lease=3s")
	remote := s.far.App(harness.Cyclone)
	// A best-effort writer hears nothing from its reader, so only the agent keeps this match.
	q := harness.QoS{Topic: "quiet", BestEffort: true}
	w, r := s.near.App(harness.FastDDS).Writer(q), remote.Reader(q)
	w.WaitPeers(r)
	agentStateFile(s.near, "quiet")
	s.node.Kill()
	s.near.Stop()
	s.near.Restart()
	agentOutlast(newAgentPair(s.near.App(harness.Cyclone), w.App, "clock").wait(), 5*time.Second)
	w.CheckUnbroken()
}

// agentOutlast waits until a pair has streamed for so long.
func agentOutlast(p agentPair, d time.Duration) {
	want := p.reader.Received(p.writer) + int(d/p.writer.QoS.Period)
	p.reader.App.Host.Eventually(func() error {
		if got := p.reader.Received(p.writer); got < want {
			return fmt.Errorf("%d of %d samples", got, want)
		}
		return nil
	})
}

func TestAgentFindsApplicationsStartedBeforeIt(t *testing.T) {
	t.Parallel()
	host := harness.New(t).Host("a")
	cyclone, fast := host.ManagedApp(harness.AppConfig{Vendor: harness.Cyclone}), host.ManagedApp(harness.AppConfig{Vendor: harness.FastDDS})
	p := newAgentPair(cyclone, fast, "early")
	p.writer.GUID()
	p.reader.GUID()
	cyclone.WaitLog("no agent answers")
	host.Agent(nil, "--bridge=false")
	p.wait()
}

func TestAgentHealsOneSidedExpiry(t *testing.T) {
	// Each fault lasts until one side has expired the other.
	faults := map[string]struct {
		appLease, agentLease time.Duration
		begin                func(app *harness.App) (end func())
	}{
		"suspended": {time.Second, time.Minute, func(app *harness.App) func() { app.Freeze(); return app.Thaw }},
		"cut, short application lease": {time.Second, time.Minute, func(app *harness.App) func() {
			return app.Host.Drop("meta iifname lo meta l4proto udp").Remove
		}},
		"cut, short agent lease": {time.Minute, 3 * time.Second, func(app *harness.App) func() {
			return app.Host.Drop("meta iifname lo meta l4proto udp").Remove
		}},
	}
	for name, fault := range faults {
		for _, v := range harness.Vendors {
			t.Run(name+"/"+string(v), func(t *testing.T) {
				s := newAgentSite(t, "--bridge=false", "--lease="+fault.agentLease.String())
				app, remote := s.near.Host.ManagedApp(harness.AppConfig{Vendor: v, Lease: fault.appLease}), s.far.App(harness.Cyclone)
				quiet := func(topic string) harness.QoS { return harness.QoS{Topic: topic, BestEffort: true} }
				w, r := app.Writer(quiet("kept")), remote.Reader(quiet("kept"))
				staleWriter, staleReader := remote.Writer(quiet("stale")), app.Reader(quiet("stale"))
				r.WaitPeers(w)
				w.WaitPeers(r)
				staleReader.WaitPeers(staleWriter)

				end := fault.begin(app)
				if fault.appLease < fault.agentLease {
					r.WaitPeers()
				} else {
					w.WaitPeers()
				}
				staleWriter.Delete()
				end()

				newAgentPair(app, remote, "after/out").wait()
				newAgentPair(remote, app, "after/in").wait()
				r.WaitPeers(w)
				w.WaitPeers(r)
				staleReader.WaitPeers()
			})
		}
	}
}
