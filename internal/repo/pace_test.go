package repo

import (
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/index"
	"github.com/ttir-dds/ttir/internal/repo/layout"
)

func TestTheLeaderRestsOnlyInARush(t *testing.T) {
	const ms = time.Millisecond
	for name, c := range map[string]struct {
		endpoints, waiting, size int
		took, want               time.Duration
	}{
		"one large application":  {endpoints: 500, took: 20 * ms},
		"agents with few each":   {endpoints: 2, waiting: 9, took: 20 * ms},
		"a crowd":                {endpoints: 40, waiting: 2, took: 20 * ms, want: 60 * ms},
		"a crowd and slow disks": {endpoints: 40, waiting: 2, took: time.Second, want: maxRest},
		"more than a batch":      {endpoints: 900, waiting: 50, size: layout.BatchBytes, took: 20 * ms},
	} {
		p := &plan{reindexed: make([]index.Change, c.endpoints), touchedBy: map[string]bool{"a": true}, size: c.size}
		if got := new(pace).restAfter(time.Unix(1e9, 0), p, c.waiting, c.took); got != c.want {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}
}

func TestTheLeaderRestsLongerInALongRush(t *testing.T) {
	const ms = time.Millisecond
	var r pace
	p := &plan{reindexed: make([]index.Change, rushEndpoints)}
	for _, step := range []struct{ at, want time.Duration }{{0, 30 * ms}, {600 * ms, 30 * ms}, {1200 * ms, 60 * ms}, {2200 * ms, 30 * ms}} {
		if got := r.restAfter(time.Unix(1e9, 0).Add(step.at), p, rushAgents, 10*ms); got != step.want {
			t.Errorf("after %v: %v, want %v", step.at, got, step.want)
		}
	}
}
