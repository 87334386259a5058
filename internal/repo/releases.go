package repo

import (
	"fmt"
	"slices"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/linklock"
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

// IgnoringApps names the agents that came while a drain by name was in force, and are too old to act on it.
func (s State) IgnoringApps() (agents []string) {
	if !slices.ContainsFunc(s.Locks().Drains(), func(d linklock.Drain) bool { return len(d.Apps) > 0 }) {
		return nil
	}
	for name, p := range s.core.replica.agents {
		if p.GetReport() != nil && !p.GetReport().GetHoldsApps() {
			agents = append(agents, name)
		}
	}
	slices.Sort(agents)
	return agents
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
