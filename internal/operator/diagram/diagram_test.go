package diagram_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/operator/diagram"
)

var oddNames = []rest.Name{
	`a"]; x -> y; //`, `ends in \`, `\N\G\l`, "&amp; &#65; #quot;", "<b>x</b>", "line\nbreak\x00\xff", "`**x**`", "_x_ $$x$$ fa:fa-car", "end", "%% größe", "1. x", "direction TB",
	rest.Name(strings.Repeat("\xff", 1024)),
}

// oddGraph gives each name to an application, its host and its topic.
func oddGraph() (g rest.Graph) {
	for i, name := range oddNames {
		g.Apps = append(g.Apps, rest.GraphApp{Name: name, Host: name})
		g.Topics = append(g.Topics, rest.GraphTopic{Name: name})
		g.Edges = append(g.Edges, rest.GraphEdge{App: i, Topic: i, Role: "writer", State: rest.EdgeMatched},
			rest.GraphEdge{App: (i + 1) % len(oddNames), Topic: i, Role: "reader", State: rest.EdgeIncompatible})
	}
	return g
}

func checkEachIsShownThrice(t *testing.T, texts []string) {
	t.Helper()
	for _, name := range oddNames {
		if n := len(slices.DeleteFunc(slices.Clone(texts), func(text string) bool { return text != name.String() })); n != 3 {
			t.Errorf("%.40q is shown %d times, want 3", name, n)
		}
	}
}

func TestGraphvizDrawsNamesAsText(t *testing.T) {
	if _, err := exec.LookPath("dot"); err != nil && os.Getenv("CI") == "" {
		t.Skip("Graphviz is missing: apt-get install graphviz")
	}
	dot := exec.CommandContext(t.Context(), "dot", "-Tjson")
	var warnings strings.Builder
	dot.Stdin, dot.Stderr = strings.NewReader(diagram.Of(oddGraph(), diagram.ByHost).Dot()), &warnings
	out, err := dot.Output()
	if err != nil || warnings.Len() > 0 {
		t.Fatalf("dot: %v\n%s", err, &warnings)
	}
	var drawn struct {
		Objects, Edges []struct {
			Label []struct{ Text string } `json:"_ldraw_"`
		}
	}
	if err := json.Unmarshal(out, &drawn); err != nil {
		t.Fatal(err)
	}
	if len(drawn.Objects) != 3*len(oddNames) || len(drawn.Edges) != 2*len(oddNames) {
		t.Errorf("%d boxes and frames and %d edges are drawn for %d names", len(drawn.Objects), len(drawn.Edges), len(oddNames))
	}
	var texts []string
	for _, object := range drawn.Objects {
		for _, step := range object.Label {
			texts = append(texts, step.Text)
		}
	}
	checkEachIsShownThrice(t, texts)
}

func TestMermaidSpellsOutMarkup(t *testing.T) {
	code := regexp.MustCompile(`#\d+;`)
	var texts []string
	for _, label := range regexp.MustCompile(`"([^"]*)"`).FindAllStringSubmatch(diagram.Of(oddGraph(), diagram.ByHost).Mermaid(), -1) {
		if bare := code.ReplaceAllString(label[1], ""); strings.ContainsAny(bare, "<>&#`*$%;\\\n") || strings.Contains(bare, "fa:") || strings.Contains(bare, "direction ") {
			t.Errorf("the label %.60s has markup", label[0])
		}
		texts = append(texts, code.ReplaceAllStringFunc(label[1], func(code string) string {
			r, _ := strconv.Atoi(strings.Trim(code, "#;"))
			return string(rune(r))
		}))
	}
	checkEachIsShownThrice(t, texts)
}

func TestApplicationsOfOneNameAreToldApart(t *testing.T) {
	text := diagram.Of(rest.Graph{Apps: []rest.GraphApp{
		{Name: "radar", Host: "bow", PID: 7, GUID: "01"}, {Name: "radar", Host: "bow", PID: 8, GUID: "02"},
		{Name: "radar", Host: "bow", PID: 8, GUID: "03"}, {Name: "radar", Host: "aft", PID: 9, GUID: "04"},
	}}, diagram.ByHost).Dot()
	for _, want := range []string{`"radar\npid 7"`, `"radar\n02"`, `"radar\n03"`, `"radar"`} {
		if !strings.Contains(text, want) {
			t.Errorf("no %s in:\n%s", want, text)
		}
	}
}
