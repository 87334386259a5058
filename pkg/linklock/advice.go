package linklock

import (
	"fmt"
	"iter"
	"strings"
)

// maxSuggestions bounds the searches of the whole tree that one route may cause.
const maxSuggestions = 16

// Warnings describes each topic of a valid route that nobody provides yet, with the
// nearest existing name. The route need not be in the state.
func (s *State) Warnings(r Route) []string {
	var warnings []string
	for _, declared := range r.Stages {
		for _, topic := range declared.Topics {
			st := &stage{Stage{Topics: []string{topic}, Role: declared.Role}, &route{Route: r}}
			if !empty(s.providing(st)) {
				continue
			}
			warning := fmt.Sprintf("stage %s: nobody provides the topic %q yet", declared.Name, topic)
			if !empty(s.under(selector{topic: topic})) {
				warning += fmt.Sprintf("; it has endpoints, but no %s in domain %d with the tag %q", declared.Role, r.Domain, r.Tag)
			} else if len(warnings) < maxSuggestions {
				warning += suggestion(topic, s.topicNames)
			}
			warnings = append(warnings, warning)
		}
	}
	return warnings
}

func empty[K, V any](seq iter.Seq2[K, V]) bool {
	for range seq {
		return false
	}
	return true
}

func (s *State) explainEmpty(sel selector) string {
	switch {
	case sel.agent != "":
		return fmt.Sprintf("agent %q has no endpoints", sel.agent) + suggestion(sel.agent, s.agentNames)
	case sel.topic == "":
		return fmt.Sprintf("participant %s is unknown, or has no endpoints", sel.participant)
	case empty(s.under(sel)):
		return fmt.Sprintf("there is no topic %q", sel.topic) + suggestion(sel.topic, s.topicNames)
	}
	return fmt.Sprintf("topic %q has no provider; a drain takes its writers, or its readers where a stage has that role", sel.topic)
}

func (s *State) topicNames(yield func(string) bool) {
	for topic := range s.tree.Topics("") {
		if !yield(topic.Name) {
			return
		}
	}
}

func (s *State) agentNames(yield func(string) bool) {
	for p := range s.tree.Participants() {
		if !yield(p.Agent) {
			return
		}
	}
}

func suggestion(name string, candidates iter.Seq[string]) string {
	if near := nearest(name, candidates); near != "" && near != name {
		return fmt.Sprintf("; the nearest existing name is %q", near)
	}
	return ""
}

// nearest returns the candidate that is the fewest edits away, letter case aside.
// Only the ends of long names are compared, which bounds the cost of each.
func nearest(name string, candidates iter.Seq[string]) string {
	const compared = 128
	fold := func(s string) string { return strings.ToLower(s[max(0, len(s)-compared):]) }
	want := fold(name)
	row := make([]int, len(want)+1)
	best, bestDistance := "", 2*compared
	for candidate := range candidates {
		d := distance(want, fold(candidate), bestDistance, row)
		if d < bestDistance || d == bestDistance && candidate < best {
			best, bestDistance = candidate, d
		}
	}
	return best
}

// distance is Levenshtein's, or any value above limit if it exceeds that. row is scratch space.
func distance(a, b string, limit int, row []int) int {
	if max(len(a)-len(b), len(b)-len(a)) > limit {
		return limit + 1
	}
	for i := range row {
		row[i] = i
	}
	for j := range len(b) {
		diagonal, least := row[0], j+1
		row[0] = j + 1
		for i := range len(a) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[i+1] = row[i+1], min(diagonal, row[i]+1, row[i+1]+1)
			least = min(least, row[i+1])
		}
		if least > limit {
			return least
		}
	}
	return row[len(a)]
}
