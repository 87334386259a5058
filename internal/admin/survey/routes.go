package survey

import (
	"slices"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// ResolveRoute returns the route with the DDS topics of each ROS 2 name after that name. The
// name itself stays, since a DDS topic may begin with a slash too. Resolving twice adds nothing.
func ResolveRoute(tree *topictree.Tree, r linklock.Route) linklock.Route {
	running := func(topic string) bool {
		for e := range tree.EndpointsOn(topic) {
			if p, _ := tree.Participant(e.GUID.Prefix); p.Domain == r.Domain && reach.OwnTag(p.Tag) == r.Tag {
				return true
			}
		}
		return false
	}
	r.Stages = slices.Clone(r.Stages)
	for i, stage := range r.Stages {
		var topics []string
		for _, name := range stage.Topics {
			topics = append(topics, name)
			forms := diagnose.StageTopics(name)
			if len(forms) == 0 || running(name) || slices.ContainsFunc(forms, func(form string) bool { return slices.Contains(stage.Topics, form) }) {
				continue
			}
			// What runs tells the kind. Until something does, the stage takes whichever comes.
			if kind := slices.IndexFunc(forms, running); kind >= 0 {
				forms = forms[kind : kind+1]
			}
			topics = append(topics, forms...)
		}
		r.Stages[i].Topics = withoutRepeats(topics)
	}
	return r
}

// withoutRepeats is for an action that is listed beside one of its own services.
func withoutRepeats(topics []string) []string {
	seen := map[string]bool{}
	return slices.DeleteFunc(topics, func(topic string) bool {
		repeated := seen[topic]
		seen[topic] = true
		return repeated
	})
}
