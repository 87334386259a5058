//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/status"
	"github.com/ttir-dds/ttir/test/harness"
)

// party is one of two applications that may find each other with no agent.
type party struct {
	// env and late may have OTHER for the address of the other's host.
	env, late []string
	rmw       harness.RMW
	stock     bool
}

func (p party) start(s *site, v harness.Vendor, on, other *harness.Host) *harness.App {
	fill := func(env []string) []string {
		env = slices.Clone(env)
		for i := range env {
			env[i] = strings.ReplaceAll(env[i], "OTHER", other.IP)
		}
		return env
	}
	c := harness.AppConfig{Vendor: v, RMW: p.rmw, Env: fill(p.env), LateEnv: fill(p.late)}
	if p.stock {
		return on.App(c)
	}
	return s.start(on, c)
}

func TestPairsThatMeetUnaidedMatchOnce(t *testing.T) {
	t.Parallel()
	const staticPeer = "ROS_STATIC_PEERS=OTHER"
	var (
		node           = party{rmw: harness.Jazzy}
		stockNode      = party{rmw: harness.Jazzy, stock: true}
		localhost      = party{rmw: harness.Jazzy, late: []string{localhostRange}}
		stockLocalhost = party{rmw: harness.Jazzy, late: []string{localhostRange}, stock: true}
		largeData      = party{rmw: harness.Jazzy, env: []string{"FASTDDS_BUILTIN_TRANSPORTS=LARGE_DATA"}}
		peers          = func(peer string) party {
			return party{env: []string{`CYCLONEDDS_URI=<Discovery><ParticipantIndex>auto</ParticipantIndex><Peers><Peer address="` + peer + `"/></Peers></Discovery>`}}
		}
	)
	for _, c := range []struct {
		name   string
		a, b   party
		apart  bool // on two hosts
		family harness.Vendor
		// Under plain SDP, Cyclone DDS 11 makes none of these matches with the settings of Jazzy's rmw.
		before11 bool
	}{
		{name: "stock on another host", a: node, b: stockNode, apart: true},
		{name: "localhost", a: localhost, b: localhost},
		{name: "localhost and subnet", a: localhost, b: node, before11: true},
		{name: "stock localhost", a: stockLocalhost, b: node, before11: true},
		{name: "localhost and stock", a: localhost, b: stockNode, before11: true},
		{name: "static peer", a: party{rmw: harness.Jazzy, env: []string{staticPeer}}, b: node, apart: true},
		{name: "late static peer", a: party{rmw: harness.Jazzy, late: []string{staticPeer}}, b: node, apart: true},
		{name: "static peer of the confined", a: party{rmw: harness.Jazzy, late: []string{localhostRange, staticPeer}}, b: localhost, apart: true, before11: true},
		{name: "stock with a static peer", a: party{rmw: harness.Jazzy, env: []string{localhostRange, staticPeer}, stock: true}, b: node, apart: true, before11: true},
		{name: "large data", a: largeData, b: largeData, family: harness.FastDDS},
		{name: "peer localhost", a: peers("localhost"), b: peers("localhost"), family: harness.Cyclone},
		{name: "own host as a peer", a: peers("OTHER"), b: party{}, family: harness.Cyclone},
	} {
		for _, v := range rosVendors {
			if c.family != "" && c.family != v.Family() || c.before11 && v == harness.CycloneNamed {
				continue
			}
			withControl(t, c.name+"/"+string(v), func(t *testing.T, s *site) {
				here, there := s.a, s.a
				if c.apart {
					there = s.b
				}
				var last conversation
				for start := range *starts {
					// Either may be running already, or both start at once.
					var a, b *harness.App
					if start%3 == 1 {
						b = c.b.start(s, v, there, here)
						b.GUID()
					}
					if a = c.a.start(s, v, here, there); start%3 == 0 {
						a.GUID()
					}
					if b == nil {
						b = c.b.start(s, v, there, here)
					}
					last = converse(a, b, fmt.Sprint("t", start))
					if start == *starts-1 && s.node != nil {
						outlastRetries(last[0])
						converse(a, b, "later").checkMatchedOnce(t)
					}
					last.checkMatchedOnce(t)
					// Fast DDS 3 may deadlock as it closes a TCP connection, until the other end closes too.
					a.Signal(syscall.SIGTERM)
					last[0].r.WaitPeers()
					b.Stop()
					a.Stop()
				}
			})
		}
	}
}

