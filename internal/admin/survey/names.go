package survey

import (
	"cmp"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/rtps"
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

// Nodes returns the ROS 2 nodes that are known to live in a participant.
func Nodes(tree *topictree.Tree, p topictree.Participant) []string {
	data, _ := rtps.ParseParticipant(p.Data) // Without its user data, its endpoints may still tell.
	return diagnose.ROSNodes(data.UserData, func(yield func(rtps.Role, string) bool) {
		for e := range tree.EndpointsOf(p.Prefix) {
			if !yield(e.Role, e.Topic) {
				return
			}
		}
	})
}

const (
	maxNear = 5
	// minLikeness is the share of letter pairs that a near name has in common.
	minLikeness = 0.5
)

// Near returns the candidates most like name, the best first, ignoring letter case.
// A ROS 2 topic is also compared by its ROS name.
func Near(name string, candidates []string) []string {
	type match struct {
		name     string
		likeness float64
	}
	var matches []match
	want := letterPairs(name)
	for _, candidate := range candidates {
		score := likeness(want, letterPairs(candidate))
		if ros, ok := diagnose.ROSNameOf(candidate); ok && !strings.HasPrefix(name, candidate[:len("rt/")]) {
			score = max(score, likeness(want, letterPairs(ros.Name)))
		}
		if score >= minLikeness {
			matches = append(matches, match{candidate, score})
		}
	}
	slices.SortFunc(matches, func(a, b match) int {
		return cmp.Or(cmp.Compare(b.likeness, a.likeness), strings.Compare(a.name, b.name))
	})
	matches = slices.Compact(matches)
	var near []string
	for _, m := range matches[:min(len(matches), maxNear)] {
		near = append(near, m.name)
	}
	return near
}

// letterPairs returns the adjacent bytes of a name, sorted. Its two ends count as letters.
func letterPairs(name string) []uint16 {
	pairs := make([]uint16, 0, len(name)+1)
	var pair uint16
	for _, c := range []byte(strings.ToLower(name) + "\x00") {
		pair = pair<<8 | uint16(c)
		pairs = append(pairs, pair)
	}
	slices.Sort(pairs)
	return pairs
}

// likeness is the Sørensen–Dice coefficient of two sorted lists.
func likeness(a, b []uint16) float64 {
	shared := 0
	for i, j := 0, 0; i < len(a) && j < len(b); {
		switch {
		case a[i] < b[j]:
			i++
		case a[i] > b[j]:
			j++
		default:
			shared, i, j = shared+1, i+1, j+1
		}
	}
	return 2 * float64(shared) / float64(len(a)+len(b))
}
