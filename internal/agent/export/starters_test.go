package export

import (
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

func TestAStartingApplicationWaitsAndNotForLong(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		pause     time.Duration
		node      bool
		announces []time.Duration
		want      time.Duration
	}{
		"on an idle host":        {},
		"a node on an idle host": {node: true, want: nodeQuiet},
		"on a busy host":         {pause: 10 * ms, announces: []time.Duration{5 * ms}, want: 35 * ms},
		"it slows down":          {pause: 2 * ms, announces: []time.Duration{5 * ms, 15 * ms}, want: 45 * ms},
		"it had stopped":         {pause: 2 * ms, announces: []time.Duration{20 * ms}, want: 6 * ms},
		"it never stops":         {pause: 40 * ms, announces: []time.Duration{100 * ms, 200 * ms}, want: startLimit},
	} {
		var s Starters
		start, prefix, waited := time.Unix(1000, 0), rtps.GUIDPrefix{1}, time.Duration(0)
		s.Add(start, prefix, c.pause, c.node)
		s.Touch(start, rtps.GUIDPrefix{2})
		for after := time.Duration(0); after < time.Second; after += ms {
			if slices.Contains(c.announces, after) {
				s.Touch(start.Add(after), prefix)
			}
			due, next := s.Release(start.Add(after))
			if next.IsZero() == s.holds(prefix) {
				t.Fatalf("%s: after %v, the next deadline is %v", name, after, next)
			}
			if len(due) > 0 {
				waited += after
			}
		}
		if waited != c.want || s.holds(prefix) {
			t.Errorf("%s: it waited %v, want %v", name, waited, c.want)
		}
	}
}
