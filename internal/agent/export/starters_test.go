package export

import (
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

func TestAStartingNodeWaitsAndNotForLong(t *testing.T) {
	var s Starters
	start, calm, restless, other := time.Unix(1000, 0), rtps.GUIDPrefix{1}, rtps.GUIDPrefix{2}, rtps.GUIDPrefix{3}
	s.Add(start, calm)
	s.Add(start, restless)
	s.Touch(start, other)
	released := map[rtps.GUIDPrefix]time.Duration{}
	for after := time.Duration(0); after < time.Second; after += 10 * time.Millisecond {
		s.Touch(start.Add(after), restless)
		due, next := s.Release(start.Add(after))
		if next.IsZero() == s.holds(restless) {
			t.Fatalf("after %v, the next deadline is %v", after, next)
		}
		for _, prefix := range due {
			released[prefix] = after
		}
	}
	if len(released) != 2 || released[calm] != startQuiet || released[restless] != startLimit {
		t.Errorf("released after %v", released)
	}
}
