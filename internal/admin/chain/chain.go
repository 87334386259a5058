// Package chain finds the topics that lead from one to another in a running system, and makes
// a route of them. It does no I/O.
package chain

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/admin/survey"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/quote"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	// maxNames bounds the applications that are named for one stage.
	maxNames = 8
	// maxWord keeps a made-up name, of two words, within that of a route.
	maxWord = 56
)

// App is what a suggestion needs to know of a participant.
type App struct {
	Name     rest.Name
	Observer bool
}

// Query names a chain's ends, each a DDS topic or a ROS 2 name.
type Query struct {
	From, To string
	InDomain func(uint32) bool
}

// Suggest returns a route with a stage for each step of the shortest chains. The topics of
// one step are taken for alternatives.
func Suggest(s *survey.Survey, apps map[rtps.GUIDPrefix]App, q Query) (rest.Suggestion, error) {
	from, err := resolve(s, q.From, q.InDomain)
	if err != nil {
		return rest.Suggestion{}, err
	}
	to, err := resolve(s, q.To, q.InDomain)
	if err != nil {
		return rest.Suggestion{}, err
	}
	ends := slices.Concat(from, to)
	whole := networkOf(s, ends, func(rtps.GUIDPrefix, bool) bool { return true })
	// An observer, such as a recorder or a bridge, reads so much that it would shorten any chain.
	steps, elsewhere := networkOf(s, ends, func(p rtps.GUIDPrefix, works bool) bool { return works && !apps[p].Observer }).shortest(from, to)
	if steps == nil {
		steps, elsewhere = networkOf(s, ends, func(_ rtps.GUIDPrefix, works bool) bool { return works }).shortest(from, to)
	}
	warnings := []string{}
	if steps == nil {
		steps, elsewhere = whole.shortest(from, to)
		warnings = append(warnings, `no data gets through: every chain has a writer or a reader that matches nobody; "ttir graph" shows where`)
	}
	if steps == nil {
		next := `"ttir graph" shows who reads and writes what`
		if back, _ := whole.shortest(to, from); back != nil {
			next = fmt.Sprintf(`one leads the other way: "ttir route suggest %s %s"`, quote.Shell(q.To), quote.Shell(q.From))
		}
		return rest.Suggestion{}, fmt.Errorf("no chain of applications leads from %s to %s; %s", rest.Name(q.From), rest.Name(q.To), next)
	}
	if len(elsewhere) > 0 {
		warnings = append(warnings, fmt.Sprintf("this is the chain in domain %s, and domain %s has one too", spaceOf(steps[0][0]), spaceOf(elsewhere[0])))
	}
	out := rest.Suggestion{Route: routeOf(q, steps), Warnings: warnings}
	if err := out.Route.Validate(); err != nil {
		return rest.Suggestion{}, fmt.Errorf("the chain does not fit in a route: %w", err)
	}
	for i, stage := range out.Route.Stages {
		writers := whole.writersOf(steps[i])
		out.Writers = append(out.Writers, named(writers, apps))
		if len(writers) == 0 {
			out.Warnings = append(out.Warnings, fmt.Sprintf("nobody writes %s now, so stage %s would be broken", rest.Name(stage.Topics[0]), stage.Name))
		}
		if i == 0 {
			continue
		}
		if apart := slices.DeleteFunc(writers, whole.readsAll(steps[i-1])); len(apart) > 0 {
			out.Warnings = append(out.Warnings, fmt.Sprintf("%s would count for stage %s, but does not read every topic of stage %s, so the chain could be cut "+
				"while each stage has a provider; consider a route for each path", named(apart, apps).Names[0], stage.Name, out.Route.Stages[i-1].Name))
		}
	}
	return out, nil
}

