package survey

import (
	"sort"

	"github.com/ttir-dds/ttir/internal/diagnose"
)

// Named returns the topics of a name, one for each domain and tag.
func (s *Survey) Named(name string) []Topic {
	from := s.Topics[sort.Search(len(s.Topics), func(i int) bool { return s.Topics[i].Name >= name }):]
	return from[:sort.Search(len(from), func(i int) bool { return from[i].Name != name })]
}

// IsBuiltin reports whether ROS 2 makes a topic for every node.
func (s *Survey) IsBuiltin(t *Topic) bool {
	return diagnose.IsBuiltin(t.Name, func(name string) bool { return len(s.Named(name)) > 0 })
}
