//go:build !linux

package thin

// hasten does nothing, since other systems keep their own timers.
func hasten(uintptr) {}
