package survey

import (
	"iter"
	"sort"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// maxPartWork bounds the endpoints and pairs of a part, to some tens of milliseconds.
const maxPartWork = 12_000

// topicsOf yields the replica's topics, which it copies out a few at a time.
func topicsOf(read Reader) iter.Seq[topictree.Topic] {
	return func(yield func(topictree.Topic) bool) {
		var all iter.Seq[topictree.Topic]
		read(func(tree *topictree.Tree, _ []linklock.Drain) { all = tree.Topics("") })
		next, stop := iter.Pull(all)
		defer stop()
		some := make([]topictree.Topic, 0, stepTopics)
		for more := true; more; some = some[:0] {
			read(func(*topictree.Tree, []linklock.Drain) {
				for more && len(some) < stepTopics {
					t, found := next()
					if found {
						some = append(some, t)
					}
					more = found
				}
			})
			for _, t := range some {
				if !yield(t) {
					return
				}
			}
		}
	}
}

// TakePart surveys only the topics that keep accepts. It returns nil if that is too much work to do for each request.
func TakePart(read Reader, keep func(topictree.Topic) bool) *Survey {
	var listed []topictree.Topic
	work := 0
	for t := range topicsOf(read) {
		if keep(t) {
			listed, work = append(listed, t), work+t.Writers+t.Readers+t.Writers*t.Readers
		}
		if work > maxPartWork {
			return nil
		}
	}
	return takeOf(read, listed)
}

// Named returns the topics of a name, one for each domain and tag.
func (s *Survey) Named(name string) []Topic {
	from := s.Topics[sort.Search(len(s.Topics), func(i int) bool { return s.Topics[i].Name >= name }):]
	return from[:sort.Search(len(from), func(i int) bool { return from[i].Name != name })]
}

// IsBuiltin reports whether ROS 2 makes a topic for every node.
func (s *Survey) IsBuiltin(t *Topic) bool {
	return diagnose.IsBuiltin(t.Name, func(name string) bool { return len(s.Named(name)) > 0 })
}
