package chain

import (
	"slices"
	"unicode/utf8"

	"github.com/ttir-dds/ttir/internal/admin/survey"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// side is the writing or the reading side of a participant or a topic.
type side[T comparable] struct {
	of   T
	role rtps.Role
}

// network says who writes and reads what. One topic leads to another if a participant reads
// the first and writes the second.
type network struct {
	topics map[side[rtps.GUIDPrefix]][]*survey.Topic
	users  map[side[*survey.Topic]][]rtps.GUIDPrefix
}

// networkOf has the endpoints that keep accepts. It leaves out names that no route file can hold, and
// ROS 2's built-in topics, which join every node to every other, unless they are among the ends.
func networkOf(s *survey.Survey, ends []*survey.Topic, keep func(participant rtps.GUIDPrefix, works bool) bool) network {
	n := network{map[side[rtps.GUIDPrefix]][]*survey.Topic{}, map[side[*survey.Topic]][]rtps.GUIDPrefix{}}
	for i := range s.Topics {
		t := &s.Topics[i]
		if !slices.Contains(ends, t) && (!utf8.ValidString(t.Name) || s.IsBuiltin(t)) {
			continue
		}
		serves := func(role rtps.Role) bool {
			return slices.ContainsFunc(t.Uses, func(u survey.Use) bool { return u.Role == role && !u.Held })
		}
		// What is drained, or waits for a counterpart, is still part of the system's design.
		idle := !serves(rtps.RoleWriter) || !serves(rtps.RoleReader)
		for _, u := range t.Uses {
			user, topic := side[rtps.GUIDPrefix]{u.Participant, u.Role}, side[*survey.Topic]{t, u.Role}
			known := n.topics[user]
			if repeated := len(known) > 0 && known[len(known)-1] == t; !repeated && keep(u.Participant, idle || u.Matched || u.Held || u.Skipped) {
				n.topics[user], n.users[topic] = append(known, t), append(n.users[topic], u.Participant)
			}
		}
	}
	return n
}

// distances counts the steps from some topics to all that they lead to. With the roles swapped
// it follows the data upstream.
func (n network) distances(start []*survey.Topic, in, out rtps.Role) map[*survey.Topic]int {
	steps, passed := map[*survey.Topic]int{}, map[rtps.GUIDPrefix]bool{}
	for _, t := range start {
		steps[t] = 0
	}
	for queue := slices.Clone(start); len(queue) > 0; queue = queue[1:] {
		for _, participant := range n.users[side[*survey.Topic]{queue[0], in}] {
			if passed[participant] {
				continue
			}
			passed[participant] = true
			for _, next := range n.topics[side[rtps.GUIDPrefix]{participant, out}] {
				if _, reached := steps[next]; !reached {
					steps[next], queue = steps[queue[0]]+1, append(queue, next)
				}
			}
		}
	}
	return steps
}

// shortest returns the topics of the shortest chains, step by step, in the first domain and tag
// that has one. It also returns one topic of each other domain and tag that has.
func (n network) shortest(from, to []*survey.Topic) (steps [][]*survey.Topic, elsewhere []*survey.Topic) {
	down := n.distances(from, rtps.RoleReader, rtps.RoleWriter)
	var last []*survey.Topic
	for _, t := range to {
		switch distance, reached := down[t]; {
		case !reached:
		case len(last) > 0 && (t.Domain != last[0].Domain || t.Tag != last[0].Tag):
			elsewhere = append(elsewhere, t)
		case len(last) == 0 || distance < down[last[0]]:
			last = []*survey.Topic{t}
		case distance == down[last[0]]:
			last = append(last, t)
		}
	}
	if len(last) == 0 {
		return nil, nil
	}
	steps = make([][]*survey.Topic, down[last[0]]+1)
	for t, left := range n.distances(last, rtps.RoleWriter, rtps.RoleReader) {
		if gone, reached := down[t]; reached && gone+left == len(steps)-1 {
			steps[gone] = append(steps[gone], t)
		}
	}
	return steps, elsewhere
}
