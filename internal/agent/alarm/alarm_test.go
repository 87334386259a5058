package alarm

import (
	"testing"
	"time"
)

func TestItRingsAtEachDeadlineAndNoSooner(t *testing.T) {
	a := New()
	defer a.Close()
	<-a.C
	for _, wait := range []time.Duration{5 * time.Millisecond, -time.Second, 200 * time.Microsecond} {
		at := time.Now().Add(wait)
		a.Set(at)
		if <-a.C; time.Now().Before(at) {
			t.Errorf("it rang before a wait of %v was over", wait)
		}
	}
}

func TestTheFineTimerRingsByItself(t *testing.T) {
	rang := make(chan struct{})
	fine := newFineTimer(func() { rang <- struct{}{} })
	if fine == nil {
		t.Skip("this system has none")
	}
	defer fine.close()
	for range 2 {
		const wait = 200 * time.Microsecond
		at := time.Now().Add(wait)
		fine.set(wait)
		if <-rang; time.Now().Before(at) {
			t.Error("it rang early")
		}
	}
}
