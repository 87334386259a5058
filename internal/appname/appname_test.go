package appname

import (
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/google/go-cmp/cmp"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

func announcement(t testing.TB, name, userData string, properties ...string) []byte {
	t.Helper()
	d := rtps.ParticipantData{Prefix: rtps.GUIDPrefix{1}, Name: name, UserData: []byte(userData)}
	for i := 0; i < len(properties); i += 2 {
		d.Properties = append(d.Properties, rtps.Property{Name: properties[i], Value: properties[i+1]})
	}
	b, err := d.AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func TestRead(t *testing.T) {
	cyclone := announcement(t, "", "", "__ProcessName", "/opt/bin/radar", "__Pid", "41", "__Hostname", "deck3")
	fast := announcement(t, "RTPSParticipant", "", "fastdds.physical_data.host", "deck3:1527", "fastdds.physical_data.process", "42")
	for name, c := range map[string]struct {
		data []byte
		want Identity
	}{
		"Cyclone DDS": {cyclone, Identity{Name: "radar", Source: Program, Host: "deck3", PID: 41}},
		"Fast DDS":    {fast, Identity{Host: "deck3", PID: 42}},
		"Connext": {
			announcement(t, "", "", "dds.sys_info.executable_filepath", `C:\bin\sonar.exe`, "dds.sys_info.hostname", "pc", "dds.sys_info.process_id", "7"),
			Identity{Name: "sonar.exe", Source: Program, Host: "pc", PID: 7},
		},
		"its own name":             {announcement(t, "helm", "", "__ProcessName", "radar"), Identity{Name: "helm", Source: Own}},
		"an enclave is no name":    {announcement(t, "/ship", "enclave=/ship;", CommandProperty, "ros2"), Identity{Name: "ros2", Source: Program}},
		"given in a property":      {announcement(t, "helm", "", GivenProperty, "bow radar"), Identity{Name: "bow radar", Source: Given}},
		"given through the host":   {Process{Given: "bow"}.In(cyclone), Identity{Name: "bow", Source: Given, Host: "deck3", PID: 41}},
		"the host knows the file":  {Process{PID: 9, Program: "radar"}.In(announcement(t, "", "", CommandProperty, "sh")), Identity{Name: "radar", Source: Program, PID: 9}},
		"its own beats the host's": {Process{Program: "radar"}.In(announcement(t, "helm", "")), Identity{Name: "helm", Source: Own}},
		"not text":                 {announcement(t, "a\x1b[2J\n\u202e\xff@b", "", "__Pid", "-1"), Identity{Name: "a_[2J____b", Source: Own}},
		"no announcement":          {[]byte("bytes"), Identity{}},
	} {
		if diff := cmp.Diff(c.want, Read(c.data)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

func TestNodesRankBelowAGivenNameOnly(t *testing.T) {
	nodes := []string{"/z", "/_hidden", "/transform_listener_impl_55d0", "/z", "/ship/radar"}
	own := Identity{Name: "helm", Source: Own}.WithNodes(nodes)
	if own.Name != "/ship/radar" || own.Source != Node || len(own.Nodes) != 4 || !own.Is("/z") || !own.Is("helm") || own.Is("") {
		t.Errorf("got %+v", own)
	}
	if given := (Identity{Name: "bow", Source: Given}).WithNodes(nodes); given.Name != "bow" || !given.Is("bow") || !given.Is("/z") {
		t.Errorf("got %+v", given)
	}
	if tool := (Identity{}).WithNodes([]string{"/_ros2cli_7"}); tool.Name != "/_ros2cli_7" {
		t.Errorf("got %+v", tool)
	}
}

func TestARecordCarriesNothingTwice(t *testing.T) {
	host := Process{PID: 7, Program: "radar"}
	for _, c := range []struct {
		known      Identity
		host, want Process
	}{
		{Identity{Name: "radar", Source: Program, PID: 7}, host, Process{}},
		{Identity{Name: "helm", Source: Own}, host, Process{PID: 7}},
		{Identity{Name: "sh", Source: Program, PID: 7}, host, Process{Program: "radar"}},
		{Identity{Name: "radar", Source: Program, PID: 7}, Process{Given: "radar", Program: "x"}, Process{Given: "radar"}},
		{Identity{Name: "bow", Source: Given, PID: 7}, Process{Given: "bow"}, Process{}},
	} {
		if got := c.host.Beyond(c.known); got != c.want {
			t.Errorf("%+v beyond %+v is %+v", c.host, c.known, got)
		}
	}
}

func TestAnswers(t *testing.T) {
	own := announcement(t, "a/b\tc", "", "__ProcessName", "radar")
	long := announcement(t, strings.Repeat("é", 400), "")
	for _, c := range []struct {
		data []byte
		name string
		want bool
	}{
		{own, "a/b_c", true}, {own, "a/b", false}, {own, "radar", false}, {long, Read(long).Name, true},
		{Process{Given: "bow"}.In(own), "bow", true}, {Process{Given: "bow"}.In(own), "a/b_c", false},
		{Drained{Undecided: true}.In(own), "/any", true}, {Drained{Undecided: true}.In(own), "any", false},
		{Drained{Nodes: []string{"/a", "/b"}}.In(own), "/b", true}, {Drained{Nodes: []string{"/a", "/b"}}.In(own), "/c", false},
	} {
		if Answers(c.data, c.name) != c.want {
			t.Errorf("%q in %q: want %v", c.name, c.data, c.want)
		}
	}
}

func TestProgramOf(t *testing.T) {
	for line, want := range map[string]string{
		"":                        "",
		"/usr/bin/ddsperf pong":   "ddsperf",
		"python3.11 -u /a/b.py x": "b.py",
		"python3 -X dev -m radar": "radar",
		"python3 -uc secret":      "python3",
		"python3":                 "python3",
		"java -cp a.jar Radar":    "Radar",
		"/lib/ld-linux-x86-64.so.2 --library-path /lib /bin/python3 b.py": "b.py",
	} {
		if got := ProgramOf(strings.Fields(line)); got != want {
			t.Errorf("%q runs %q, want %q", line, got, want)
		}
	}
}

func TestNoArgumentIsTakenForAScript(t *testing.T) {
	for line, want := range map[string]string{
		"./node secret":                         "node",
		"./node --password secret":              "node",
		"node --title secret radar.js":          "node",
		"node --no-warnings radar.js secret":    "radar.js",
		"node --eval=run() secret":              "node",
		"python3 -crun() secret":                "python3",
		"python3 -mradar secret":                "python3",
		"python3 - secret":                      "python3",
		"python3 /opt/node secret.js":           "node",
		"python3 -Wignore -um radar secret":     "radar",
		"perl -erun() secret":                   "perl",
		"dotnet run --password secret":          "dotnet",
		"dotnet Radar.dll secret":               "Radar.dll",
		"java @options secret":                  "java",
		"java --module=ship/Radar secret":       "java",
		"java -Dkey=secret -jar radar.jar more": "radar.jar",
	} {
		if got := ProgramOf(strings.Fields(line)); got != want {
			t.Errorf("%q runs %q, want %q", line, got, want)
		}
	}
}

func TestCheckGiven(t *testing.T) {
	for name, valid := range map[string]bool{
		"radar": true, "bow radar": true, "雷达": true, "<a>&'$(x)": true,
		"": false, "a@b": false, "${HOME}": false, "a\n": false, " a": false, "\xff": false, strings.Repeat("a", MaxGivenBytes+1): false,
	} {
		if err := CheckGiven(name); (err == nil) != valid {
			t.Errorf("%q: %v", name, err)
		}
	}
}

func FuzzNamesAreBoundedText(f *testing.F) {
	f.Add(announcement(f, strings.Repeat("é", 400), "", "__Hostname", strings.Repeat("\xff", 400)))
	f.Add(Process{Given: "a\x00b"}.In(announcement(f, "", "")))
	f.Fuzz(func(t *testing.T, data []byte) {
		i := Read(data)
		for _, text := range []string{i.Name, i.Host, Clean(string(data))} {
			if len(text) > MaxBytes || !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsPrint(r) }) || Clean(text) != text {
				t.Errorf("%q", text)
			}
		}
	})
}
