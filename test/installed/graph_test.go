//go:build linux

package installed

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/ttir-dds/ttir/test/harness"
)

// discovery is a way to run two hosts.
type discovery struct {
	name                        string
	managed, repository, preset bool
}

var (
	plain      = discovery{name: "plain"}
	repository = discovery{name: "repository", managed: true, repository: true}
	peerToPeer = discovery{name: "peer_to_peer", managed: true}
	lean       = discovery{name: "preset", managed: true, repository: true, preset: true}
	leanPeers  = discovery{name: "preset_peer_to_peer", managed: true, preset: true}
)

// fleet is a robot's nodes on one host, and a desk with a peer of theirs on another.
type fleet struct {
	robot, desk launch
	agents      []*harness.Agent
	composed    *rosNode
}

func (r ros) startFleet(t *testing.T, rmw string, d discovery) *fleet {
	t.Helper()
	net := harness.New(t)
	f := &fleet{robot: launch{host: net.Host("robot"), managed: d.managed}, desk: launch{host: net.Host("desk"), managed: d.managed}}
	var nodes harness.Cluster
	var flags []string
	switch {
	case d.repository:
		nodes = append(nodes, net.Host("node").Node())
		if d.preset {
			nodes[0].Host.MustRun(harness.Binary(t, "ttir"), "policy", "preset", "ros2")
		}
	case d.preset:
		flags = []string{"--preset", "ros2"}
	}
	if d.managed {
		f.agents = []*harness.Agent{f.robot.host.Agent(nodes, flags...), f.desk.host.Agent(nodes, flags...)}
	}
	server, listener := r.start(t, f.robot, rmw, "server", "server"), r.start(t, f.desk, rmw, "peer", "peer")
	f.composed = r.start(t, f.robot, rmw, "composed", "lamp")
	f.composed.WaitLog("ready")
	server.waitAgain("heard peer")
	listener.waitAgain("heard server")
	return f
}

// census returns the answers of all graph calls as a census node last printed them, and the time at which it first had them.
func (n *rosNode) census() (answers []string, since time.Time) {
	reports := strings.Split(n.Log(), "census from ")
	for _, report := range slices.Backward(reports[1:]) {
		if report, whole := strings.CutSuffix(report, "census over\n"); whole {
			lines := strings.Split(report, "\n")
			nanoseconds, _ := strconv.ParseInt(lines[0], 10, 64)
			return lines[1:], time.Unix(0, nanoseconds)
		}
	}
	return nil, time.Time{}
}

// settledCensus waits for a census that lists every node, has or lacks the topic that comes and goes, and has held for a while.
func (n *rosNode) settledCensus(withExtra bool) (answers []string) {
	n.Host.Eventually(func() error {
		var since time.Time
		answers, since = n.census()
		text := strings.Join(answers, "\n")
		if strings.Count(text, "enclave of ") != 5 || strings.Contains(text, "UNKNOWN_") ||
			strings.Contains(text, "/extra") != withExtra || time.Since(since) < 3*time.Second {
			return fmt.Errorf("the census has not settled:\n%s", text)
		}
		return nil
	})
	return answers
}

func (n *rosNode) waitCensus(want []string) (since time.Time) {
	n.t.Helper()
	n.Host.Eventually(func() error {
		var got []string
		got, since = n.census()
		if diff := cmp.Diff(want, got); diff != "" {
			return fmt.Errorf("the graph calls differ from those under plain SDP:\n%s", diff)
		}
		return nil
	})
	return since
}

// toggle has the composed nodes create or delete a publisher.
func (f *fleet) toggle() time.Time {
	f.composed.Signal(syscall.SIGUSR1)
	return time.Now()
}

func TestROSGraphCalls(t *testing.T) {
	r := findROS(t)
	for _, rmw := range r.rmws {
		t.Run(rmw, func(t *testing.T) {
			t.Parallel()
			var without, with []string
			if !t.Run(plain.name, func(t *testing.T) {
				f := r.startFleet(t, rmw, plain)
				census := r.start(t, f.desk, rmw, "census", "census")
				without = census.settledCensus(false)
				f.toggle()
				with = census.settledCensus(true)
			}) {
				return
			}
			for _, d := range []discovery{repository, peerToPeer} {
				t.Run(d.name, func(t *testing.T) {
					f := r.startFleet(t, rmw, d)
					census := r.start(t, f.desk, rmw, "census", "census")
					census.waitCensus(without)
					asked := f.toggle()
					t.Logf("%d answers followed a change in %v", len(with), census.waitCensus(with).Sub(asked))
					for i, agent := range f.agents {
						agent.Kill()
						f.toggle()
						agent.Restart()
						census.waitCensus([][]string{without, with}[i])
					}
				})
			}
			t.Run("stock_census", func(t *testing.T) {
				f := r.startFleet(t, rmw, repository)
				r.start(t, launch{host: f.desk.host}, rmw, "census", "census").waitCensus(without)
			})
		})
	}
}

