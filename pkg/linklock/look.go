package linklock

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// look is a stage at one moment, under one set of policies.
type look struct {
	linker
	stage     *stage
	providers []*end
	// users are by topic. One that a drain holds is out of service, and needs no provider.
	users map[string][]*end
	waits map[*Probation]wait
}

func (s *State) lookAt(st *stage, scopeOf func(string) topictree.Scope) *look {
	k := linker{state: s, scopeOf: scopeOf, sides: map[sideKey]*diagnose.Side{}, verdicts: map[[2]*diagnose.Side]link{}}
	l := &look{linker: k, stage: st, users: map[string][]*end{}, waits: map[*Probation]wait{}}
	for _, topic := range st.Topics {
		for p, e := range s.records.ends(topic) {
			if st.admits(p, e) {
				l.providers = append(l.providers, &end{p: p, e: e})
			} else if st.usedBy(p, e) && len(s.held.holders(p, e)) == 0 {
				l.users[topic] = append(l.users[topic], &end{p: p, e: e})
			}
		}
	}
	slices.SortFunc(l.providers, func(a, b *end) int { return a.e.GUID.Compare(b.e.GUID) })
	return l
}

// standing judges one endpoint. Its participant stands as well as its best endpoint.
// soon says that one which does not count only waits for answers from live agents.
// The silent agents that leaving takes out of service are not waited for.
func (l *look) standing(x *end, leaving topictree.Hold) (provider Provider, soon bool) {
	s := l.state
	provider = Provider{Participant: x.p.Prefix, Agent: x.p.Agent}
	switch awaited := l.awaited(x, leaving); {
	case len(s.held.holders(x.p, x.e)) > 0:
		provider.Standing = Held
	case !s.agents.live[x.p.Agent]:
		provider.Standing = Silent
	case s.records.outOfReach(l.stage, x.p):
		provider.Standing = Confined
	case s.probations.unproven(x):
		provider.Standing = Returning
	case len(awaited) > 0:
		provider.Standing, provider.Reason = Returning, describeAwaited(awaited)
		soon = !slices.ContainsFunc(awaited, func(agent string) bool { return !s.agents.live[agent] })
	default:
		provider.Standing, provider.Reason = l.usefulness(x, leaving)
	}
	return provider, soon
}

// awaited lists the agents that may still hide a released provider from a user that is in service.
func (l *look) awaited(x *end, leaving topictree.Hold) (agents []string) {
	for _, p := range l.state.probations.hiding(x) {
		w := l.waitOf(p)
		agents = append(agents, w.gateways...)
		for _, agent := range w.hosts {
			if l.state.agents.live[agent] || !slices.Contains(leaving.Agents, agent) {
				agents = append(agents, agent)
			}
		}
	}
	return distinct(agents)
}

// wait has the agents that a probation awaits: for their own applications, and for stock ones.
type wait struct{ hosts, gateways []string }

func (l *look) waitOf(p *Probation) wait {
	w, known := l.waits[p]
	if known {
		return w
	}
	s := l.state
	for _, agent := range p.Agents {
		if len(s.held[selector{agent: agent}]) == 0 {
			w.hosts = append(w.hosts, agent)
		}
	}
	for _, prefix := range p.Users {
		switch user, present := s.records.participant(prefix); {
		case !present || len(s.held.holders(user, topictree.Endpoint{})) > 0:
		case user.External:
			w.gateways = append(w.gateways, user.Agent)
		default:
			w.hosts = append(w.hosts, user.Agent)
		}
	}
	l.waits[p] = wait{distinct(w.hosts), distinct(w.gateways)}
	return l.waits[p]
}

// maxNamed bounds the agents and users that one reason or refusal names.
const maxNamed = 5

func describeAwaited(agents []string) string {
	var names []string
	for _, agent := range agents[:min(len(agents), maxNamed)] {
		names = append(names, fmt.Sprintf("%q", agent))
	}
	if len(agents) == 1 {
		return fmt.Sprintf("agent %s has yet to confirm the end of its drain", names[0])
	}
	if len(agents) > maxNamed {
		names = append(names, fmt.Sprintf("and %d more", len(agents)-maxNamed))
	}
	return fmt.Sprintf("the agents %s have yet to confirm the end of its drain", strings.Join(names, ", "))
}

// usefulness judges a provider by the user that stands best with it. One with no user counts.
func (l *look) usefulness(x *end, leaving topictree.Hold) (Standing, string) {
	var best link
	var nearest *end
	for _, user := range l.users[x.e.Topic] {
		if user.p.Prefix == x.p.Prefix || !l.state.agents.live[user.p.Agent] && leaving.Selects(user.p, user.e) {
			continue
		}
		found := l.link(x, user)
		if found.obstacle <= unconfirmed && !found.doubt {
			return Counted, ""
		}
		if nearest == nil || found.obstacle < best.obstacle || found.obstacle == best.obstacle && user.e.GUID.Compare(nearest.e.GUID) < 0 {
			best, nearest = found, user
		}
	}
	switch {
	case len(l.users) > 0 && len(l.users[x.e.Topic]) == 0:
		return Counted, fmt.Sprintf("nobody uses its topic %q, so it cannot serve those who use the stage's others", x.e.Topic)
	case nearest == nil || best.obstacle == unconfirmed:
		return Counted, ""
	case best.obstacle == none:
		return Counted, best.explain(l.state.records, x, nearest)
	case best.obstacle == outOfScope:
		return Withheld, best.explain(l.state.records, x, nearest)
	}
	return Unmatched, best.explain(l.state.records, x, nearest)
}

func (l *look) status() StageStatus {
	providers, drains := map[rtps.GUIDPrefix]Provider{}, map[string]Drain{}
	for _, x := range l.providers {
		for _, d := range l.state.held.holders(x.p, x.e) {
			drains[d.ID] = *d
		}
		provider, _ := l.standing(x, topictree.Hold{})
		known, seen := providers[x.p.Prefix]
		if !seen || known.Standing == Held || provider.Standing == Counted && (known.Standing != Counted || provider.Reason == "") {
			providers[x.p.Prefix] = provider
		}
	}
	for _, d := range l.state.byStage[l.stage.id()] {
		drains[d.ID] = *d
	}
	status := StageStatus{Stage: l.stage.Stage, Drains: inOrder(drains)}
	status.Providers = slices.SortedFunc(maps.Values(providers), func(a, b Provider) int { return a.Participant.Compare(b.Participant) })
	for _, p := range status.Providers {
		if p.Standing == Counted {
			status.Count++
		}
	}
	return status
}
