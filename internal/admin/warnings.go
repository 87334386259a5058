package admin

import (
	"fmt"
	"strings"

	"github.com/ttir-dds/ttir/internal/repo"
)

func warningsOf(st repo.Status) (warnings []string) {
	const most = 5
	if len(st.Awaited) > 0 {
		warnings = append(warnings, fmt.Sprintf("the store was wiped, and no drain is granted until the node at %s is back, or all routes are applied again with --override",
			strings.Join(st.Awaited, " and that at ")))
	}
	for _, c := range st.Clocks[:min(len(st.Clocks), most)] {
		direction := "ahead of"
		if c.Ahead < 0 {
			direction = "behind"
		}
		warnings = append(warnings, fmt.Sprintf("the clock of %s %q is %v %s that of the leader, %s; check NTP on both", c.Kind, c.Name, c.Ahead.Abs(), direction, st.Leader.Name))
	}
	if len(st.Clocks) > most {
		warnings = append(warnings, fmt.Sprintf("%d more clocks differ from the leader's", len(st.Clocks)-most))
	}
	return warnings
}
