// Package layout maps records to the znodes of /entity and /topic, and back.
//
// /entity is the truth. /topic is derived from it, for people who read the store.
package layout

import (
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// maxInline is the most triples that a topic's own znode holds. That is the cheaper
	// form, until rewriting them all costs more than a znode for each.
	maxInline = 4
	// maxStages bounds the stages that a triple lists.
	maxStages = 200
)

// Mounted is an endpoint with the znodes of the stages that it provides.
type Mounted struct {
	topictree.Endpoint
	Stages []string
}

func (m Mounted) triple() string {
	stages := m.Stages
	if len(stages) > maxStages {
		stages = append(stages[:maxStages:maxStages], "...")
	}
	return topictree.TripleOf(m.GUID, stages).String()
}

// ownZnode returns the operation on the znode that holds m's triple on a wide topic.
func (m Mounted) ownZnode(kind store.OpKind) store.Op {
	op := store.Op{Kind: kind, Path: topictree.Path(m.Topic) + "/@" + m.Role.String()[:1] + "-" + m.GUID.String()}
	if kind != store.Delete {
		op.Data = []byte(m.triple())
	}
	return op
}

// inline returns the data of a narrow topic: its triples, a line each.
func inline(mounted []Mounted) []byte {
	lines := make([]string, len(mounted))
	for i, m := range mounted {
		lines[i] = m.triple()
	}
	slices.Sort(lines)
	return []byte(strings.Join(lines, "\n"))
}

// Layout turns changes of endpoints into operations on /topic. It knows what is below each znode there.
type Layout struct {
	branches map[string]branch
}

type branch struct{ children, endpoints int32 }

// Change is what to commit for one endpoint. If it is, call Keep before asking for the next.
// The zero value changes nothing.
type Change struct {
	Ops []store.Op

	layout  *Layout
	topic   string
	mounted int32
}

// Others lists the endpoints that share a topic with the one being changed. It is
// asked only of narrow topics.
type Others func() []Mounted

// Of returns the layout of a store that holds exactly the tree.
func Of(tree *topictree.Tree) *Layout {
	l := &Layout{branches: map[string]branch{}}
	for t := range tree.Topics("") {
		Change{layout: l, topic: topictree.Path(t.Name), mounted: int32(t.Writers + t.Readers)}.Keep()
	}
	return l
}

// Keep counts the change as made.
func (c Change) Keep() {
	step := branch{endpoints: c.mounted}
	for path := c.topic; path != store.TopicRoot && step != (branch{}); path = store.Parent(path) {
		before := c.layout.branches[path]
		after := branch{before.children + step.children, before.endpoints + step.endpoints}
		c.layout.branches[path], step = after, branch{}
		if before == (branch{}) {
			step.children = 1
		} else if after == (branch{}) {
			step.children = -1
			delete(c.layout.branches, path)
		}
	}
}

// Add mounts a new endpoint on its topic.
func (l *Layout) Add(m Mounted, others Others) Change {
	topic := topictree.Path(m.Topic)
	var ops []store.Op
	switch b, exists := l.branches[topic]; {
	case !exists:
		ops = append(ops, store.Op{Kind: store.Create, Path: topic, Data: inline([]Mounted{m})})
		for path := store.Parent(topic); path != store.TopicRoot && l.branches[path] == (branch{}); path = store.Parent(path) {
			ops = append(ops, store.Op{Kind: store.Create, Path: path})
		}
		slices.Reverse(ops)
	case b.endpoints < maxInline:
		ops = append(ops, store.Op{Kind: store.Set, Path: topic, Data: inline(append(others(), m))})
	case b.endpoints == maxInline:
		ops = append(ops, store.Op{Kind: store.Set, Path: topic})
		for _, other := range others() {
			ops = append(ops, other.ownZnode(store.Create))
		}
		fallthrough
	default:
		ops = append(ops, m.ownZnode(store.Create))
	}
	return Change{ops, l, topic, 1}
}

// Remount rewrites an endpoint's triple.
func (l *Layout) Remount(m Mounted, others Others) Change {
	if topic := topictree.Path(m.Topic); l.branches[topic].endpoints <= maxInline {
		return Change{Ops: []store.Op{{Kind: store.Set, Path: topic, Data: inline(append(others(), m))}}}
	}
	return Change{Ops: []store.Op{m.ownZnode(store.Set)}}
}

// Remove unmounts an endpoint, and prunes the branches that this leaves empty.
func (l *Layout) Remove(e topictree.Endpoint, others Others) Change {
	topic := topictree.Path(e.Topic)
	var ops []store.Op
	b := l.branches[topic]
	if b.endpoints > maxInline {
		ops = append(ops, Mounted{Endpoint: e}.ownZnode(store.Delete))
	}
	switch {
	case b == branch{endpoints: 1}:
		ops = append(ops, store.Op{Kind: store.Delete, Path: topic})
		for path := store.Parent(topic); l.branches[path] == (branch{children: 1}); path = store.Parent(path) {
			ops = append(ops, store.Op{Kind: store.Delete, Path: path})
		}
	case b.endpoints <= maxInline+1:
		rest := others()
		for _, other := range rest {
			if b.endpoints > maxInline {
				ops = append(ops, other.ownZnode(store.Delete))
			}
		}
		ops = append(ops, store.Op{Kind: store.Set, Path: topic, Data: inline(rest)})
	}
	return Change{ops, l, topic, -1}
}
