//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// named is a participant as REST lists it.
type named struct {
	Name   string
	Source string `json:"name_source"`
	Host   string
	PID    int
}

const anyPID = -1

func waitNamed(n *harness.Node, app *harness.App, want named) {
	guid := app.GUID()
	n.Host.Eventually(func() error {
		var list struct {
			Items []struct {
				named
				GUID string
			}
		}
		if err := n.Get("/v1/participants", &list); err != nil {
			return err
		}
		for _, p := range list.Items {
			if want.PID == anyPID && p.PID > 0 {
				p.PID = anyPID
			}
			if p.GUID == guid && p.named == want {
				return nil
			}
		}
		return fmt.Errorf("%s is not listed as %+v in %+v", guid, want, list.Items)
	})
}

// execIn starts a managed application through a command, in a container if there is one before exec.
func execIn(t *testing.T, h *harness.Host, container []string, c harness.AppConfig, flags ...string) *harness.App {
	t.Helper()
	c.Prefix = slices.Concat(container, []string{harness.Binary(t, "ttir-agent"), "exec"}, flags, []string{"--"}, c.Prefix)
	return h.App(c)
}

var (
	// wrapper stays the application's parent, as a launch file does.
	wrapper = []string{"sh", "-c", `"$@"; exit`, "sh"}
	// ownProcesses hides the host's processes from the application, and gives it the id 2.
	ownProcesses = append([]string{"unshare", "--pid", "--fork", "--kill-child", "--mount-proc"}, wrapper...)
)

func programOf(v harness.Vendor) string { return string(v.Family()) + "-app" }

func TestApplicationsHaveNames(t *testing.T) {
	t.Parallel()
	const given = `bow <radar> & "co"`
	for _, v := range harness.Releases {
		t.Run(string(v), func(t *testing.T) {
			t.Parallel()
			v.Binary(t)
			harness.Need(t, "unshare")
			net := harness.New(t)
			node, h := net.Host("node").Node(), net.Host("deck3")
			watch := node.Host.Start("watch", nil, harness.Binary(t, "ttir"), "watch")
			watch.WaitLog("following from")
			c := harness.AppConfig{Vendor: v}
			early := h.ManagedApp(c, "--app-name", "early")
			early.GUID()
			agent := h.Agent(harness.Cluster{node})

			plain, stock := h.ManagedApp(c), h.App(c)
			bare := h.App(harness.AppConfig{Vendor: v, Env: agent.Env()})
			// This one replaces the lease that exec has set.
			called := execIn(t, h, nil, harness.AppConfig{Vendor: v, Lease: 8 * time.Second}, "--app-name", given)
			// Nothing but the name tells these two apart.
			one, two := execIn(t, h, ownProcesses, c, "--app-name", "one"), execIn(t, h, ownProcesses, c, "--app-name", "two")
			launched := execIn(t, h, ownProcesses, harness.AppConfig{Vendor: v, Prefix: wrapper}, "--app-name", "launched")
			wrapped := execIn(t, h, ownProcesses, harness.AppConfig{Vendor: v, Prefix: wrapper})
			check := func() {
				for app, want := range map[*harness.App]named{
					plain: {programOf(v), "program", "deck3", plain.PID()}, stock: {programOf(v), "program", "deck3", stock.PID()},
					bare: {programOf(v), "program", "deck3", bare.PID()}, early: {"early", "app-name", "deck3", early.PID()},
					called: {given, "app-name", "deck3", called.PID()}, one: {"one", "app-name", "deck3", 2}, two: {"two", "app-name", "deck3", 2},
					launched: {"launched", "app-name", "deck3", anyPID}, wrapped: {programOf(v), "program", "deck3", anyPID},
				} {
					waitNamed(node, app, want)
				}
			}
			check()

			live := newPair(one, called, "scan").flowing()
			watch.WaitLog("one added: writer on scan")
			agent.WaitLog(`"app":"early"`)
			row := regexp.MustCompile(fmt.Sprintf(`(?m)^early +deck3 +%d .* %s`, early.PID(), early.GUID()))
			listing, _ := node.CLI("participants")
			for _, output := range []string{listing, h.MustRun(harness.Binary(t, "ttir-agent"), "status")} {
				if !row.MatchString(output) || !strings.Contains(output, "\n"+given+" ") {
					t.Errorf("the names do not lead in:\n%s", output)
				}
			}

			// The names are on the host, and need neither the agent's state nor the repository's.
			agent.Kill()
			node.Kill()
			for _, dir := range []string{agent.StateDir, node.DataDir} {
				if err := os.RemoveAll(dir); err != nil {
					t.Fatal(err)
				}
			}
			node.Restart()
			node.WaitReady()
			agent.Restart()
			check()
			live.checkUnbroken()
		})
	}
}

