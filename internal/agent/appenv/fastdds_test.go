package appenv

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/beevik/etree"
	"github.com/google/go-cmp/cmp"
)

func participantProfile(rtps string) string {
	return `<dds><profiles><participant profile_name="mine"><rtps>` + rtps + `</rtps></participant></profiles></dds>`
}

func TestPrivateProfileInEitherVariableStaysPrivate(t *testing.T) {
	env, _ := build(t, options(t, nil))
	env[fastVariable3] = file(t, "mine.xml", participantProfile("<name>secret</name>"))
	env, _ = build(t, options(t, env))
	content, _ := os.ReadFile(env[fastVariable2])
	if info, err := os.Stat(env[fastVariable2]); err != nil || info.Mode().Perm() != 0o600 || !strings.Contains(string(content), "secret") {
		t.Errorf("%v, %v:\n%s", info, err, content)
	}
}

func TestUserProfileSurvives(t *testing.T) {
	env, notes := build(t, options(t, map[string]string{fastVariable2: file(t, "a--b.xml", participantProfile(`<name>robot</name>`))}))
	if notes != "" {
		t.Errorf("unexpected notes: %s", notes)
	}
	doc := etree.NewDocument()
	if err := doc.ReadFromFile(env[fastVariable2]); err != nil {
		t.Fatal(err)
	}
	if got := text(doc.Root(), "//participant[@profile_name='mine']/rtps/name"); got != "robot" {
		t.Errorf("name = %q", got)
	}
	if got := len(doc.FindElements("//initialPeersList/locator/udpv4[port='7399']")); got != 2 {
		t.Errorf("%d profiles use the agent, want the user's and the default", got)
	}
}

