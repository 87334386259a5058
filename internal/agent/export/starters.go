package export

import (
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	// An application is registered once it has announced nothing for quietFactor times its longest pause so far.
	quietFactor = 3
	// nodeQuiet is the least for a ROS 2 node, which makes some sixteen endpoints and then lists them in a graph sample.
	nodeQuiet = 30 * time.Millisecond
	// startLimit is the longest that any waits.
	startLimit = 250 * time.Millisecond
)

// Starters holds back the registration of applications that are still making their first endpoints, so that those are stored
// and passed on once. That takes longer the busier the host is, and next to no time on an idle one. The zero value is ready.
type Starters struct {
	held map[rtps.GUIDPrefix]hold
}

type hold struct {
	last, limit time.Time
	quiet       time.Duration
}

// Add takes an application that the repository has never had, when its first endpoints are known.
// Its first pause is the time that it took to answer the agent.
func (s *Starters) Add(now time.Time, prefix rtps.GUIDPrefix, pause time.Duration, node bool) {
	if s.held == nil {
		s.held = make(map[rtps.GUIDPrefix]hold)
	}
	h := hold{now, now.Add(startLimit), quietFactor * pause}
	if node {
		h.quiet = max(h.quiet, nodeQuiet)
	}
	s.held[prefix] = h
}

// Touch notes that an application has announced more.
func (s *Starters) Touch(now time.Time, prefix rtps.GUIDPrefix) {
	if h, held := s.held[prefix]; held {
		s.held[prefix] = hold{now, h.limit, max(h.quiet, quietFactor*now.Sub(h.last))}
	}
}

func (s *Starters) holds(prefix rtps.GUIDPrefix) bool {
	_, held := s.held[prefix]
	return held
}

// Release returns the applications that must now be exported, and when to call again.
func (s *Starters) Release(now time.Time) (due []rtps.GUIDPrefix, next time.Time) {
	for prefix, h := range s.held {
		if until := deadline.Earliest(h.last.Add(h.quiet), h.limit); now.Before(until) {
			next = deadline.Earliest(next, until)
		} else {
			due = append(due, prefix)
			delete(s.held, prefix)
		}
	}
	return due, next
}
