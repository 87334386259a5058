package routefile

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/ttir-dds/ttir/pkg/linklock"
)

const (
	inYAML = `# The alarm chain
name: alarm

stages:
  - name: lock1
    topics: [msg/A]   # one provider
  - name: lock2
    topics:
      - température/🚢
      - 007
    min: 2
    role: reader
`
	inJSON = `{
	"name": "alarm", "domain": 0, "tag": null,
	// The alarm chain
	"stages": [
		{"name": "lock1", "topics": ["msg\/A"]},
		{"name": "lock2", "topics": ["temp\u00e9rature/\ud83d\udea2", "007"], "min": 2.0, "role": "Reader"}
	]
}
`
)

var alarm = linklock.Route{Name: "alarm", Stages: []linklock.Stage{
	{Name: "lock1", Topics: []string{"msg/A"}, Min: 1, Role: linklock.Writer},
	{Name: "lock2", Topics: []string{"température/🚢", "007"}, Min: 2, Role: linklock.Reader},
}}

func parses(t *testing.T, text string, want ...linklock.Route) {
	t.Helper()
	got, err := Parse([]byte(text))
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%q: %v\n%s", text, err, diff)
	}
}

func TestAsPeopleSaveThem(t *testing.T) {
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.LittleEndian, utf32.UseBOM), utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	} {
		for _, lineEnd := range []string{"\n", "\r\n", "\r", "  \n\n"} {
			for _, text := range []string{inYAML, inJSON} {
				saved, err := e.NewEncoder().String(strings.ReplaceAll(text, "\n", lineEnd))
				if err != nil {
					t.Fatal(err)
				}
				parses(t, saved, alarm)
			}
		}
	}
}

func TestSeveralRoutes(t *testing.T) {
	other := alarm
	other.Name = "other"
	rename := strings.NewReplacer(`"alarm"`, `"other"`, "name: alarm", "name: other").Replace
	parses(t, "---\n"+inYAML+"---\n# nothing\n---\n\ufeff"+rename(inYAML)+"...\n", alarm, other)
	parses(t, inJSON+rename(inJSON), alarm, other)
	parses(t, "["+inJSON+","+rename(inJSON)+"]", alarm, other)
	parses(t, "- &base\n  "+strings.ReplaceAll(inYAML, "\n", "\n  ")+"\n- <<: *base\n  name: other", alarm, other)
}

func TestErrorsNameLineAndCause(t *testing.T) {
	const head = "name: r\nstages:\n- name: s\n"
	for text, says := range map[string]string{
		"":                                  "no route",
		"# just this":                       "no route",
		"name:\u00a0r\nstages: []":          "line 1 has a no-break space",
		"```yaml\nname: r\n```":             "line 1 is a Markdown fence",
		"some text":                         "line 1: expected a route",
		"name: r":                           "line 1: route \"r\" has 0 stages",
		"stages: [{name: s, topics: a}]":    "line 1: a route needs a name",
		"\nname: a/b":                       "line 2: the route name",
		"name: r\ndomain: 233":              "line 2: domain 233",
		"name: r\ndomain: -1":               "line 2: domain -1",
		"name: r\nname: q":                  `line 2: the key "name" appears twice`,
		"name: r\nstages:\n\t- name: s":     "line 3: found character that cannot start any token; YAML is indented with spaces",
		"name: r\n# caf\xe9":                "line 2: a character is in an unknown encoding",
		"{\n\"name\": \"r\",\n\"stage\":1}": `line 3: unknown key "stage"`,
		"{\"name\": \"r\"":                  "line 1: did not find",
		head:                                `line 3: stage "s" is empty`,
		head + "  topics: []":               `line 4: stage "s" is empty`,
		head + "  topic: [a]":               `line 4: unknown key "topic": a stage has name, topics, min, role`,
		head + "  topics: [a, a]":           "line 4: stage \"s\" lists the topic \"a\" twice",
		head + "  topics: [a: b]":           "line 4: a topic must be a name",
		head + "  topics: a\n  min: 0":      `line 5: stage "s" has min 0`,
		head + "  topics: a\n  min: 1.5":    "line 5: min must be a small whole number",
		head + "  topics: a\n  role: both":  "line 5: stage \"s\" has the role",

		head + "  topics: a\n- name: s\n  topics: b":       `line 5: duplicate stage "s"`,
		head + "  topics: a\n---\n" + head + "  topics: b": `line 6: duplicate route "r": the first is on line 1`,
		"&self {<<: *self}":                                "expands to over",
		strings.Repeat(" ", MaxBytes+1):                    "over the limit",
	} {
		if routes, err := Parse([]byte(text)); routes != nil || err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%.60q: got %v, want %q", text, err, says)
		}
	}
}

func TestParseNamed(t *testing.T) {
	got, err := ParseNamed([]byte(strings.Replace(inYAML, "name: alarm", "", 1)), "alarm")
	if diff := cmp.Diff(alarm, got); diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
	if _, err := ParseNamed([]byte(inYAML), "other"); err == nil || !strings.Contains(err.Error(), "line 2") {
		t.Errorf("another name: %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(inYAML))
	f.Add([]byte(inJSON))
	f.Fuzz(func(t *testing.T, data []byte) {
		routes, err := Parse(data)
		if err != nil {
			return
		}
		saved, err := json.Marshal(routes)
		if again, _ := Parse(saved); err != nil || !cmp.Equal(routes, again) {
			t.Errorf("%s does not read back", saved)
		}
	})
}
