package cli

import (
	"syscall"
	"time"
)

// CoalesceTimers lets the kernel delay the process's timers by up to a millisecond, for a server
// whose deadlines are far longer. After each wake-up Go's monitor thread otherwise polls every
// 20 µs, which is a fifth of the processor time of a process that mostly waits for the network.
// Children inherit the setting, so a command that runs others must not call it.
func CoalesceTimers() {
	// It fails in a binary that uses cgo, which then only wakes more often.
	_, _, _ = syscall.AllThreadsSyscall(syscall.SYS_PRCTL, syscall.PR_SET_TIMERSLACK, uintptr(time.Millisecond), 0)
}
