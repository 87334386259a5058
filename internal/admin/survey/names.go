package survey

import (
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/near"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Resolve returns the topics that a name stands for: itself if it exists, or else
// those that exist of a ROS 2 topic, service or action, or else itself.
func Resolve(tree *topictree.Tree, name string) []string {
	absent := func(topic string) bool {
		for range tree.EndpointsOn(topic) {
			return false
		}
		return true
	}
	if absent(name) {
		if topics := slices.DeleteFunc(diagnose.DDSTopics(name), absent); len(topics) > 0 {
			return topics
		}
	}
	return []string{name}
}

const (
	maxNear = 5
	// minLikeness is the share of letter pairs that a near name has in common.
	minLikeness = 0.5
)

// Near returns the candidates most like name, the best first, ignoring letter case.
// A ROS 2 topic is also compared by its ROS name.
func Near(name string, candidates []string) []string {
	want := near.To(name)
	return near.Best(slices.Values(candidates), maxNear, minLikeness, func(candidate string) float64 {
		likeness := want.Likeness(candidate)
		if ros, ok := diagnose.ROSNameOf(candidate); ok && !strings.HasPrefix(name, candidate[:len("rt/")]) {
			likeness = max(likeness, want.Likeness(ros.Name))
		}
		return likeness
	})
}
