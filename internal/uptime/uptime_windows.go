package uptime

import (
	"time"

	"golang.org/x/sys/windows"
)

// Now returns how long the host has run.
func Now() time.Duration { return windows.DurationSinceBoot() }
