//go:build linux

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/internal/agent/status"
	"github.com/ttir-dds/ttir/test/harness"
)

// waitAgentStatus waits until the agent's status passes a check.
func waitAgentStatus(a *harness.Agent, check func(status.Status) error) {
	a.Host.Eventually(func() error {
		body, err := a.Get("/v1/status")
		if err != nil {
			return err
		}
		var s status.Status
		if err := json.Unmarshal([]byte(body), &s); err != nil {
			return err
		}
		return check(s)
	})
}

func waitApplications(a *harness.Agent, want, domain int) {
	waitAgentStatus(a, func(s status.Status) error {
		got := 0
		for _, app := range s.Applications {
			if int(app.Domain) == domain {
				got++
			}
		}
		if got != want {
			return fmt.Errorf("%d applications in domain %d, want %d", got, domain, want)
		}
		return nil
	})
}

func TestCrowdedHost(t *testing.T) {
	// Cyclone DDS stops at 10 processes. Fast DDS stops at 100 participants, and
	// from 120 on its ports belong to the next domain.
	for vendor, crowd := range map[harness.Vendor]struct{ processes, each int }{harness.Cyclone: {14, 1}, harness.FastDDS: {16, 8}} {
		t.Run(string(vendor), func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			var last *harness.App
			for range crowd.processes {
				last = s.agentA.App(vendor)
				for in := 1; in < crowd.each; in++ {
					last.Join(in)
				}
			}
			waitApplications(s.agentA, crowd.processes*crowd.each, 0)
			q := harness.Stream("crowd")
			q.In = crowd.each - 1
			pair{last.Writer(q), s.agentB.App(vendor).Reader(harness.QoS{Topic: "crowd"})}.flowing()
		})
	}
}

func TestParticipantsOfOneProcess(t *testing.T) {
	forPairings(t, func(t *testing.T, crowded, other harness.Vendor) {
		s := newSite(t)
		app, remote := s.agentA.App(crowded), s.agentB.App(other)
		app.Join(1)
		app.Join(2)
		shared := remote.Writer(harness.Stream("shared"))
		first, second := app.Reader(harness.QoS{Topic: "shared", In: 1}), app.Reader(harness.QoS{Topic: "shared", In: 2})
		shared.WaitPeers(first, second)
		first.WaitData(shared)
		second.WaitData(shared)
		inner := pair{app.Writer(harness.Stream("inner")), app.Reader(harness.QoS{Topic: "inner", In: 2})}.flowing()

		// What one participant stops seeing must stay for its sibling.
		if err := app.Do("leave in=1"); err != nil {
			t.Fatal(err)
		}
		shared.WaitPeers(second)
		pair{remote.Writer(harness.Stream("later")), app.Reader(harness.QoS{Topic: "later", In: 2})}.flowing()
		second.WaitData(shared)
		second.CheckUnbroken()
		inner.checkUnbroken()
	})
}

func TestHostsWithSeveralInterfaces(t *testing.T) {
	forPairings(t, func(t *testing.T, writer, reader harness.Vendor) {
		s := newPlainSite(t)
		for i, h := range []*harness.Host{s.a, s.b} {
			// Interfaces are listed by index, and eth0 is moved behind these: a bridge with
			// the same address on both hosts, a link with no carrier, and one that leads nowhere.
			h.MustRun("sh", "-ec", fmt.Sprintf(`
				decoy() { ip link add $1 type veth peer name $1p; ip addr add $2 dev $1; ip link set $1 up; ip link set $1p $3; }
				decoy dead0 10.1.%[1]d.1/24 down
				decoy docker0 10.2.0.1/16 up
				decoy spare0 10.3.%[1]d.1/24 up
				ip link add lan0 type bridge
				ip addr flush dev eth0; ip link set eth0 master lan0
				ip addr add %[2]s/16 dev lan0; ip link set lan0 up`, i, h.IP))
			// The kernel reports a carrier up to a second late.
			h.Eventually(func() error {
				if state := h.MustRun("ip", "link", "show", "lan0"); !strings.Contains(state, "state UP") {
					return errors.New(state)
				}
				return nil
			})
		}
		s.node = s.Host("node").Node()
		s.agentA, s.agentB = s.a.Agent(harness.Cluster{s.node}), s.b.Agent(harness.Cluster{s.node})
		s.agentA.WaitLog("connected to the repository")
		s.agentB.WaitLog("connected to the repository")
		pub, sub := s.agentA.App(writer), s.agentB.App(reader)
		before := newPair(pub, sub, "before").flowing()
		s.node.Kill()
		newPair(pub, sub, "fallback").flowing()
		before.checkUnbroken()
	})
}

