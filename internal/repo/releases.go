package repo

import (
	"fmt"
	"slices"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// tooOldForApps describes the agents and nodes that would ignore the applications of a drain.
func tooOldForApps(agents map[string]*agent, nodes []*follower, tree *topictree.Tree) (old []string) {
	for name, a := range agents {
		if a.report != nil && !a.report.GetHoldsApps() || a.report == nil && hasUnnoted(tree, name) {
			old = append(old, fmt.Sprintf("agent %q", name))
		}
	}
	for _, f := range nodes {
		if f.fed && !f.holdsApps {
			old = append(old, fmt.Sprintf("node %q", f.member.Name))
		}
	}
	slices.Sort(old)
	return old
}

// hasUnnoted tells an old agent that this leader has not heard from. A newer one notes its host in each managed record.
func hasUnnoted(tree *topictree.Tree, agent string) bool {
	for p := range tree.ParticipantsOf(agent) {
		if !p.External && reach.Read(p.Data).Host == 0 {
			return true
		}
	}
	return false
}
