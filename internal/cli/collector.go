package cli

import (
	"os"
	"runtime"
	"runtime/debug"
	"runtime/metrics"
)

// A heap may grow by slackBytes between collections, but by no less and no more than these shares of itself.
const (
	slackBytes             = 8 << 20
	minPercent, maxPercent = 30, 100
)

// TightenCollector makes Go collect a large heap before it has doubled, for a process that mostly holds
// long-lived records. It does nothing if the user has set GOGC or GOMEMLIMIT.
func TightenCollector() {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		adjustCollector()
	}
}

// adjustCollector runs again after each collection.
func adjustCollector() {
	live := []metrics.Sample{{Name: "/gc/heap/live:bytes"}}
	metrics.Read(live)
	debug.SetGCPercent(collectorPercent(live[0].Value.Uint64()))
	runtime.AddCleanup(new(*byte), func(struct{}) { adjustCollector() }, struct{}{})
}

func collectorPercent(liveBytes uint64) int {
	return int(min(max(100*slackBytes/max(liveBytes, 1), minPercent), maxPercent))
}
