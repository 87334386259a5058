package saved

import (
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/uptime"
	"github.com/ttir-dds/ttir/pkg/client"
)

// Moment is a reading of the wall clock and of the host's uptime, which nobody can set.
type Moment struct {
	Wall   time.Time
	Uptime time.Duration
}

// Now reads the clocks.
func Now() Moment { return Moment{time.Now(), uptime.Now()} }

// SetRules saves the rules as they stand at a moment.
func (s *State) SetRules(r client.Rules, now Moment) {
	s.Rules, s.At = r, now
	s.Rules.Drains = slices.Clone(r.Drains)
	for i, d := range r.Drains {
		s.Rules.Drains[i].Expires = now.Wall.Add(d.Expires.Sub(now.Wall)) // in case the wall clock was set since
	}
}

// Drains returns the saved drains twice, on the monotonic clock. The uptime gives the latest that
// each can end, which is what to enforce. The sure ones last that long by the wall clock too.
// skew is how much more time the wall clock says has passed, as it also does after a reboot.
func (s *State) Drains(now Moment) (enforced, sure []client.Drain, skew time.Duration) {
	if !s.At.Wall.IsZero() {
		skew = now.Wall.Round(0).Sub(s.At.Wall) - uptime.Elapsed(s.At.Uptime, now.Uptime)
	}
	for _, d := range s.Rules.Drains {
		left := d.Expires.Sub(now.Wall)
		d.Expires = now.Wall.Add(left + skew)
		enforced = append(enforced, d)
		d.Expires = now.Wall.Add(left + min(skew, 0))
		sure = append(sure, d)
	}
	return enforced, sure, skew
}
