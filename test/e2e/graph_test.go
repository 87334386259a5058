//go:build linux

package e2e

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// rosConfig describes an application that stands in for some nodes.
func rosConfig(v harness.Vendor, names ...string) harness.AppConfig {
	return harness.AppConfig{Vendor: v, RMW: harness.ReleaseOn(v), Nodes: names}
}

func newPeerSite(t *testing.T, agentFlags ...string) *site {
	t.Helper()
	s := newPlainSite(t)
	s.agentA, s.agentB = s.a.Agent(nil, agentFlags...), s.b.Agent(nil, agentFlags...)
	return s
}

func (s *site) mustCLI(t *testing.T, args ...string) string {
	t.Helper()
	output, code := s.node.CLI(args...)
	if code != 0 {
		t.Fatalf("ttir %s: exit code %d:\n%s", strings.Join(args, " "), code, output)
	}
	return output
}

// checkWholeGraph has nodes that share no topic follow each other's changes.
func checkWholeGraph(t *testing.T, s *site, first, second harness.Vendor, start func(*harness.Host, harness.AppConfig) *harness.App, silent ...*harness.Rule) {
	node := func(h *harness.Host, v harness.Vendor, names ...string) *harness.App {
		return start(h, harness.AppConfig{Vendor: v, RMW: harness.ReleaseOn(first, second), Nodes: names})
	}
	talker, bare := node(s.a, first, "/robot/talker", "/composed"), start(s.a, harness.AppConfig{Vendor: first})
	chatter := talker.Writer(harness.QoS{Topic: "rt/chatter", Undescribed: true})
	bare.Reader(harness.QoS{Topic: "rt/bare", Undescribed: true})
	near, far := node(s.a, first, "/near"), node(s.b, second, "/far")
	want := func(entries ...string) {
		t.Helper()
		near.WaitGraph(slices.Concat(entries, []string{"/far", ":reads:rt/bare"})...)
		far.WaitGraph(slices.Concat(entries, []string{"/near", ":reads:rt/bare"})...)
	}
	want("/robot/talker", "/composed", "/robot/talker:writes:rt/chatter")
	talker.WaitGraph("/near", "/far", ":reads:rt/bare")

	chatter.Delete()
	talker.Reader(harness.QoS{Topic: "rq/addRequest", Undescribed: true})
	want("/robot/talker", "/composed", "/robot/talker:reads:rq/addRequest")
	if err := talker.Do("nodes names=/renamed"); err != nil {
		t.Fatal(err)
	}
	want("/renamed", "/renamed:reads:rq/addRequest")
	for _, rule := range silent {
		if packets, _ := rule.Counted(); packets > 0 {
			t.Errorf("nodes that share no topic sent %d datagrams between their hosts", packets)
		}
	}
	talker.Stop()
	want()
	if s.agentA != nil && (bare.Knows(near) || bare.Knows(far)) {
		t.Error("an application that is no node was shown one")
	}
}

func TestNodesHaveTheWholeGraph(t *testing.T) {
	t.Parallel()
	t.Run("repository", func(t *testing.T) {
		forReleases(t, func(t *testing.T, first, second harness.Vendor) {
			s := newSite(t)
			// Agents speak to each other with vendor 0.
			var heard []*harness.Rule
			for _, h := range []*harness.Host{s.a, s.b} {
				heard = append(heard, h.Count(`iifname "eth0" ip protocol udp ip daddr `+h.IP+` @th,112,16 != 0`))
			}
			checkWholeGraph(t, s, first, second, s.start, heard...)
		})
	})
	for _, vendor := range harness.Vendors {
		t.Run("plain/"+string(vendor), func(t *testing.T) {
			t.Parallel()
			s := newPlainSite(t)
			checkWholeGraph(t, s, vendor, vendor, s.start)
		})
		t.Run("peer_to_peer/"+string(vendor), func(t *testing.T) {
			t.Parallel()
			checkWholeGraph(t, newPeerSite(t), vendor, vendor, func(h *harness.Host, c harness.AppConfig) *harness.App { return h.ManagedApp(c) })
		})
	}
}

// Fast DDS 3 lists an endpoint only once it has looked up the type, and this application does not know the node that asks.
func TestGraphHasEndpointsOfUnknownTypes(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.agentA.App(harness.FastDDS3).Writer(harness.QoS{Topic: "rt/typed"})
	s.b.ManagedApp(rosConfig(harness.FastDDS3, "/node")).WaitGraph(":writes:rt/typed")
}

