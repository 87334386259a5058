//go:build linux

package harness

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// ReleaseOn returns a ROS 2 release that suits all the vendors. Jazzy's nodes on Fast DDS 2.9 would meet unaided.
func ReleaseOn(vendors ...Vendor) RMW {
	if slices.Contains(vendors, FastDDS) {
		return Humble
	}
	return Jazzy
}

// GraphEvent asks a node for its graph event, with or without the list.
func (a *App) GraphEvent(list bool) Event {
	a.t.Helper()
	a.Host.net.check(a.Do(fmt.Sprint("graph list=", map[bool]int{true: 1}[list])))
	events := a.Events("graph")
	return events[len(events)-1]
}

// Graph lists, in order, what a node knows of other participants: their nodes as "/talker", and their
// endpoints as "/talker:writes:rt/chatter". The name is empty in an endpoint that no known node owns.
func (a *App) Graph() []string {
	a.t.Helper()
	return slices.Sorted(strings.FieldsFuncSeq(a.GraphEvent(true).Fields["list"], func(r rune) bool { return r == ',' }))
}

// WaitGraph waits until the node's graph has exactly the given entries.
func (a *App) WaitGraph(want ...string) {
	a.t.Helper()
	want = slices.Sorted(slices.Values(want))
	a.eventually(func() error {
		if got := a.Graph(); !slices.Equal(got, want) {
			return fmt.Errorf("%s has the graph %v, want %v", a.Name, got, want)
		}
		return nil
	})
}

// ROSEnv is what the setup script of the ROS 2 installation in TTIR_TEST_ROS puts in a new shell's environment.
// Without one it skips the test.
func ROSEnv(t testing.TB) []string {
	t.Helper()
	setup := Named(t, "TTIR_TEST_ROS", "the setup.bash of a ROS 2 installation")
	out := buildOnce(t, "", "env", "-i", "PATH=/usr/sbin:/usr/bin:/sbin:/bin", "bash", "-c", `. "$0" >&2 && env -0`, setup)
	return slices.DeleteFunc(strings.Split(out, "\x00"), func(v string) bool {
		name, _, _ := strings.Cut(v, "=")
		return slices.Contains([]string{"", "_", "PWD", "OLDPWD", "SHLVL"}, name)
	})
}