func TestFastConflicts(t *testing.T) {
	fast := func(rtps string) string { return file(t, "p.xml", participantProfile(rtps)) }
	for _, c := range []struct{ variable, value, note, failure string }{
		{variable: "ROS_DISCOVERY_SERVER", value: "h:11811", note: "runs as the client"},
		{variable: "ROS2_EASY_MODE", value: "10.0.0.1", failure: "ROS2_EASY_MODE is set"},
		{variable: environmentFileVariable, value: file(t, "e.json", `{"ROS_DISCOVERY_SERVER": "h"}`), note: "e.json is set"},
		{variable: transportsVariable, value: "LARGE_DATAv6?max_msg_size=1MB", failure: "no UDPv4 transport (FASTDDS_BUILTIN_TRANSPORTS is LARGE_DATAv6)"},
		{variable: transportsVariable, value: "NONE", failure: "no UDPv4"},
		{variable: transportsVariable, value: "SHM", note: "only shared memory"},
		{variable: fastVariable2, value: "/no/such/file.xml", note: "does not exist"},
		{variable: fastVariable2, value: t.TempDir(), failure: "cannot read"},
		{variable: fastVariable2, value: fast(`<builtinTransports>UDPv6</builtinTransports>`), failure: "no UDPv4"},
		{variable: fastVariable2, value: fast(`<useBuiltinTransports> 0 </useBuiltinTransports>`), failure: "no UDPv4"},
		{variable: fastVariable2, value: fast(`<easy_mode_ip>10.0.0.1</easy_mode_ip>`), failure: "easy_mode_ip"},
		{variable: fastVariable2, value: fast(`<builtin><discovery_config><EDP>STATIC</EDP></discovery_config></builtin>`), note: "static"},
		{variable: fastVariable2, value: fast(`<port><participantIDGain>10</participantIDGain></port>`), note: "leave its domain's range"},
		{variable: fastVariable2, value: fast(`<builtin><mutation_tries>1000</mutation_tries></builtin>`), note: "only 246 processes"},
		{variable: fastVariable2, note: "pick this profile", value: file(t, "p.xml", `<profiles><participant profile_name="fine"/>
			<participant profile_name="tcp"><rtps><useBuiltinTransports>false</useBuiltinTransports></rtps></participant></profiles>`)},
		{variable: fastVariable3, value: file(t, "p.xml", "<profiles><"), failure: "cannot read"},
		{variable: fastVariable2, value: file(t, "p.xml", "<html/>"), failure: "not a Fast DDS profile"},
		{variable: fastVariable2, value: fast(`<builtin><initialPeersList><locator/></initialPeersList></builtin>`), note: "--peer"},
		{variable: fastVariable2, value: fast(`<useBuiltinTransports>false</useBuiltinTransports>`), failure: "no UDPv4"},
		{variable: fastVariable2, value: fast(`<port><portBase>9000</portBase></port>`), note: "portBase"},
		{variable: fastVariable2, failure: "SIMPLE",
			value: fast(`<builtin><discovery_config><discoveryProtocol>SERVER</discoveryProtocol></discovery_config></builtin>`)},
		{variable: fastVariable2, note: "clients of a Discovery Server",
			value: fast(`<builtin><discovery_config><discoveryProtocol>CLIENT</discoveryProtocol></discovery_config></builtin>`)},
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

func readGenerated(t *testing.T, path string) *etree.Element {
	t.Helper()
	doc := etree.NewDocument()
	if err := doc.ReadFromFile(path); err != nil {
		t.Fatal(err)
	}
	return doc.Root()
}

func TestFastRefusalsSpareAnotherVendorsNodes(t *testing.T) {
	for name, value := range map[string]string{
		"ROS2_EASY_MODE": "10.0.0.1", transportsVariable: "UDPv6", fastVariable2: file(t, "p.xml", "<"),
	} {
		env, notes := build(t, options(t, map[string]string{name: value, "RMW_IMPLEMENTATION": "rmw_cyclonedds_cpp"}))
		if env[cycloneVariable] == "" || env[fastVariable2] != "" || !strings.Contains(notes, "Fast DDS applications will not use the agent") {
			t.Errorf("%s: variables %v, notes %q", name, env, notes)
		}
		if _, err := Build(options(t, map[string]string{name: value, "RMW_IMPLEMENTATION": "rmw_fastrtps_dynamic_cpp"})); err == nil {
			t.Errorf("%s is accepted for Fast DDS", name)
		}
	}
}

func TestEmptyProfileIsNone(t *testing.T) {
	build(t, options(t, map[string]string{fastVariable2: os.DevNull}))
}

func TestEnvironmentFileGoesFirst(t *testing.T) {
	env, _ := build(t, options(t, map[string]string{
		"ROS_DISCOVERY_SERVER": "h", environmentFileVariable: file(t, "e.json", `{"ROS_DISCOVERY_SERVER": ""}`),
	}))
	if env[fastVariable2] == "" {
		t.Error("the application was taken for a client")
	}
}

func TestClientGetsItsOwnProfileBack(t *testing.T) {
	own := file(t, "p.xml", participantProfile(""))
	env, _ := build(t, options(t, map[string]string{fastVariable2: own}))
	env["ROS_DISCOVERY_SERVER"] = "h"
	o := options(t, env)
	o.Observer = true
	if env, _ = build(t, o); env[fastVariable2] != own || env[fastVariable3] != "" || env["ROS_SUPER_CLIENT"] != "TRUE" {
		t.Errorf("an observing client gets %v", env)
	}
}

func TestEachGenerationKeepsItsProfile(t *testing.T) {
	env := map[string]string{
		fastVariable2: file(t, "2.xml", participantProfile("<name>two</name>")),
		fastVariable3: file(t, "3.xml", participantProfile("<name>three</name>")),
	}
	for range 2 {
		env, _ = build(t, options(t, env))
		for variable, want := range map[string]string{fastVariable2: "two", fastVariable3: "three"} {
			if got := text(readGenerated(t, env[variable]), "//rtps/name"); got != want {
				t.Errorf("%s has the name %q, want %q", variable, got, want)
			}
		}
	}
}

func TestEarlierReleasesProfileIsLookedThrough(t *testing.T) {
	own := file(t, "own.xml", participantProfile("<name>robot</name>"))
	old := file(t, "fastdds-0123456789abcdef.xml", "<profiles><!--"+originComment+own+" --></profiles>")
	env, _ := build(t, options(t, map[string]string{fastVariable2: old, fastVariable3: old}))
	if got := text(readGenerated(t, env[fastVariable3]), "//rtps/name"); got != "robot" {
		t.Errorf("name = %q", got)
	}
}

func TestWorkDirProfileIsMergedOnlyThere(t *testing.T) {
	user := map[string]string{fastVariable2: file(t, "p.xml", participantProfile(""))}
	o := options(t, user)
	elsewhere, _ := build(t, o)
	emptyDir := o.WorkDir
	o.WorkDir = filepath.Dir(file(t, "DEFAULT_FASTRTPS_PROFILES.xml", `<profiles><participant profile_name="here" is_default_profile="true"/></profiles>`))
	there, _ := build(t, o)
	if got := len(readGenerated(t, there[fastVariable2]).FindElements("//initialPeersList")); got != 2 || there[skipVariable] != "1" {
		t.Errorf("%d profiles use the agent, and the variables are %v", got, there)
	}
	o.Getenv = func(name string) string { return there[name] }
	again, _ := build(t, o)
	o.WorkDir = emptyDir
	back, _ := build(t, o)
	elsewhere[skipVariable] = ""
	if diff := cmp.Diff(there, again) + cmp.Diff(elsewhere, back); diff != "" {
		t.Error(diff)
	}
}
