package nodewatch

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

var (
	start     = time.Unix(1000, 0)
	prefix    = rtps.GUIDPrefix{1}
	undecided = appname.Drained{Undecided: true}
	radar     = appname.Drained{Nodes: []string{"/radar"}}
)

func TestJudge(t *testing.T) {
	for name, c := range map[string]struct {
		drained, sampled, shown []string
		noted, want             appname.Drained
		established, notROS     bool
		age                     time.Duration
	}{
		"no drain":                   {sampled: []string{"/radar"}},
		"a drain of no node":         {drained: []string{"radar"}},
		"new":                        {drained: radar.Nodes, want: undecided},
		"new, and no node":           {drained: radar.Nodes, notROS: true},
		"it may have matches":        {drained: radar.Nodes, established: true},
		"registered while undecided": {drained: radar.Nodes, established: true, noted: undecided, want: undecided},
		"it never tells":             {drained: radar.Nodes, noted: undecided, age: patience},
		"the drain has ended":        {noted: undecided},
		"it is the one":              {drained: radar.Nodes, noted: undecided, sampled: []string{"/box", "/radar"}, want: radar},
		"it is another":              {drained: radar.Nodes, noted: undecided, sampled: []string{"/sonar"}},
		"its services tell":          {drained: radar.Nodes, shown: []string{"/radar"}, want: radar},
		"its record lags":            {drained: radar.Nodes, sampled: []string{"/box", "/radar"}, shown: []string{"/box"}, want: radar},
		"it is shutting down":        {drained: radar.Nodes, noted: radar, want: radar},
		"on probation":               {noted: radar, sampled: []string{"/radar"}, want: radar},
		"the node is unloaded":       {noted: radar, sampled: []string{"/box"}},
	} {
		w := New()
		w.SetNames(c.drained)
		if !c.notROS {
			w.Add(start, prefix)
		}
		w.Sample(prefix, c.sampled)
		got, changed := w.Judge(start.Add(c.age), prefix, Facts{c.noted, c.established, func() []string { return c.shown }})
		if diff := cmp.Diff(c.want, got, cmpopts.EquateEmpty()); diff != "" || changed == cmp.Equal(c.noted, c.want) {
			t.Errorf("%s: changed is %v: %s", name, changed, diff)
		}
		overdue, _ := w.Overdue(start.Add(patience))
		if early, next := w.Overdue(start); len(early) > 0 || (len(overdue) == 1) != got.Undecided || next.IsZero() == got.Undecided {
			t.Errorf("%s: %v are overdue at once, and %v at %v", name, early, overdue, next)
		}
	}
}
