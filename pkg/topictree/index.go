package topictree

import (
	"iter"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// space is the part of the DDS world that a participant lives in.
type space struct {
	domain uint32
	tag    string
}

// branch is one level of a name. It may be both a topic and a parent.
type branch struct {
	parent   *branch
	level    string
	children map[string]*branch
	topics   []*topic
}

// topic holds the endpoints of one name in one space.
type topic struct {
	branch *branch
	name   string
	space  space
	sides  [2]side
}

func (t *topic) side(role rtps.Role) *side { return &t.sides[role-rtps.RoleWriter] }

func (t *topic) empty() bool { return len(t.sides[0].all)+len(t.sides[1].all) == 0 }

// scanLimit is the size up to which scanning a side beats indexing it.
const scanLimit = 16

// side holds a topic's writers, or its readers.
type side struct {
	all []*endpoint
	// byPartition exists once the side has outgrown scanLimit.
	byPartition map[string]map[*endpoint]struct{}
}

func indexKey(partition string) string {
	if isLiteral(partition) {
		return partition
	}
	return patternKey
}

func (s *side) add(e *endpoint) {
	e.slot = int32(len(s.all))
	s.all = append(s.all, e)
	switch {
	case s.byPartition != nil:
		s.index(e)
	case len(s.all) > scanLimit:
		s.byPartition = map[string]map[*endpoint]struct{}{}
		for _, e := range s.all {
			s.index(e)
		}
	}
}

func (s *side) index(e *endpoint) {
	for _, name := range e.partitions.read {
		addTo(s.byPartition, indexKey(name), e)
	}
}

func (s *side) remove(e *endpoint) {
	last := len(s.all) - 1
	s.all[e.slot] = s.all[last]
	s.all[e.slot].slot = e.slot
	s.all[last] = nil
	s.all = s.all[:last]
	for _, name := range e.partitions.read {
		removeFrom(s.byPartition, indexKey(name), e)
	}
}

// candidates yields, once each, the endpoints that rule 1 pairs with e.
func (e *endpoint) candidates() iter.Seq[*endpoint] {
	return func(yield func(*endpoint) bool) {
		s := e.topic.side(e.role.Opposite())
		if s.byPartition == nil || isPattern(e.partitions.read[0]) {
			for _, other := range s.all {
				if e.overlaps(other) && !yield(other) {
					return
				}
			}
			return
		}
		patterned := s.byPartition[patternKey]
		for other := range patterned {
			if e.overlaps(other) && !yield(other) {
				return
			}
		}
		var met map[*endpoint]bool // under an earlier name
		if len(e.partitions.read) > 1 {
			met = map[*endpoint]bool{}
		}
		for _, name := range e.partitions.read {
			for other := range s.byPartition[name] {
				if _, seen := patterned[other]; seen || met[other] {
					continue
				}
				if met != nil {
					met[other] = true
				}
				if !yield(other) {
					return
				}
			}
		}
	}
}

// find returns the branch of a name, or nil. With grow it adds what is missing.
func (b *branch) find(levels []string, grow bool) *branch {
	for _, level := range levels {
		child := b.children[level]
		if child == nil {
			if !grow {
				return nil
			}
			if b.children == nil {
				b.children = map[string]*branch{}
			}
			child = &branch{parent: b, level: level}
			b.children[level] = child
		}
		b = child
	}
	return b
}

// walk yields the topics at and below b, and reports whether to go on.
func (b *branch) walk(yield func(*topic) bool) bool {
	for _, t := range b.topics {
		if !t.empty() && !yield(t) {
			return false
		}
	}
	for _, child := range b.children {
		if !child.walk(yield) {
			return false
		}
	}
	return true
}

// mount puts e on the topic of that name.
func mount(root *branch, e *endpoint, name string) {
	b := root.find(levels(make([]string, 0, usualDepth), name), true)
	where := e.owner.space()
	i := slices.IndexFunc(b.topics, func(t *topic) bool { return t.space == where })
	if i < 0 {
		i = len(b.topics)
		b.topics = append(b.topics, &topic{branch: b, name: name, space: where})
	}
	e.topic = b.topics[i]
	e.topic.side(e.role).add(e)
}

// unmount takes e off its topic, and prunes the branches that this leaves empty.
func unmount(e *endpoint) {
	t := e.topic
	t.side(e.role).remove(e)
	if !t.empty() {
		return
	}
	b := t.branch
	// The list is copied, since a walk may have paused in it.
	b.topics = slices.DeleteFunc(slices.Clone(b.topics), func(other *topic) bool { return other == t })
	for ; b.parent != nil && len(b.topics)+len(b.children) == 0; b = b.parent {
		delete(b.parent.children, b.level)
	}
}

func addTo[K, V comparable](sets map[K]map[V]struct{}, key K, v V) {
	if sets[key] == nil {
		sets[key] = map[V]struct{}{}
	}
	sets[key][v] = struct{}{}
}

func removeFrom[K, V comparable](sets map[K]map[V]struct{}, key K, v V) {
	delete(sets[key], v)
	if len(sets[key]) == 0 {
		delete(sets, key)
	}
}
