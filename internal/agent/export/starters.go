package export

import (
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// A node is registered once it has announced nothing for startQuiet, and at the latest after startLimit.
const startQuiet, startLimit = 30 * time.Millisecond, 250 * time.Millisecond

// Starters holds back the registration of ROS 2 nodes that are starting. Each creates some sixteen endpoints
// at once and then lists them in a graph sample. Waiting for that stores it and passes it on once. The zero value is ready.
type Starters struct {
	held map[rtps.GUIDPrefix]hold
}

type hold struct{ until, limit time.Time }

// Add takes a node that the repository has never had, when its first endpoints are known.
func (s *Starters) Add(now time.Time, prefix rtps.GUIDPrefix) {
	if s.held == nil {
		s.held = make(map[rtps.GUIDPrefix]hold)
	}
	s.held[prefix] = hold{now.Add(startQuiet), now.Add(startLimit)}
}

// Touch notes that an application has announced more.
func (s *Starters) Touch(now time.Time, prefix rtps.GUIDPrefix) {
	if h, held := s.held[prefix]; held {
		s.held[prefix] = hold{deadline.Earliest(now.Add(startQuiet), h.limit), h.limit}
	}
}

func (s *Starters) holds(prefix rtps.GUIDPrefix) bool {
	_, held := s.held[prefix]
	return held
}

// Release returns the applications that must now be exported, and when to call again.
func (s *Starters) Release(now time.Time) (due []rtps.GUIDPrefix, next time.Time) {
	for prefix, h := range s.held {
		if now.Before(h.until) {
			next = deadline.Earliest(next, h.until)
		} else {
			due = append(due, prefix)
			delete(s.held, prefix)
		}
	}
	return due, next
}
