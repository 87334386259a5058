//go:build !linux

package alarm

import "time"

type fineTimer struct{}

func newFineTimer(func()) *fineTimer { return nil }
func (*fineTimer) set(time.Duration) {}
func (*fineTimer) close()            {}