// command is a line for the ros2 command, with a part of its answer that shows that it has seen all that it needs.
type command struct{ line, sign string }

// A command with DAEMON in it would ask the daemon. Those that add endpoints to the graph come last.
var commands = []command{
	{"node list DAEMON", "/arm/lamp\n/arm/quiet\n/peer\n/server"},
	{"node info DAEMON /server", "/count: example_interfaces/action/Fibonacci"},
	{"node info DAEMON /arm/quiet", "/arm/state"},
	{"topic list DAEMON -t", "/arm/state"},
	{"topic info DAEMON -v /arm/state", "Node name: quiet"},
	{"topic info DAEMON /chatter", "Publisher count: 2\nSubscription count: 2"},
	{"topic type DAEMON /arm/state", "std_msgs/msg/String"},
	{"topic find DAEMON std_msgs/msg/String", "/arm/state\n/chatter"},
	{"service list DAEMON -t", "/arm/lamp/change_state"},
	{"service type /add", "AddTwoInts"},
	{"service find example_interfaces/srv/AddTwoInts", "/add"},
	{"action list -t", "/count"},
	{"action info /count", "Action servers: 1"},
	{"lifecycle nodes DAEMON", "/arm/lamp"},
	{"lifecycle get DAEMON /arm/lamp", "unconfigured"},
	{"param list DAEMON /server", "speed"},
	{"param set DAEMON /server speed 7", "successful"},
	{"param get DAEMON /server speed", "is: 7"},
	{"doctor --report | grep -A 2 -E ': /(arm/state|chatter)$' | grep -o '[^ ]*$' | xargs", "/arm/state 1 0 /chatter 2 2"},
	{"service call /add example_interfaces/srv/AddTwoInts '{a: 2, b: 3}' | tail -n 3", "sum=5"},
	{"action send_goal /count example_interfaces/action/Fibonacci '{order: 4}' | tail -n 1", "SUCCEEDED"},
	{"topic echo DAEMON --once /arm/state", "data: idle"},
	{"topic hz /arm/state 2>/dev/null | grep -o -m 1 'average rate'", "average rate"},
}

// identities differ from run to run.
var identities = regexp.MustCompile(`(?m)^GID: .*$`)

// shell runs a line on the desk. A daemon that it starts ends with it.
func (r ros) shell(t *testing.T, f *fleet, rmw, line string) *harness.Process {
	l := f.desk
	l.env = slices.Concat(r.env, []string{"RMW_IMPLEMENTATION=" + rmw, "PYTHONUNBUFFERED=1"})
	return l.start(t, "ros2", "unshare", "--pid", "--fork", "--kill-child", "sh", "-c", line)
}

// ask repeats a command until its answer is accepted. One with no daemon lists what it has found in its first half second.
func (r ros) ask(t *testing.T, f *fleet, rmw, line string, accept func(answer string) error) (answer string) {
	t.Helper()
	attempts := 0
	f.desk.host.Eventually(func() error {
		attempts++
		p := r.shell(t, f, rmw, "timeout -s INT 30 ros2 "+line)
		p.Forget()
		answer = identities.ReplaceAllString(p.Log(), "")
		return accept(answer)
	})
	if attempts > 1 {
		t.Logf("ros2 %s took %d attempts", line, attempts)
	}
	return answer
}

func TestROSCommands(t *testing.T) {
	r := findROS(t)
	harness.Need(t, "unshare")
	for _, rmw := range r.rmws {
		t.Run(rmw, func(t *testing.T) {
			t.Parallel()
			control := map[command]string{}
			compare := func(t *testing.T, d discovery, daemon bool) {
				f, flag := r.startFleet(t, rmw, d), "--no-daemon"
				if daemon {
					flag = ""
					r.shell(t, f, rmw, "ros2 daemon start && sleep infinity").WaitLog("has been started")
				}
				for _, c := range commands {
					line := strings.Replace(c.line, "DAEMON", flag, 1)
					control[c] = r.ask(t, f, rmw, line, func(answer string) error {
						if want, known := control[c]; known && answer != want {
							return fmt.Errorf("ros2 %s differs from its answer under plain SDP:\n%s", line, cmp.Diff(want, answer))
						} else if !strings.Contains(answer, c.sign) {
							return fmt.Errorf("ros2 %s prints no %q:\n%s", line, c.sign, answer)
						}
						return nil
					})
				}
			}
			if !t.Run("plain", func(t *testing.T) { compare(t, plain, true) }) {
				return
			}
			for _, d := range []discovery{repository, peerToPeer, lean, leanPeers} {
				t.Run(d.name+"/daemon", func(t *testing.T) { compare(t, d, true) })
				t.Run(d.name+"/no_daemon", func(t *testing.T) { compare(t, d, false) })
			}
		})
	}
}