// The caller's host misses the answer, so the caller takes its agent's copy while the other has the real announcement.
func TestPairMeetsDirectlyThoughADisposalIsLost(t *testing.T) {
	t.Parallel()
	const v = harness.FastDDS // Later releases announce their static peers, so no copy is made.
	withControl(t, string(v), func(t *testing.T, s *site) {
		// The vendor is in an RTPS message's seventh and eighth bytes. After INFO_DST comes DATA with inline QoS and a key.
		answers := s.a.Drop("ip saddr " + s.b.IP + " meta l4proto udp @th,112,16 0x010f")
		disposals := s.a.Drop("iifname lo meta l4proto udp @th,112,16 0x010f @th,352,16 0x150b @th,448,32 0x000100c2")
		b := party{rmw: harness.Jazzy}.start(s, v, s.b, s.a)
		b.GUID()
		a := party{rmw: harness.Jazzy, late: []string{"ROS_STATIC_PEERS=OTHER"}}.start(s, v, s.a, s.b)
		first, lost := newPair(a, b, "first"), answers
		if s.node != nil {
			lost = disposals
		}
		s.Eventually(func() error {
			if packets, _ := lost.Counted(); packets == 0 {
				return errors.New("nothing was lost yet")
			}
			return nil
		})
		disposals.Remove()
		answers.Remove()
		first.flowing()
		converse(a, b, "later").checkMatchedOnce(t)
	})
}

func (c conversation) checkMatchedOnce(t *testing.T) {
	t.Helper()
	for _, p := range c {
		p.checkUnbroken()
		checkMatchedOnly(t, p.w, p.r)
		checkMatchedOnly(t, p.r, p.w)
	}
}

// outlastRetries waits for as many samples as flow while an agent repeats an introduction.
func outlastRetries(p pair) {
	const samples = 150
	want := p.r.Received(p.w) + samples
	p.r.App.Host.Eventually(func() error {
		if got := p.r.Received(p.w); got < want {
			return fmt.Errorf("%v has %d of %d samples", p.r, got, want)
		}
		return nil
	})
}

// A restarted agent must not take the silence of such a pair for a reason to step in.
func TestPairsThatMetUnaidedOutliveTheAgent(t *testing.T) {
	t.Parallel()
	for _, v := range rosVendors {
		t.Run(string(v), func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			node := s.start(s.a, harness.AppConfig{Vendor: v, RMW: harness.Jazzy})
			node.GUID()
			local := harness.AppConfig{Vendor: v, RMW: harness.Jazzy, LateEnv: []string{localhostRange}}
			others := []*harness.App{s.start(s.a, local), s.a.App(local)}
			before := []conversation{converse(node, others[0], "managed"), converse(node, others[1], "stock")}
			if v != harness.CycloneNamed { // Cyclone DDS 11 ignores calls to loopback, and meets only the stock one.
				waitDirect(s.agentA, node, len(others))
			}
			waitDirect(s.agentA, node, 1)
			s.agentA.Stop()
			s.agentA.Restart()
			outlastRetries(before[0][0])
			for i, other := range others {
				converse(node, other, fmt.Sprint("later", i)).checkMatchedOnce(t)
				before[i].checkMatchedOnce(t)
			}
		})
	}
}

// waitDirect waits until the agent knows that an application has met at least some others unaided.
func waitDirect(a *harness.Agent, app *harness.App, others int) {
	waitAgentStatus(a, func(s status.Status) error {
		for _, described := range s.Applications {
			if strings.HasPrefix(described.GUID, app.GUID()) && described.Direct >= others {
				return nil
			}
		}
		return fmt.Errorf("%s has not met %d others unaided: %+v", app.Name, others, s.Applications)
	})
}