// resolve returns the topics of a DDS name, or else those of a ROS 2 name, by domain and tag.
func resolve(s *survey.Survey, name string, inDomain func(uint32) bool) (topics []*survey.Topic, err error) {
	for _, candidates := range [][]string{{name}, diagnose.DDSTopics(name)} {
		for _, candidate := range candidates {
			for named, i := s.Named(candidate), 0; i < len(named); i++ {
				if inDomain(named[i].Domain) {
					topics = append(topics, &named[i])
				}
			}
		}
		if len(topics) > 0 {
			slices.SortStableFunc(topics, func(a, b *survey.Topic) int {
				return cmp.Or(cmp.Compare(a.Domain, b.Domain), strings.Compare(a.Tag, b.Tag))
			})
			return topics, nil
		}
	}
	var others []string
	for i := range s.Topics {
		if inDomain(s.Topics[i].Domain) {
			others = append(others, s.Topics[i].Name)
		}
	}
	next := `"ttir tree" lists the topics`
	if near := survey.Near(name, others); len(near) > 0 {
		next = fmt.Sprintf("the nearest name is %s", rest.Name(near[0]))
	}
	return nil, fmt.Errorf("nobody writes or reads %s; %s", rest.Name(name), next)
}

func spaceOf(t *survey.Topic) string {
	if t.Tag == "" {
		return fmt.Sprint(t.Domain)
	}
	return fmt.Sprintf("%d (%s)", t.Domain, rest.Name(t.Tag))
}

func routeOf(q Query, steps [][]*survey.Topic) linklock.Route {
	route := linklock.Route{Name: word(q.From) + "-to-" + word(q.To), Domain: steps[0][0].Domain, Tag: steps[0][0].Tag}
	for i, topics := range steps {
		stage := linklock.Stage{Min: 1, Role: linklock.Writer}
		for _, t := range topics {
			stage.Topics = append(stage.Topics, t.Name)
		}
		slices.Sort(stage.Topics)
		stage.Name = fmt.Sprintf("%d-%s", i+1, word(shared(stage.Topics)))
		route.Stages = append(route.Stages, stage)
	}
	return route
}

// shared returns the branch of some sorted topics, or else the first of them.
func shared(topics []string) string {
	names := [2]string{topics[0], topics[len(topics)-1]}
	for i, name := range names {
		if ros, ok := diagnose.ROSNameOf(name); ok {
			names[i] = ros.Name
		}
	}
	for branch := names[0]; names[0] != names[1] && strings.LastIndexByte(branch, '/') > 0; {
		branch = branch[:strings.LastIndexByte(branch, '/')]
		if strings.HasPrefix(names[1], branch+"/") {
			return branch
		}
	}
	return names[0]
}

var notInNames = regexp.MustCompile(`[^A-Za-z0-9_]+`)

// word makes a part of a route's or a stage's name from a topic's.
func word(topic string) string {
	w := strings.Trim(notInNames.ReplaceAllString(topic, "-"), "-_")
	return cmp.Or(w[:min(len(w), maxWord)], "topic")
}

func (n network) writersOf(topics []*survey.Topic) (writers []rtps.GUIDPrefix) {
	for _, t := range topics {
		writers = append(writers, n.users[side[*survey.Topic]{t, rtps.RoleWriter}]...)
	}
	slices.SortFunc(writers, rtps.GUIDPrefix.Compare)
	return slices.Compact(writers)
}

// readsAll returns a test for whether a participant reads each of the topics.
func (n network) readsAll(topics []*survey.Topic) func(rtps.GUIDPrefix) bool {
	reads := map[rtps.GUIDPrefix]int{}
	for _, t := range topics {
		for _, reader := range n.users[side[*survey.Topic]{t, rtps.RoleReader}] {
			reads[reader]++
		}
	}
	return func(p rtps.GUIDPrefix) bool { return reads[p] == len(topics) }
}

func named(participants []rtps.GUIDPrefix, apps map[rtps.GUIDPrefix]App) rest.StageWriters {
	names := []rest.Name{}
	for _, p := range participants {
		names = append(names, cmp.Or(apps[p].Name, rest.Name(p.String())))
	}
	slices.Sort(names)
	return rest.StageWriters{Count: len(names), Names: names[:min(len(names), maxNames)]}
}
