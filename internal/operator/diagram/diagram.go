// Package diagram writes the graph of applications and topics in the languages of Graphviz and Mermaid.
package diagram

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// Grouping says which boxes get a frame around them.
type Grouping string

// The groupings.
const (
	ByHost   Grouping = "host"
	ByBranch Grouping = "branch"
	None     Grouping = "none"
)

// Diagram is a graph with its texts and colours chosen. No text has a control character.
type Diagram struct {
	// frames starts with the one that has no title and is not drawn.
	frames []frame
	arrows []arrow
}

type frame struct {
	title string
	boxes []box
}

type box struct {
	id    string
	lines []string
	topic bool
	tone  tone
}

type arrow struct {
	from, to, label string
	tone            tone
}

// tone has the console's light colours. The zero one is the language's default.
type tone struct{ line, fill string }

var (
	good  = tone{"#17693a", "#e1f4e8"}
	warn  = tone{"#825200", "#fdf0d3"}
	bad   = tone{"#b0231c", "#fde6e4"}
	faint = tone{"#8791a0", "#f5f6f8"}

	edgeTones = map[rest.EdgeState]tone{rest.EdgeIncompatible: bad, rest.EdgeHeld: warn, rest.EdgeUndecided: warn, rest.EdgeUnmatched: faint}
)

// Of arranges a graph.
func Of(g rest.Graph, grouping Grouping) Diagram {
	d, places := Diagram{frames: []frame{{}}}, map[string]int{"": 0}
	add := func(title string, b box) {
		if _, known := places[title]; !known {
			places[title], d.frames = len(d.frames), append(d.frames, frame{title: title})
		}
		d.frames[places[title]].boxes = append(d.frames[places[title]].boxes, b)
	}
	marks := marksOf(g.Apps)
	for i, app := range g.Apps {
		b, title := appBox(i, app), app.Host.String()
		if marks[i] != "" {
			b.lines = append(b.lines, marks[i])
		}
		if grouping != ByHost && title != "" {
			b.lines, title = append(b.lines, "on "+title), ""
		}
		add(title, b)
	}
	for i, topic := range g.Topics {
		title := ""
		if grouping == ByBranch {
			title = topic.Name[:strings.LastIndexByte(string(topic.Name), '/')+1].String()
		}
		add(title, topicBox(i, topic))
	}
	for _, edge := range g.Edges {
		a := arrow{from: fmt.Sprint("a", edge.App), to: fmt.Sprint("t", edge.Topic), tone: edgeTones[edge.State]}
		if edge.Role == string(linklock.Reader) {
			a.from, a.to = a.to, a.from
		}
		if edge.State != rest.EdgeMatched {
			a.label = rest.Name(edge.State).String()
		}
		d.arrows = append(d.arrows, a)
	}
	return d
}

// marksOf returns what tells each application from others of its name and host: its process id, or else its GUID.
func marksOf(apps []rest.GraphApp) []string {
	type label struct{ name, host rest.Name }
	type process struct {
		label
		pid uint32
	}
	labels, processes := map[label]int{}, map[process]int{}
	for _, app := range apps {
		l := label{app.Name, app.Host}
		labels[l]++
		processes[process{l, app.PID}]++
	}
	marks := make([]string, len(apps))
	for i, app := range apps {
		switch l := (label{app.Name, app.Host}); {
		case app.Name == "" || labels[l] == 1:
		case app.PID != 0 && processes[process{l, app.PID}] == 1:
			marks[i] = fmt.Sprint("pid ", app.PID)
		default:
			marks[i] = rest.Name(app.GUID).String()
		}
	}
	return marks
}

func appBox(i int, app rest.GraphApp) box {
	b := box{id: fmt.Sprint("a", i), lines: []string{cmp.Or(app.Name, rest.Name(app.GUID)).String()}}
	if app.Folded > 0 {
		b.lines[0] = fmt.Sprint(app.Folded, " applications")
	}
	if app.Orphan {
		b.lines, b.tone = append(b.lines, "orphan"), warn
	}
	return b
}

func topicBox(i int, t rest.GraphTopic) box {
	b := box{id: fmt.Sprint("t", i), topic: true}
	line := func(applies bool, format string, args ...any) {
		if applies {
			b.lines = append(b.lines, fmt.Sprintf(format, args...))
		}
	}
	line(t.Name != "", "%s", t.Name)
	line(t.Folded > 0 && !t.Rest, "%d topics", t.Folded)
	line(t.Rest, "%d more topics", t.Folded)
	line(t.ROS != nil, "ROS %s", rest.Name(fmt.Sprint(t.ROS)))
	line(t.Domain != 0, "domain %d", t.Domain)
	line(t.Tag != "", "tag %s", t.Tag)
	worst := linklock.Health("")
	for _, s := range t.Stages {
		line(true, "%s", rest.Name(fmt.Sprintf("route %s, stage %s: %s", s.Route, s.Stage, s.State)))
		worst = cmp.Or(worst, s.State)
	}
	line(t.StageCount > len(t.Stages), "and %d more stages", t.StageCount-len(t.Stages))
	line(t.Conflicts > 0, "mismatches: %d", t.Conflicts)
	line(t.Held > 0, "held: %d", t.Held)
	switch {
	case t.Conflicts > 0 || worst == linklock.Broken:
		b.tone = bad
	case t.Held > 0 || worst == linklock.Degraded:
		b.tone = warn
	case worst == linklock.Healthy:
		b.tone = good
	}
	return b
}
