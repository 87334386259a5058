// Package nodewatch decides what an agent notes in a ROS 2 participant's record while a drain names a node.
//
// A participant's endpoints can arrive before the names of its nodes. So a new one is undecided, and
// held by every such drain, until it has told them. While no drain names a node, nothing is noted.
package nodewatch

import (
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// patience is how long a participant stays undecided. It usually tells within milliseconds,
// but a stock one whose nodes offer no services never does.
const patience = 10 * time.Second

// Watch follows an agent's ROS 2 participants.
type Watch struct {
	drained      []string
	participants map[rtps.GUIDPrefix]*participant
	undecided    map[rtps.GUIDPrefix]time.Time
}

type participant struct {
	found time.Time
	// sampled are the nodes in its latest graph sample, which reaches its record only later.
	sampled []string
}

// New returns a watch with no drains.
func New() *Watch {
	return &Watch{participants: map[rtps.GUIDPrefix]*participant{}, undecided: map[rtps.GUIDPrefix]time.Time{}}
}

// SetNames takes the names that are drained, and reports whether the nodes among them have changed.
func (w *Watch) SetNames(names []string) bool {
	was := w.drained
	w.drained = slices.Compact(slices.DeleteFunc(slices.Sorted(slices.Values(names)), func(name string) bool { return !appname.IsNode(name) }))
	return !slices.Equal(was, w.drained)
}

// Add starts following a ROS 2 participant.
func (w *Watch) Add(now time.Time, prefix rtps.GUIDPrefix) {
	w.participants[prefix] = &participant{found: now}
}

// Forget stops following a participant.
func (w *Watch) Forget(prefix rtps.GUIDPrefix) {
	delete(w.participants, prefix)
	delete(w.undecided, prefix)
}

// Sample takes the nodes of a participant's graph sample.
func (w *Watch) Sample(prefix rtps.GUIDPrefix, nodes []string) {
	if p := w.participants[prefix]; p != nil {
		p.sampled = nodes
	}
}

// Facts are what the agent knows of a participant.
type Facts struct {
	Noted appname.Drained
	// Established says that it may have matches already, which a doubt must not break.
	Established bool
	// Nodes returns those that its records show.
	Nodes func() []string
}

// Judge returns what a participant's record should say, and whether that is new.
func (w *Watch) Judge(now time.Time, prefix rtps.GUIDPrefix, f Facts) (want appname.Drained, changed bool) {
	delete(w.undecided, prefix)
	p, noted := w.participants[prefix], f.Noted
	if len(w.drained)+len(noted.Nodes) == 0 && !noted.Undecided {
		return noted, false
	}
	var nodes []string
	if p != nil && len(p.sampled) > 0 {
		nodes = appname.Identity{}.WithNodes(p.sampled).Nodes
	} else {
		nodes = f.Nodes()
	}
	switch {
	case len(nodes) > 0:
		// A name stays after its drain, for the probation that follows.
		want.Nodes = slices.DeleteFunc(nodes, func(node string) bool {
			return !slices.Contains(w.drained, node) && !slices.Contains(noted.Nodes, node)
		})
	case len(noted.Nodes) > 0:
		want.Nodes = noted.Nodes
	case p != nil && len(w.drained) > 0 && (noted.Undecided || !f.Established) && now.Before(p.found.Add(patience)):
		want.Undecided, w.undecided[prefix] = true, p.found.Add(patience)
	}
	return want, want.Undecided != noted.Undecided || !slices.Equal(want.Nodes, noted.Nodes)
}

// Overdue returns the undecided participants that must be judged again, and when to call next.
func (w *Watch) Overdue(now time.Time) (overdue []rtps.GUIDPrefix, next time.Time) {
	for prefix, due := range w.undecided {
		if now.Before(due) {
			next = deadline.Earliest(next, due)
		} else {
			overdue = append(overdue, prefix)
		}
	}
	return overdue, next
}