func TestGraphOutlivesAnAgent(t *testing.T) {
	t.Parallel()
	for _, vendor := range harness.Vendors {
		for _, keepsState := range []bool{true, false} {
			t.Run(fmt.Sprintf("%s/state=%v", vendor, keepsState), func(t *testing.T) {
				t.Parallel()
				s := newSite(t)
				here, there := s.a.ManagedApp(rosConfig(vendor, "/here")), s.b.ManagedApp(rosConfig(vendor, "/there"))
				leaver := s.b.ManagedApp(rosConfig(vendor, "/leaver"))
				p := newPair(here, there, "rt/chatter").flowing()
				here.WaitGraph("/there", "/there:reads:rt/chatter", "/leaver")
				there.WaitGraph("/here", "/here:writes:rt/chatter", "/leaver")

				s.agentA.Kill()
				// Nobody acknowledges these samples, and yet each write must return.
				for i := range 500 {
					for app, name := range map[*harness.App]string{here: "/here", there: "/there"} {
						if err := app.Do(fmt.Sprintf("nodes names=%s,/extra%d", name, i)); err != nil {
							t.Fatal(err)
						}
					}
				}
				leaver.Stop()
				// A tool that starts now lists the orphan as it last was.
				s.agentB.WaitLog("adopting an application")
				tool := s.b.ManagedApp(rosConfig(vendor, "/_ros2cli_1"))
				tool.WaitGraph("/here", "/here:writes:rt/chatter", "/there", "/extra499", "/there:reads:rt/chatter")
				tool.Stop()
				if !keepsState {
					if err := os.RemoveAll(s.agentA.StateDir); err != nil {
						t.Fatal(err)
					}
				}
				s.agentA.Restart()
				here.WaitGraph("/there", "/extra499", "/there:reads:rt/chatter")
				there.WaitGraph("/here", "/extra499", "/here:writes:rt/chatter")

				here.Reader(harness.QoS{Topic: "rt/back"})
				there.Reader(harness.QoS{Topic: "rt/forth"})
				here.WaitGraph("/there", "/extra499", "/there:reads:rt/chatter", "/there:reads:rt/forth")
				there.WaitGraph("/here", "/extra499", "/here:writes:rt/chatter", "/here:reads:rt/back")
				p.checkUnbroken()
			})
		}
	}
}

// A node that is paused for longer than its lease is dropped by its agent, but still remembers it.
func TestGraphAfterAPause(t *testing.T) {
	t.Parallel()
	for _, vendor := range harness.Vendors {
		t.Run(string(vendor), func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			config := rosConfig(vendor, "/sleeper")
			config.Lease = 2 * time.Second
			sleeper, other := s.a.ManagedApp(config), s.b.ManagedApp(rosConfig(vendor, "/other"))
			sleeper.WaitGraph("/other")
			other.WaitGraph("/sleeper")
			sleeper.Freeze()
			other.WaitGraph()
			sleeper.Thaw()
			other.WaitGraph("/sleeper")
			sleeper.WaitGraph("/other")
		})
	}
}

func TestStockAndManagedNodesSeeEachOther(t *testing.T) {
	forPairings(t, func(t *testing.T, managedVendor, stockVendor harness.Vendor) {
		s := newSite(t)
		config := func(v harness.Vendor, name string) harness.AppConfig {
			return harness.AppConfig{Vendor: v, RMW: harness.ReleaseOn(managedVendor, stockVendor), Nodes: []string{name}}
		}
		first, second := s.a.ManagedApp(config(managedVendor, "/first")), s.b.ManagedApp(config(managedVendor, "/second"))
		stock := s.Host("stock").App(config(stockVendor, "/stock"))
		first.Writer(harness.QoS{Topic: "rt/managed"})
		stock.Writer(harness.QoS{Topic: "rt/stock"})
		stock.WaitGraph("/first", "/first:writes:rt/managed", "/second")
		second.WaitGraph("/first", "/first:writes:rt/managed", "/stock", "/stock:writes:rt/stock")
	})
}

