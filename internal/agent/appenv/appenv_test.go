package appenv

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func options(t *testing.T, env map[string]string) Options {
	t.Helper()
	return Options{Port: 7399, Getenv: func(name string) string { return env[name] }, WorkDir: t.TempDir(), ProfileDir: t.TempDir()}
}

func build(t *testing.T, o Options) (map[string]string, string) {
	t.Helper()
	s, err := Build(o)
	if err != nil {
		t.Fatal(err)
	}
	env := make(map[string]string)
	for _, v := range s.Variables {
		env[v.Name] = v.Value
	}
	return env, strings.Join(s.Notes, "\n")
}

func file(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func TestUserSettingsSurvive(t *testing.T) {
	cyclone := "file://" + file(t, "c.xml", `<CycloneDDS><!-- <Peer address="x"/> --></CycloneDDS>`) +
		`,<Tracing><Category>config,discovery</Category></Tracing>`
	env, notes := build(t, options(t, map[string]string{cycloneVariable: cyclone}))
	if notes != "" {
		t.Errorf("unexpected notes: %s", notes)
	}
	if !strings.HasPrefix(env[cycloneVariable], cyclone+",") {
		t.Errorf("%s lost the user's part: %s", cycloneVariable, env[cycloneVariable])
	}
}

func TestBuildingTwiceReplacesTheFirstResult(t *testing.T) {
	for name, user := range map[string]map[string]string{
		"bare": {},
		"user": {cycloneVariable: `<Discovery><Tag>x</Tag></Discovery>`, fastVariable2: file(t, "a--b c.xml", participantProfile(""))},
	} {
		t.Run(name, func(t *testing.T) {
			o := options(t, user)
			o.Interfaces = []Interface{{Name: "docker0", Live: true}, {Name: "eth0", Live: true}}
			want, _ := build(t, o)
			o.Observer, o.Port = true, 9
			other, _ := build(t, o)
			o.Observer, o.Port, o.Getenv = false, 7399, func(name string) string { return other[name] }
			got, notes := build(t, o)
			if diff := cmp.Diff(want, got); diff != "" || notes != "" {
				t.Errorf("notes %q, diff:\n%s", notes, diff)
			}
		})
	}
}

func TestConflicts(t *testing.T) {
	for _, c := range []struct{ variable, value, note, failure string }{
		{variable: cycloneVariable, value: `<General><AllowMulticast>true</AllowMulticast><DontRoute>true</DontRoute></General>`, note: "allows multicast"},
		{variable: cycloneVariable, value: `<Discovery><Peers><Peer address="h"/></Peers></Discovery>`, note: "the peer h"},
		{variable: cycloneVariable, value: `<General><Transport>tcp</Transport></General>`, failure: "UDP over IPv4"},
		{variable: cycloneVariable, value: "/no/such/file.xml", failure: "cannot be read"},
	} {
		s, err := Build(options(t, map[string]string{c.variable: c.value}))
		switch notes := strings.Join(s.Notes, "\n"); {
		case c.failure != "" && (err == nil || !strings.Contains(err.Error(), c.failure)):
			t.Errorf("%s=%s: error %v, want %q", c.variable, c.value, err, c.failure)
		case c.note != "" && (err != nil || !strings.Contains(notes, c.note)):
			t.Errorf("%s=%s: notes %q and error %v, want %q", c.variable, c.value, notes, err, c.note)
		}
	}
}

func TestOpenElementsAreClosed(t *testing.T) {
	for user, closers := range map[string]string{`<Disc><Tag>x`: "</></>", `<Tracing><Verbosity>config</>`: "</>", `<A><B c="d"/>`: "</>", `<A></A>,` + file(t, "f", ""): ""} {
		env, _ := build(t, options(t, map[string]string{cycloneVariable: user}))
		if got := env[cycloneVariable]; !strings.HasPrefix(got, user+closers+",") {
			t.Errorf("%s became %s", user, got)
		}
	}
}

func TestInterfaceChoice(t *testing.T) {
	dead, bridge := Interface{Name: "eth0"}, Interface{Name: "docker0", Live: true}
	plain, routed := Interface{Name: "eth1", Live: true}, Interface{Name: "wlan0", Live: true, Routed: true}
	for _, c := range []struct {
		interfaces            []Interface
		preferred, user, want string
	}{
		{interfaces: []Interface{plain}},
		{interfaces: []Interface{dead, bridge, plain}, want: "eth1"},
		{interfaces: []Interface{plain, routed}, want: "wlan0"},
		{interfaces: []Interface{plain, routed}, preferred: "eth1", want: "eth1"},
		{interfaces: []Interface{plain, routed}, user: `<General><NetworkInterfaceAddress>lo</NetworkInterfaceAddress></General>`},
	} {
		o := options(t, map[string]string{cycloneVariable: c.user})
		o.Interfaces, o.Preferred = c.interfaces, c.preferred
		env, _ := build(t, o)
		_, rest, _ := strings.Cut(env[cycloneVariable], `<NetworkInterface name="`)
		if got, _, _ := strings.Cut(rest, `"`); got != c.want {
			t.Errorf("%+v: chose %q", c, got)
		}
	}
}

func TestExportsSurviveTheShell(t *testing.T) {
	const value = `it's "$HOME" <a> \n`
	script := Settings{Variables: []Variable{{"V", value}}}.Exports() + `printf %s "$V"`
	out, err := exec.CommandContext(t.Context(), "sh", "-c", script).Output()
	if err != nil || string(out) != value {
		t.Errorf("got %q, %v", out, err)
	}
}

func TestProbe(t *testing.T) {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: AgentAddr.AsSlice()})
	if err != nil {
		t.Fatal(err)
	}
	port := conn.LocalAddr().(*net.UDPAddr).AddrPort().Port()
	go func() {
		if _, from, err := conn.ReadFromUDP(make([]byte, 64)); err == nil {
			_, _ = conn.WriteToUDP([]byte(ProbeReply+"eth1"), from)
		}
	}()
	if preferred, ok := Probe(port); !ok || preferred != "eth1" {
		t.Error("the agent was not heard")
	}
	conn.Close()
	if _, ok := Probe(port); ok {
		t.Error("a closed port answered")
	}
}