// The packaged agent has a user of its own, and in a pod it sees no other process at all.
func TestAnAgentWithoutPrivilegesFindsNames(t *testing.T) {
	t.Parallel()
	harness.Need(t, "setpriv", "unshare")
	nobody := []string{"setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "--pdeathsig=KILL"}
	for name, confinement := range map[string][]string{
		"another user": nobody,
		"ProtectProc":  append([]string{"unshare", "--mount", "sh", "-c", `mount -t proc -o hidepid=2 proc /proc && exec "$@"`, "sh"}, nobody...),
		"a pod":        ownProcesses,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			net := harness.New(t)
			node, h := net.Host("node").Node(), net.Host("deck3")
			h.Start("agent", nil, append(slices.Clone(confinement), forAllUsers(t, harness.Binary(t, "ttir-agent")),
				"run", "--insecure", "--repo", node.Address, "--state-dir", "/dev/shm/state")...).WaitLog("connected to the repository")
			for _, v := range []harness.Vendor{harness.Cyclone, harness.FastDDS, harness.FastDDS3} {
				plain, called := h.ManagedApp(harness.AppConfig{Vendor: v}), h.ManagedApp(harness.AppConfig{Vendor: v}, "--app-name", "radar")
				waitNamed(node, plain, named{programOf(v), "program", "deck3", plain.PID()})
				waitNamed(node, called, named{"radar", "app-name", "deck3", called.PID()})
				if name == "another user" { // Its command is `env`, so only the host knows better.
					wrapped := h.ManagedApp(harness.AppConfig{Vendor: v, LateEnv: []string{"A=1"}})
					waitNamed(node, wrapped, named{programOf(v), "program", "deck3", wrapped.PID()})
				}
			}
		})
	}
}

// forAllUsers copies a program to where any user may run it.
func forAllUsers(t *testing.T, path string) string {
	t.Helper()
	dir := t.TempDir()
	program, err := os.ReadFile(path)
	if err == nil {
		err = os.Chmod(filepath.Dir(dir), 0o755)
	}
	if err == nil {
		path = filepath.Join(dir, filepath.Base(path))
		err = os.WriteFile(path, program, 0o755)
	}
	if err != nil {
		t.Fatal(err)
	}
	return path
}

// Fast DDS 2.6 announces no properties. Here the application's profile loses them after exec has made it.
func TestFastDDSIsNamedWithoutProperties(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	strip := []string{"sh", "-c", `sed 's,<propagate>true,<propagate>false,g' "$FASTRTPS_DEFAULT_PROFILES_FILE" >bare.xml &&
		grep -q '<propagate>false' bare.xml && FASTRTPS_DEFAULT_PROFILES_FILE=bare.xml exec "$@"`, "sh"}
	app := execIn(t, s.a, nil, harness.AppConfig{Vendor: harness.FastDDS, Prefix: strip}, "--app-name", "radar")
	waitNamed(s.node, app, named{"radar", "app-name", "a", app.PID()})
}

func TestAClientOfTheDiscoveryServerTakesAName(t *testing.T) {
	forClients(t, func(t *testing.T, v harness.Vendor) {
		f := newFleet(t)
		radar := f.a.ManagedApp(harness.AppConfig{Vendor: v, Env: harness.ClientOf(f.node.Host)}, "--app-name", "radar")
		newPair(radar, f.client(f.b, v), "scan").flowing()
		f.Eventually(func() error {
			if listing, _ := f.node.CLI("participants"); !regexp.MustCompile(`(?m)^radar .*` + radar.GUID()).MatchString(listing) {
				return fmt.Errorf("the client has no name in:\n%s", listing)
			}
			return nil
		})
	})
}

func TestAParticipantsOwnNameBeatsItsPrograms(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	profile := writeFile(t, filepath.Join(t.TempDir(), "own.xml"), `<profiles><participant profile_name="own" is_default_profile="true">
		<rtps><name>helm&#x202e;@aft</name></rtps></participant></profiles>`)
	c := harness.AppConfig{Vendor: harness.FastDDS, Env: []string{"FASTRTPS_DEFAULT_PROFILES_FILE=" + profile}}
	own, called := s.a.ManagedApp(c), s.a.ManagedApp(c, "--app-name", "radar")
	waitNamed(s.node, own, named{"helm__aft", "participant", "a", own.PID()})
	waitNamed(s.node, called, named{"radar", "app-name", "a", called.PID()})

	output, code := s.a.Run(harness.Binary(t, "ttir-agent"), "exec", "--app-name", "a@b", "--", "true")
	if checkContains(t, output, `--app-name "a@b"`); code != 2 {
		t.Errorf("a bad name exits with %d", code)
	}
}

// One agent is the gateway for the stock applications of both hosts.
func TestAStockApplicationIsShownAtItsOwnHost(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.a.ManagedApp(harness.AppConfig{Vendor: harness.FastDDS}).Reader(harness.QoS{Topic: "scan"})
	apps := map[string]*harness.App{}
	for host, h := range map[string]*harness.Host{"a": s.a, "b": s.b} {
		apps[host] = h.App(harness.AppConfig{Vendor: harness.Cyclone})
		apps[host].Writer(harness.QoS{Topic: "scan"})
	}
	s.node.WaitCounts(3, 3)
	shows := func(args ...string) {
		s.Eventually(func() error {
			output, _ := s.node.CLI(args...)
			for host, app := range apps {
				if !regexp.MustCompile(`cyclone-app \(` + app.GUID() + `\) at ` + host + `\b`).MatchString(output) {
					return fmt.Errorf("%s is not at %s in:\n%s", app.GUID(), host, output)
				}
			}
			return nil
		})
	}
	shows("drain", "--dry-run", "--app", "cyclone-app")
	route := writeFile(t, filepath.Join(t.TempDir(), "route.yaml"), "{name: watch, stages: [{name: scan, topics: [scan]}]}")
	if output, code := s.node.CLI("route", "apply", "-f", route); code != 0 {
		t.Fatal(output)
	}
	shows("route", "show", "watch")
}