// The test application on Fast DDS dies of a sample in the other layout, as a node can.
func TestGraphSamplesReachOnlyNodesThatCanReadThem(t *testing.T) {
	t.Parallel()
	for _, vendor := range []harness.Vendor{harness.Cyclone, harness.FastDDS3} {
		t.Run(string(vendor), func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			start := func(h *harness.Host, release harness.RMW, name string) *harness.App {
				app := h.ManagedApp(harness.AppConfig{Vendor: vendor, RMW: release, Nodes: []string{name}})
				app.Writer(harness.QoS{Topic: "rt" + name, Undescribed: true})
				return app
			}
			old, current := start(s.a, harness.Humble, "/old"), start(s.a, harness.Jazzy, "/current")
			start(s.b, harness.Humble, "/old2")
			broken := start(s.b, harness.Jazzy, "/current2")
			old.WaitGraph("/old2", "/old2:writes:rt/old2", ":writes:rt/current", ":writes:rt/current2")
			current.WaitGraph("/current2", "/current2:writes:rt/current2", ":writes:rt/old", ":writes:rt/old2")

			if err := broken.Do("nodes names=/"); err != nil {
				t.Fatal(err)
			}
			s.agentB.WaitLog("its ROS 2 graph sample is malformed")
			start(s.b, harness.Jazzy, "/late")
			current.WaitGraph("/current2", "/current2:writes:rt/current2", ":writes:rt/old", ":writes:rt/old2", "/late", "/late:writes:rt/late")
			broken.WaitGraph("/current", "/current:writes:rt/current", ":writes:rt/old", ":writes:rt/old2", "/late", "/late:writes:rt/late")
		})
	}
}

// A node matches what it was shown as soon as it makes an endpoint, so its graph must leave out what it may not meet.
func TestGraphObeysDrainsAndPolicies(t *testing.T) {
	t.Parallel()
	for _, vendor := range harness.Vendors {
		t.Run(string(vendor), func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			far, near := s.b.ManagedApp(rosConfig(vendor, "/far")), s.a.ManagedApp(rosConfig(vendor, "/near"))
			node := s.a.ManagedApp(rosConfig(vendor, "/node"))
			far.Writer(harness.Stream("rt/local"))
			local := near.Writer(harness.Stream("rt/local"))
			far.Writer(harness.Stream("rt/drained"))
			reader := far.Reader(harness.QoS{Topic: "rt/drained"})
			rest := []string{"/far", "/near", "/near:writes:rt/local"}
			drained := []string{"/far:writes:rt/drained", "/far:reads:rt/drained"}
			node.WaitGraph(slices.Concat(rest, drained, []string{"/far:writes:rt/local"})...)

			s.mustCLI(t, "policy", "set", "rt/local", "host")
			node.WaitGraph(slices.Concat(rest, drained)...)
			id := regexp.MustCompile(`"id": *"([^"]+)"`).FindStringSubmatch(s.mustCLI(t, "drain", "--topic", "rt/drained", "--json"))[1]
			node.WaitGraph(rest...)
			held, listener := node.Writer(harness.Stream("rt/drained")), node.Reader(harness.QoS{Topic: "rt/local"})
			listener.WaitData(local)
			if len(held.Events("matched")) > 0 || len(listener.Events("matched")) != 1 {
				t.Errorf("the node has matched %v against the drain, or %v against the policy", held.Events("matched"), listener.Events("matched"))
			}

			s.mustCLI(t, "undrain", id)
			node.WaitGraph(slices.Concat(rest, drained)...)
			reader.WaitData(held)
		})
	}
}

func TestToolsAreObserversUnderThePreset(t *testing.T) {
	t.Parallel()
	for _, vendor := range harness.Vendors {
		for name, build := range map[string]func(*testing.T) *site{
			"repository": func(t *testing.T) *site {
				s := newSite(t, "--observer-node", "/ops/mon*")
				s.mustCLI(t, "policy", "preset", "ros2")
				return s
			},
			"peer_to_peer": func(t *testing.T) *site { return newPeerSite(t, "--observer-node", "/ops/mon*", "--preset", "ros2") },
		} {
			t.Run(string(vendor)+"/"+name, func(t *testing.T) {
				t.Parallel()
				s := build(t)
				talker, listener := s.a.ManagedApp(rosConfig(vendor, "/talker")), s.b.ManagedApp(rosConfig(vendor, "/listener"))
				loner := s.b.ManagedApp(rosConfig(vendor, "/monitor"))
				newPair(talker, listener, "rt/chatter").flowing()
				listener.WaitGraph("/talker", "/talker:writes:rt/chatter")
				loner.WaitGraph()

				all := []string{"/talker", "/talker:writes:rt/chatter", "/listener", "/listener:reads:rt/chatter", "/monitor"}
				for _, tool := range []string{"/_ros2cli_daemon_0_5f3a", "/ops/monitor"} {
					app := s.b.ManagedApp(rosConfig(vendor, tool))
					app.WaitGraph(all...)
					app.Stop()
				}
				flagged := s.a.ManagedApp(rosConfig(vendor, "/flagged"), "--observer")
				flagged.WaitGraph(all...)
				loner.WaitGraph("/flagged")
			})
		}
	}
}
