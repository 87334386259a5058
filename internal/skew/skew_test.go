package skew

import (
	"testing"
	"time"
)

func TestGauge(t *testing.T) {
	now := time.Unix(1_000_000_000, 0)
	var g Gauge
	g.Hear(0, now)
	if g.Check(now) {
		t.Error("a process that tells nothing was found to be off")
	}
	for _, c := range []struct {
		off, want time.Duration
		changed   bool
	}{
		{29 * time.Second, 0, false},
		{31 * time.Second, 31 * time.Second, true},
		{29 * time.Second, 31 * time.Second, false},
		{-11 * time.Minute, -11 * time.Minute, true},
		{time.Second, 0, true},
	} {
		g.Hear(new(Teller).Tell(now.Add(c.off)), now)
		now = now.Add(time.Hour)
		if changed := g.Check(now); changed != c.changed || g.Ahead() != c.want {
			t.Errorf("%v off: it is %v ahead, changed=%t; want %v, %t", c.off, g.Ahead(), changed, c.want, c.changed)
		}
	}
}

func TestTellerSpeaksOnceWhileTheClockRuns(t *testing.T) {
	now := time.Now()
	var teller Teller
	if !teller.Due(now) {
		t.Error("nothing is due at first")
	}
	teller.Tell(now)
	if teller.Due(now.Add(time.Hour)) {
		t.Error("the passing of time was taken for a clock that was set")
	}
}
