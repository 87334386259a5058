//go:build linux

package installed

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

// ros is the named installation.
type ros struct {
	env       []string
	rmws      []string
	hasRanges bool
}

func findROS(t *testing.T) ros {
	t.Helper()
	r := ros{env: harness.ROSEnv(t)}
	found := r.start(t, launch{host: harness.New(t).Host("probe")}, "", "describe", "probe")
	if found.Wait() != 0 {
		t.Fatalf("the installation must have rclpy and std_msgs:\n%s", found.Log())
	}
	r.hasRanges = found.count("ranges") > 0
	for _, rmw := range []string{"rmw_cyclonedds_cpp", "rmw_fastrtps_cpp"} {
		if found.count("rmw "+rmw) > 0 {
			r.rmws = append(r.rmws, rmw)
		}
	}
	if len(r.rmws) == 0 {
		t.Fatalf("the installation has no rmw for Cyclone DDS or Fast DDS:\n%s", found.Log())
	}
	return r
}

// rosNode is a running testdata/node.py.
type rosNode struct {
	*harness.Process
	t    *testing.T
	name string
}

func (r ros) start(t *testing.T, l launch, rmw, role, name string) *rosNode {
	t.Helper()
	l.env = slices.Concat(r.env, []string{"RMW_IMPLEMENTATION=" + rmw}, l.env)
	script := filepath.Join(harness.Root(t), "test", "installed", "testdata", "node.py")
	return &rosNode{l.start(t, name, "python3", script, role, name), t, name}
}

func (n *rosNode) String() string { return n.name }

// count is how often the node has printed the line.
func (n *rosNode) count(line string) (count int) {
	for printed := range strings.SplitSeq(n.Log(), "\n") {
		if printed == line {
			count++
		}
	}
	return count
}

func (n *rosNode) heard(from peer) int { return n.count("heard " + from.String()) }

func (n *rosNode) checkUnbroken() {
	n.t.Helper()
	for line := range strings.Lines(n.Log()) {
		if strings.HasPrefix(line, "fault:") || strings.Contains(line, "ros_discovery_info") {
			n.t.Errorf("%v: %s", n, line)
		}
	}
}

// waitAgain waits until the node has printed each line once more.
func (n *rosNode) waitAgain(lines ...string) {
	n.t.Helper()
	for _, line := range lines {
		before := n.count(line)
		n.Host.Eventually(func() error {
			if n.count(line) == before {
				return fmt.Errorf("%v has printed %q %d times, want once more", n, line, before)
			}
			return nil
		})
	}
}

func TestROSTopicsServicesActionsAndParameters(t *testing.T) {
	r := findROS(t)
	for _, rmw := range r.rmws {
		for _, l := range layouts {
			for _, preset := range []bool{false, true} {
				if preset && !l.first && !l.second {
					continue
				}
				t.Run(fmt.Sprintf("%s/%s/preset=%v", rmw, l.name, preset), func(t *testing.T) {
					t.Parallel()
					first, second, node := l.build(t)
					if preset {
						node.Host.MustRun(harness.Binary(t, "ttir"), "policy", "preset", "ros2")
					}
					server, client := r.start(t, first, rmw, "server", "server"), r.start(t, second, rmw, "client", "client")
					working := []string{"sum 5", "parameter kept", "parameter_event speed", "feedback", "result 0 1 1 2 3 5", "node server"}
					client.waitAgain(working...)
					checkReach(t, first.host, []peer{server, client}, always)
					client.waitAgain(working...)
					checkIntroduced(t, first, second)
				})
			}
		}
	}
}

// Only topics work between two rmws, under plain SDP too.
func TestROSTopicsBetweenRMWs(t *testing.T) {
	r := findROS(t)
	if len(r.rmws) < 2 {
		t.Skipf("the installation has only %s", r.rmws[0])
	}
	for _, l := range layouts {
		t.Run(l.name, func(t *testing.T) {
			t.Parallel()
			first, second, _ := l.build(t)
			peers := []peer{r.start(t, first, r.rmws[0], "peer", "first"), r.start(t, second, r.rmws[1], "peer", "second")}
			checkReach(t, first.host, peers, always)
			checkIntroduced(t, first, second)
		})
	}
}

// A node that shares no topic with the server sees it, unless the preset is on and it is no observer.
func TestROSGraph(t *testing.T) {
	r := findROS(t)
	const name, topic, service = "node server", "topic /chatter", "service /add"
	for _, rmw := range r.rmws {
		for _, c := range []struct {
			name                      string
			managed, preset, observer bool
			sees, misses              []string
		}{
			{name: "plain", sees: []string{name, topic, service}},
			{name: "managed", managed: true, sees: []string{name, topic, service}},
			{name: "preset", managed: true, preset: true, misses: []string{name, topic, service}},
			{name: "observer", managed: true, preset: true, observer: true, sees: []string{name, topic, service}},
		} {
			t.Run(rmw+"/"+c.name, func(t *testing.T) {
				t.Parallel()
				first, second, node := layout{first: c.managed, second: c.managed}.build(t)
				if c.preset {
					node.Host.MustRun(harness.Binary(t, "ttir"), "policy", "preset", "ros2")
				}
				viewing := second
				viewing.observer = c.observer
				viewer := r.start(t, viewing, rmw, "viewer", "viewer")
				viewer.waitAgain("node viewer")
				// By the time that these two have talked for a while, the viewer beside one of them has had its chance.
				checkReach(t, first.host, []peer{r.start(t, first, rmw, "server", "server"), r.start(t, second, rmw, "peer", "peer")}, always)
				viewer.waitAgain(c.sees...)
				for _, line := range c.misses {
					if viewer.count(line) > 0 {
						t.Errorf("the viewer has listed the %s", line)
					}
				}
			})
		}
	}
}

func TestROSDiscoveryRanges(t *testing.T) {
	r := findROS(t)
	cases := humbleCases
	if r.hasRanges {
		cases = rangeCases
	}
	for _, rmw := range r.rmws {
		t.Run(rmw, func(t *testing.T) {
			forRanges(t, cases, func(t *testing.T, l launch, name string) peer { return r.start(t, l, rmw, "peer", name) })
		})
	}
}
