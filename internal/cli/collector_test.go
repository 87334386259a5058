package cli

import (
	"runtime"
	"runtime/metrics"
	"testing"
	"time"
)

func TestTheCollectorTightensAsTheHeapGrowsUnlessTheUserHasSetIt(t *testing.T) {
	percent := func() uint64 {
		runtime.GC()
		sample := []metrics.Sample{{Name: "/gc/gogc:percent"}}
		metrics.Read(sample)
		return sample[0].Value.Uint64()
	}
	await := func(want uint64) {
		t.Helper()
		for deadline := time.Now().Add(time.Minute); percent() != want; {
			if time.Now().After(deadline) {
				t.Fatalf("the collector stays at %d%%, want %d%%", percent(), want)
			}
		}
	}
	heap, before := make([]byte, 8*slackBytes), percent()
	for _, env := range [][2]string{{"100", ""}, {"", "1GiB"}} {
		t.Setenv("GOGC", env[0])
		t.Setenv("GOMEMLIMIT", env[1])
		TightenCollector()
		if percent() != before {
			t.Fatalf("it overruled the user's %q", env)
		}
	}
	t.Setenv("GOMEMLIMIT", "")
	TightenCollector()
	await(minPercent)
	runtime.KeepAlive(heap)
	await(maxPercent)
}