func TestManagedNodeKeepsTheSavingTowardStockHosts(t *testing.T) {
	t.Parallel()
	for _, v := range rosVendors {
		t.Run(string(v), func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			c := harness.AppConfig{Vendor: v, RMW: harness.Jazzy}
			stock := s.Host("lan").App(c)
			stock.GUID()
			unrelated := s.start(s.a, c)
			unrelated.Writer(harness.Stream("unrelated")).GUID()
			converse(s.start(s.a, c), stock, "t")
			if stock.Knows(unrelated) || unrelated.Knows(stock) {
				t.Error("two nodes with no common topic have found each other")
			}
		})
	}
}

// An application that was there first answers the bridge's multicast by unicast, which is no call on its own host's ports.
func TestDrainPartsAStockApplicationThatOnlyAnswered(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	// Its next multicast would set the agent right. The payload's seventh and eighth bytes name the vendor.
	s.a.Drop("udp dport 7400 @th,112,16 0x010f")
	stock := s.a.App(harness.AppConfig{Vendor: harness.FastDDS3})
	stock.GUID()
	p := newPair(s.agentA.App(harness.FastDDS3), stock, "t").flowing()
	s.node.Host.MustRun(harness.Binary(t, "ttir"), "drain", "--topic", "t")
	p.w.WaitPeers()
	p.r.WaitPeers()
}

// fixedPrefix returns the environment of a Fast DDS application whose every run has the same GUIDs.
func fixedPrefix(t *testing.T) []string {
	return []string{"FASTRTPS_DEFAULT_PROFILES_FILE=" + writeFile(t, filepath.Join(t.TempDir(), "fixed.xml"), `<profiles><participant profile_name="p" is_default_profile="true">
		<rtps><prefix>01.0f.00.00.00.00.00.00.00.00.00.07</prefix></rtps></participant></profiles>`)}
}

// A standby takes over from an application that died. The old host's farewells must not end the new match.
func TestFixedPrefixMovesToAnotherHost(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	standby := s.Host("standby")
	standby.Agent(harness.Cluster{s.node})
	c := harness.AppConfig{Vendor: harness.FastDDS, Lease: 3 * time.Second, Env: fixedPrefix(t)}
	first := s.start(s.a, c)
	p := newPair(first, s.agentB.App(harness.Cyclone), "t").flowing()
	first.Kill()
	p.r.WaitPeers()
	p.w = s.start(standby, c).Writer(harness.Stream("t"))
	outlastRetries(p.flowing())
	if events := p.r.Events("matched", "unmatched"); len(events) != 3 {
		t.Errorf("%v should have lost the first and matched the second, once: %v", p.r, events)
	}
}

func TestRestartWithAFixedPrefix(t *testing.T) {
	t.Parallel()
	for _, v := range []harness.Vendor{harness.FastDDS, harness.FastDDS3, harness.FastDDSNamed} {
		for _, other := range []harness.Vendor{harness.Cyclone, v} {
			t.Run(fmt.Sprint(v, "_to_", other), func(t *testing.T) {
				t.Parallel()
				s := newSite(t)
				// Its lease outlasts the test's patience, so only noticing the new process helps.
				c := harness.AppConfig{Vendor: v, Lease: 3 * harness.Patience, Env: fixedPrefix(t)}
				stays := s.agentB.App(other)
				r, w := stays.Reader(harness.QoS{Topic: "out"}), stays.Writer(harness.Stream("in"))
				for start := range *starts + 1 {
					app := s.start(s.a, c)
					out, in := app.Writer(harness.Stream("out")), app.Reader(harness.QoS{Topic: "in"})
					in.WaitData(w)
					s.Eventually(func() error {
						if matches := len(r.Events("matched")); matches != start+1 {
							return fmt.Errorf("%v has matched %d processes, want %d", r, matches, start+1)
						}
						return nil
					})
					r.WaitData(out)
					app.Kill()
				}
			})
		}
	}
}
