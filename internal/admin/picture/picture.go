// Package picture makes the graph of applications and topics from a survey, and folds it to
// a size that can be read. It does no I/O.
package picture

import (
	"cmp"
	"net/url"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/admin/survey"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// maxStages bounds the stages that one box lists.
const maxStages = 8

// System is what there is to draw.
type System struct {
	Survey *survey.Survey
	// Apps describes the participants. The endpoints of one that it lacks are not drawn.
	Apps map[rtps.GUIDPrefix]rest.GraphApp
	// Stages has the stages of each topic, whose counts are zero in the key.
	Stages map[topictree.Topic][]rest.GraphStage
}

// Query says what to draw.
type Query struct {
	Selects func(topictree.Topic) bool
	// Neighbourhood keeps only the topics of the applications that are in focus.
	Neighbourhood bool
	// Builtin also keeps ROS 2's built-in topics that have no trouble and no stage.
	Builtin bool
	// Limit bounds the boxes for applications, and those for topics. It is at least rest.MinGraphLimit.
	Limit int
}

// Draw returns the graph. The same system always gives the same one.
func Draw(s System, q Query) rest.Graph {
	g := rest.Graph{Apps: []rest.GraphApp{}, Topics: []rest.GraphTopic{}, Edges: []rest.GraphEdge{}}
	var topics []item[*survey.Topic]
	weights := map[rtps.GUIDPrefix]int{}
	for i := range s.Survey.Topics {
		t := &s.Survey.Topics[i]
		if !q.Selects(t.Topic) || q.Neighbourhood && !slices.ContainsFunc(t.Uses, func(u survey.Use) bool { return s.Apps[u.Participant].Focus }) {
			continue
		}
		stages, builtin := s.stagesOf(t), s.Survey.IsBuiltin(t)
		if builtin && !q.Builtin && t.Conflicts == 0 && len(stages) == 0 {
			g.Builtin++
			continue
		}
		topics = append(topics, item[*survey.Topic]{t, t.Name, weigh(t.Conflicts > 0, t.Drained > 0, len(stages) > 0, !builtin)})
		g.Estimated = g.Estimated || t.Estimated
		for _, u := range t.Uses {
			weights[u.Participant] |= weigh(u.Conflict, u.Held, len(stages) > 0)
		}
	}
	boxes := map[rtps.GUIDPrefix]int{}
	for i, c := range s.foldApps(weights, q.Limit) {
		g.Apps = append(g.Apps, s.appBox(c))
		for _, app := range c.items {
			boxes[app.value] = i
		}
	}
	for i, c := range fold(topics, q.Limit) {
		g.Topics = append(g.Topics, s.topicBox(c))
		g.Edges = append(g.Edges, edgesOf(i, c, boxes)...)
	}
	return g
}

// weigh turns reasons to be seen, the strongest first, into a weight.
func weigh(reasons ...bool) (weight int) {
	for _, reason := range reasons {
		weight <<= 1
		if reason {
			weight++
		}
	}
	return weight
}

func (s System) stagesOf(t *survey.Topic) []rest.GraphStage {
	return s.Stages[topictree.Topic{Name: t.Name, Domain: t.Domain, Tag: t.Tag}]
}

// foldApps folds applications into their hosts. Those in focus get the room that the others
// do not need, and at least half.
func (s System) foldApps(weights map[rtps.GUIDPrefix]int, limit int) []cell[rtps.GUIDPrefix] {
	var focus, others []item[rtps.GUIDPrefix]
	for prefix, weight := range weights {
		app, known := s.Apps[prefix]
		next := item[rtps.GUIDPrefix]{prefix, url.PathEscape(string(app.Host)) + "/" + url.PathEscape(string(app.Name)) + " " + app.GUID, weight}
		if app.Focus {
			focus = append(focus, next)
		} else if known {
			others = append(others, next)
		}
	}
	for _, items := range [][]item[rtps.GUIDPrefix]{focus, others} {
		slices.SortFunc(items, func(a, b item[rtps.GUIDPrefix]) int { return strings.Compare(a.path, b.path) })
	}
	cells := fold(focus, max(limit/2, limit-len(others)))
	return append(cells, fold(others, limit-len(cells))...)
}

func (s System) appBox(c cell[rtps.GUIDPrefix]) rest.GraphApp {
	first := s.Apps[c.items[0].value]
	if len(c.items) == 1 {
		return first
	}
	box := rest.GraphApp{Folded: len(c.items), Agent: first.Agent, Host: first.Host, Focus: first.Focus}
	for _, item := range c.items {
		app := s.Apps[item.value]
		box.Orphan = box.Orphan || app.Orphan
		if app.Agent != first.Agent {
			box.Agent = ""
		}
		if app.Host != first.Host {
			box.Host = ""
		}
	}
	return box
}

var worstFirst = []linklock.Health{linklock.Broken, linklock.Degraded, linklock.Healthy}

func (s System) topicBox(c cell[*survey.Topic]) rest.GraphTopic {
	box := rest.GraphTopic{Folded: len(c.items), Name: rest.Name(c.branch), Rest: c.rest}
	if t := c.items[0].value; len(c.items) == 1 {
		box = rest.GraphTopic{Name: rest.Name(t.Name), ROS: rest.ROSNameOf(rest.Name(t.Name)), Domain: t.Domain, Tag: rest.Name(t.Tag)}
	}
	var stages []rest.GraphStage
	for _, item := range c.items {
		box.Conflicts, box.Held = box.Conflicts+item.value.Conflicts, box.Held+item.value.Drained
		stages = append(stages, s.stagesOf(item.value)...)
	}
	slices.SortFunc(stages, func(a, b rest.GraphStage) int {
		return cmp.Or(slices.Index(worstFirst, a.State)-slices.Index(worstFirst, b.State), strings.Compare(a.Route, b.Route), strings.Compare(a.Stage, b.Stage))
	})
	stages = slices.Compact(stages)
	box.Stages, box.StageCount = stages[:min(len(stages), maxStages)], len(stages)
	return box
}

var precedence = []rest.EdgeState{rest.EdgeIncompatible, rest.EdgeHeld, rest.EdgeUndecided, rest.EdgeMatched, rest.EdgeUnmatched}

func stateOf(u survey.Use) rest.EdgeState {
	return precedence[slices.Index([]bool{u.Conflict, u.Held, u.Undecided || u.Skipped, u.Matched, true}, true)]
}

// edgesOf joins a box of topics to the boxes of its applications.
func edgesOf(topic int, c cell[*survey.Topic], boxes map[rtps.GUIDPrefix]int) (edges []rest.GraphEdge) {
	type end struct {
		app  int
		role rtps.Role
	}
	places := map[end]int{}
	for _, t := range c.items {
		for _, u := range t.value.Uses {
			app, drawn := boxes[u.Participant]
			if !drawn {
				continue
			}
			place, seen := places[end{app, u.Role}]
			if !seen {
				place, places[end{app, u.Role}] = len(edges), len(edges)
				edges = append(edges, rest.GraphEdge{App: app, Topic: topic, Role: u.Role.String(), State: rest.EdgeUnmatched})
			}
			edge := &edges[place]
			edge.Endpoints++
			edge.State = precedence[min(slices.Index(precedence, edge.State), slices.Index(precedence, stateOf(u)))]
		}
	}
	slices.SortFunc(edges, func(a, b rest.GraphEdge) int { return cmp.Or(strings.Compare(b.Role, a.Role), a.App-b.App) })
	return edges
}