func TestRestartsLeaveTheAgentFlat(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	reader := s.agentB.App(harness.Cyclone).Reader(harness.QoS{Topic: "t"})
	restart := func(times int) (goroutines, descriptors int) {
		for range times {
			app := s.agentA.App(harness.Cyclone)
			w := app.Writer(harness.QoS{Topic: "t"})
			reader.WaitPeers(w)
			w.WaitPeers(reader)
			app.Stop()
		}
		s.node.WaitCounts(1, 1)
		for a, records := range map[*harness.Agent]int{s.agentA: 0, s.agentB: 1} {
			waitAgentStatus(a, func(s status.Status) error {
				if s.Participants != records || s.Endpoints != records || s.Introductions != 0 {
					return fmt.Errorf("%d participants, %d endpoints and %d introductions remain", s.Participants, s.Endpoints, s.Introductions)
				}
				return nil
			})
		}
		open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", s.agentA.PID()))
		if err != nil {
			t.Fatal(err)
		}
		return agentMetric(t, s.agentA, "go_goroutines"), len(open)
	}
	goroutines, descriptors := restart(5)
	// Requests and a save of the state come and go; a leak would add a hundred.
	const slack = 6
	if g, d := restart(100); g > goroutines+slack || d > descriptors+slack {
		t.Errorf("goroutines went from %d to %d, and descriptors from %d to %d", goroutines, g, descriptors, d)
	}
}

func agentMetric(t *testing.T, a *harness.Agent, name string) int {
	t.Helper()
	metrics, err := a.Get("/metrics")
	match := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindStringSubmatch(metrics)
	if err != nil || match == nil {
		t.Fatalf("no metric %s: %v", name, err)
	}
	value, _ := strconv.ParseFloat(match[1], 64)
	return int(value)
}

func TestStockApplicationBeyondMulticast(t *testing.T) {
	forPairings(t, func(t *testing.T, stock, managed harness.Vendor) {
		s := newPlainSite(t)
		s.node = s.Host("node").Node()
		// Host b shares no multicast with the others, so only the repository tells it of the stock application.
		outside := s.Host("outside")
		s.b.Drop("ip daddr 224.0.0.0/4")
		for _, h := range []*harness.Host{s.a, outside} {
			h.Drop("ip saddr " + s.b.IP + " ip daddr 224.0.0.0/4")
		}
		s.a.Agent(harness.Cluster{s.node}, "--domain=0")
		app, theirs := s.b.Agent(harness.Cluster{s.node}).App(managed), outside.App(harness.AppConfig{Vendor: stock})
		in, out := newPair(theirs, app, "in").flowing(), newPair(app, theirs, "out").flowing()
		out.checkUnbroken()
		theirs.Stop()
		in.r.WaitPeers()
	})
}

func TestDoctor(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	binary := harness.Binary(t, "ttir-agent")
	check := func(h *harness.Host, code int, command string, wanted ...string) {
		t.Helper()
		out, got := h.Run("sh", "-c", strings.ReplaceAll(command, "ttir-agent", binary))
		if got != code {
			t.Errorf("%s exits with %d, want %d:\n%s", command, got, code, out)
		}
		checkContains(t, out, wanted...)
	}
	newPair(s.agentA.App(harness.Cyclone), s.agentB.App(harness.FastDDS), "t").flowing()
	check(s.a, 0, `eval "$(ttir-agent env)"; ttir-agent doctor`, "connected to the repository", "working addresses", "this shell use the agent")
	check(s.a, 0, "ttir-agent status", "Cyclone DDS", "TTIR-DP")
	check(s.a, 1, "ttir-agent doctor --port 7398 --json", `"agent-port"`)
	check(s.a, 1, "ROS2_EASY_MODE=10.0.0.1 ttir-agent doctor", "Next: unset it")
	check(s.node.Host, 1, "ttir-agent doctor", "No agent answers", "ttir-agent run")

	s.node.Kill()
	s.agentA.WaitLog("no repository")
	s.a.MustRun("ip", "addr", "flush", "dev", "eth0")
	check(s.a, 1, "ttir-agent doctor --json", `"repository-unreachable"`, `"address-dead"`, `"environment-unset"`)
}
