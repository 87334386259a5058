package dp

import (
	"testing"
	"time"
)

func TestSilenceLastsLongerOnlyOnASideThatWasLate(t *testing.T) {
	const second = time.Second
	for name, c := range map[string]struct {
		// delays are those of each timer in turn.
		delays []time.Duration
		want   time.Duration
	}{
		"never late":               {nil, SilenceLimit},
		"ordinary jitter":          {[]time.Duration{0, punctual}, SilenceLimit + punctual},
		"back just before the end": {[]time.Duration{lastLook - 1}, SilenceLimit - 1 + lastLook},
		"back after the end":       {[]time.Duration{second}, SilenceLimit + second},
		"held up during the look":  {[]time.Duration{0, second}, SilenceLimit + second + lastLook},
		"always late":              {[]time.Duration{second, second, second, second, second, second}, SilenceLimit + 5*second + 3*lastLook},
	} {
		began := time.Unix(1e9, 0)
		s, now := silenceFrom(began), began
		for i := 0; !s.over(now); i++ {
			now = s.due
			if i < len(c.delays) {
				now = now.Add(c.delays[i])
			}
		}
		if got := now.Sub(began); got != c.want {
			t.Errorf("%s: it lasted %v, want %v", name, got, c.want)
		}
	}
}
