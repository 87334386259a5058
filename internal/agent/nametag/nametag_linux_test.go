package nametag

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"
)

// lease is longer than any that another test's applications have.
const lease = 777 * time.Hour

func TestEachApplicationGetsALeaseOfItsOwn(t *testing.T) {
	names := map[time.Duration]string{}
	for i := range 80 { // More than the spread, so some collide.
		name := fmt.Sprintf("bow: 雷达 %d", i/2)
		tags := New(name)
		tagged, err := tags.Lease(lease)
		if again, _ := tags.Lease(lease); err != nil || again != tagged || tagged <= lease || tagged > lease+MostAdded || names[tagged] != "" {
			t.Fatalf("%s has %v and then %v, which is also for %q: %v", name, tagged, again, names[tagged], err)
		}
		names[tagged] = name
	}
	for tagged, name := range names {
		if got := Find(tagged + 730*time.Microsecond); got != name { // Other marks are below the milliseconds.
			t.Errorf("%v stands for %q, want %q", tagged, got, name)
		}
	}
	if got := Processes()[uint32(os.Getpid())]; !strings.HasPrefix(got, "bow: 雷达 ") {
		t.Errorf("the process is called %q", got)
	}
	for _, untagged := range []time.Duration{lease, lease + 50*time.Millisecond, lease - time.Millisecond} {
		if got := Find(untagged); got != "" {
			t.Errorf("%v stands for %q", untagged, got)
		}
	}
}
