//go:build unix

package uptime

import (
	"time"

	"golang.org/x/sys/unix"
)

// Now returns how long the host has run, or zero if it does not say.
func Now() time.Duration {
	var t unix.Timespec
	if unix.ClockGettime(unix.CLOCK_MONOTONIC, &t) != nil {
		return 0
	}
	return time.Duration(t.Nano())
}
