package saved

import (
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/client"
)

func TestAWrongClockEndsNoDrainEarly(t *testing.T) {
	saving := Moment{time.Unix(1_000_000_000, 0), time.Hour}
	for name, c := range map[string]struct{ wall, uptime, enforced, sure time.Duration }{
		"a restart":                   {time.Minute, time.Hour + time.Minute, 9 * time.Minute, 9 * time.Minute},
		"the clock jumped ahead":      {12 * time.Minute, time.Hour + time.Minute, 9 * time.Minute, -2 * time.Minute},
		"the clock jumped back":       {-24 * time.Hour, time.Hour + time.Minute, 9 * time.Minute, 9 * time.Minute},
		"a reboot after a day":        {24 * time.Hour, time.Minute, 9 * time.Minute, 10*time.Minute - 24*time.Hour},
		"a restart after its own end": {time.Hour, 2 * time.Hour, -50 * time.Minute, -50 * time.Minute},
	} {
		var s State
		s.SetRules(client.Rules{Drains: []client.Drain{{ID: "d", Expires: saving.Wall.Add(10 * time.Minute)}}}, saving)
		now := Moment{saving.Wall.Add(c.wall), c.uptime}
		enforced, sure, _ := s.Drains(now)
		if got, gotSure := enforced[0].Expires.Sub(now.Wall), sure[0].Expires.Sub(now.Wall); got != c.enforced || gotSure != c.sure {
			t.Errorf("%s: it is enforced for %v and sure for %v, want %v and %v", name, got, gotSure, c.enforced, c.sure)
		}
	}
}

func TestADrainOfAnEarlierReleaseGoesByTheWallClock(t *testing.T) {
	now := Moment{time.Unix(1_000_000_000, 0), time.Hour}
	s := State{Rules: client.Rules{Drains: []client.Drain{{ID: "d", Expires: now.Wall.Add(time.Minute)}}}}
	if enforced, _, skew := s.Drains(now); enforced[0].Expires.Sub(now.Wall) != time.Minute || skew != 0 {
		t.Errorf("got %v with a skew of %v", enforced, skew)
	}
}
