package linklock

import (
	"fmt"
	"iter"
	"slices"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/near"
)

// maxSuggestions bounds the searches of the whole tree that one route may cause.
const maxSuggestions = 16

// Warnings describes each topic of a valid route that nobody provides yet, with the
// nearest existing name. The route need not be in the state.
func (s *State) Warnings(r Route) []string {
	var warnings []string
	for _, declared := range r.Stages {
		for _, topics := range byName(declared.Topics) {
			topic := topics[0]
			st := &stage{Stage{Topics: topics, Role: declared.Role}, &route{Route: r}}
			if !empty(s.records.providing(st)) {
				continue
			}
			warning := fmt.Sprintf("stage %s: nobody provides the topic %q yet", declared.Name, topic)
			if slices.ContainsFunc(topics, func(t string) bool { return !empty(s.records.under(selector{topic: t})) }) {
				warning += fmt.Sprintf("; it has endpoints, but no %s in domain %d with the tag %q", declared.Role, r.Domain, r.Tag)
			} else if len(warnings) < maxSuggestions {
				warning += suggestion(topic, s.records.topicNames)
			}
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

// byName groups a stage's topics: a ROS 2 name leads the DDS topics that it stands for.
func byName(topics []string) (groups [][]string) {
	free := map[string]bool{}
	for _, topic := range topics {
		free[topic] = true
	}
	for _, topic := range topics {
		group := []string{topic}
		for _, form := range diagnose.StageTopics(topic) {
			if free[form] {
				group, free[form] = append(group, form), false
			}
		}
		groups = append(groups, group)
	}
	return slices.DeleteFunc(groups, func(group []string) bool { return !free[group[0]] })
}

func empty[K, V any](seq iter.Seq2[K, V]) bool {
	for range seq {
		return false
	}
	return true
}

func (rs records) explainEmpty(sel selector) string {
	switch {
	case sel.agent != "":
		return fmt.Sprintf("agent %q has no endpoints", sel.agent) + suggestion(sel.agent, rs.agentNames)
	case sel.topic == "":
		return fmt.Sprintf("participant %s is unknown, or has no endpoints", sel.participant)
	case empty(rs.under(sel)):
		return fmt.Sprintf("there is no topic %q", sel.topic) + suggestion(sel.topic, rs.topicNames)
	}
	return fmt.Sprintf("topic %q has no provider; a drain takes its writers, or its readers where a stage has that role", sel.topic)
}

func (rs records) topicNames(yield func(string) bool) {
	for topic := range rs.tree.Topics("") {
		if !yield(topic.Name) {
			return
		}
	}
}

func (rs records) agentNames(yield func(string) bool) {
	for p := range rs.tree.Participants() {
		if !yield(p.Agent) {
			return
		}
	}
}

// maxCandidates bounds the names that are compared with a mistyped one, since the node waits meanwhile.
// Among more, none is suggested.
const maxCandidates = 20000

func suggestion(name string, candidates iter.Seq[string]) string {
	var names []string
	for candidate := range candidates {
		if len(names) == maxCandidates {
			return ""
		}
		names = append(names, candidate)
	}
	if best := near.Best(slices.Values(names), 1, 0, near.To(name).Likeness); len(best) > 0 && best[0] != "" && best[0] != name {
		return fmt.Sprintf("; the nearest existing name is %q", best[0])
	}
	return ""
}
