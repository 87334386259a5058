// Package uptime measures time across the restart of a process, without the wall clock.
package uptime

import "time"

// Elapsed returns the least time that can have passed between two readings of [Now].
// It is exact unless the host was restarted or asleep in between.
func Elapsed(then, now time.Duration) time.Duration {
	if now < then {
		return now
	}
	return now - then
}
