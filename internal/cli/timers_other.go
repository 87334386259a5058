//go:build !linux

package cli

// CoalesceTimers does something only on Linux.
func CoalesceTimers() {}
