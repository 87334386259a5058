package linklock

import (
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Probation is doubt that only answers from the applications can end.
//
// One follows each drain. A provider that was killed meanwhile stays in the tree until its
// lease ends, and an agent that missed the release goes on hiding a live one. Neither must
// stand in for the next provider to go.
//
// Another follows the arrival of endpoints on a route, which are in the tree some time before
// they are matched, and for ever if a counterpart has no agent.
type Probation struct {
	// Drain is the ID of the drain or another unique name, and tells a fresh proof from an old one.
	Drain string
	// Hold limits the doubt to the endpoints that were drained.
	Hold topictree.Hold
	// Participants have yet to prove that they are alive.
	Participants []rtps.GUIDPrefix

	// Users have yet to confirm that they were shown all that their agent had heard of by then.
	Users []rtps.GUIDPrefix
	// Agents may still enforce the hold. One of its users answers for each.
	Agents []string
	// Until is when the hold has ended by itself at every agent. It is zero if there was none.
	Until time.Time

	// Arrivals are new endpoints. None is known to be matched while either end is among the Users.
	Arrivals []rtps.GUID
}

// Over reports whether nobody is awaited.
func (p Probation) Over() bool { return len(p.Participants)+len(p.Users)+len(p.Agents) == 0 }

// probationTable indexes the probations.
type probationTable struct {
	byDrain map[string]*Probation
	// awaited has the Participants, asked the Users, and arrived the Arrivals.
	awaited, asked multimap[rtps.GUIDPrefix, *Probation]
	arrived        multimap[rtps.GUID, *Probation]
	// lingering has those whose hold some agent may still enforce.
	lingering map[string]*Probation
}

func newProbationTable() probationTable {
	return probationTable{
		byDrain: map[string]*Probation{}, lingering: map[string]*Probation{}, arrived: multimap[rtps.GUID, *Probation]{},
		awaited: multimap[rtps.GUIDPrefix, *Probation]{}, asked: multimap[rtps.GUIDPrefix, *Probation]{},
	}
}

func (t probationTable) add(p *Probation) {
	t.byDrain[p.Drain] = p
	if len(p.Arrivals) == 0 && len(p.Users)+len(p.Agents) > 0 {
		t.lingering[p.Drain] = p
	}
	t.awaited.addUnder(p.Participants, p)
	t.asked.addUnder(p.Users, p)
	t.arrived.addUnder(p.Arrivals, p)
}

func (t probationTable) remove(p *Probation) {
	delete(t.byDrain, p.Drain)
	delete(t.lingering, p.Drain)
	t.awaited.removeUnder(p.Participants, p)
	t.asked.removeUnder(p.Users, p)
	t.arrived.removeUnder(p.Arrivals, p)
}

// unproven reports whether a provider has yet to show that it is alive.
func (t probationTable) unproven(x *end) bool {
	return slices.ContainsFunc(t.awaited[x.p.Prefix], func(p *Probation) bool { return p.Hold.Selects(x.p, x.e) })
}

// hiding lists the probations whose hold may still hide a provider somewhere.
func (t probationTable) hiding(x *end) (found []*Probation) {
	for _, p := range t.lingering {
		if p.Hold.Selects(x.p, x.e) {
			found = append(found, p)
		}
	}
	return found
}

// awaitsAgent reports whether the end of a hold waits for an agent, which may have no records left.
func (t probationTable) awaitsAgent(agent string) bool {
	for _, p := range t.lingering {
		if slices.Contains(p.Agents, agent) {
			return true
		}
	}
	return false
}

// unconfirmed reports whether x has yet to confirm the arrival of itself or of a counterpart.
func (t probationTable) unconfirmed(x, other *end) bool {
	asked := t.asked[x.p.Prefix]
	if len(asked) == 0 {
		return false
	}
	waiting := func(p *Probation) bool { return slices.Contains(asked, p) }
	return slices.ContainsFunc(t.arrived[x.e.GUID], waiting) || slices.ContainsFunc(t.arrived[other.e.GUID], waiting)
}

// superseded reports whether an endpoint has arrived again, in a probation with a later name.
func (t probationTable) superseded(guid rtps.GUID, p *Probation) bool {
	return slices.ContainsFunc(t.arrived[guid], func(other *Probation) bool { return other.Drain > p.Drain })
}

// ProbationFor returns the probation that must begin when a drain ends. It is over at
// once if the drain concerns no route.
func (s *State) ProbationFor(id string) Probation {
	d := s.drains[id]
	if d == nil {
		return Probation{Drain: id}
	}
	probation := Probation{Drain: id, Hold: d.Hold, Until: deadline.Latest(d.Expires, d.Latest)}
	users := s.routes.usersUnder(d.Hold, d.Stages)
	probation.Users, probation.Agents = prefixesOf(users), distinct(append(agentsOf(users), d.Enforcers...))
	for p, e := range s.records.held(d.Hold) {
		if len(s.StagesOf(p, e)) > 0 {
			probation.Participants = append(probation.Participants, p.Prefix)
		}
	}
	probation.Participants = distinctPrefixes(probation.Participants)
	return probation
}

// PutProbation begins or replaces a probation, or ends one that is over.
func (s *State) PutProbation(p Probation) {
	if old := s.probations.byDrain[p.Drain]; old != nil {
		s.probations.remove(old)
		s.routes.touchProbation(old)
	}
	if !p.Over() {
		s.probations.add(&p)
		s.routes.touchProbation(&p)
	}
}

// Probations lists the probations, by drain.
func (s *State) Probations() []Probation {
	probations := make([]Probation, len(s.probations.byDrain))
	for i, p := range inOrder(s.probations.byDrain) {
		probations[i] = *p
	}
	return probations
}

// Awaiting names, in order, the probations that wait for a participant's answer.
func (s *State) Awaiting(prefix rtps.GUIDPrefix) (drains []string) {
	for _, p := range slices.Concat(s.probations.awaited[prefix], s.probations.asked[prefix]) {
		drains = append(drains, p.Drain)
	}
	slices.Sort(drains)
	return slices.Compact(drains)
}

// Review returns, for PutProbation, each probation that has changed because participants
// left the tree, or answered after it began. Lapsed deals with Until.
func (s *State) Review(proved func(drain string, participant rtps.GUIDPrefix) bool) []Probation {
	var changed []Probation
	for _, p := range s.probations.byDrain {
		if rest, differs := s.probations.review(p, s.agents, proved); differs {
			changed = append(changed, rest)
		}
	}
	slices.SortFunc(changed, func(a, b Probation) int { return strings.Compare(a.Drain, b.Drain) })
	return changed
}

func (t probationTable) review(p *Probation, agents *Agents, proved func(string, rtps.GUIDPrefix) bool) (rest Probation, differs bool) {
	answered, asked := map[string]bool{}, map[string]bool{}
	settled := func(prefix rtps.GUIDPrefix) bool {
		record, present := agents.records.participant(prefix)
		done := !present || proved(p.Drain, prefix)
		answered[record.Agent], asked[record.Agent] = answered[record.Agent] || present && done, asked[record.Agent] || !done
		return done
	}
	rest = *p
	rest.Participants, rest.Users = without(p.Participants, settled), without(p.Users, settled)
	rest.Arrivals = without(p.Arrivals, func(guid rtps.GUID) bool {
		return !agents.records.hasEndpoint(guid) || t.superseded(guid, p)
	})
	if len(p.Arrivals) > 0 && len(rest.Arrivals) == 0 {
		rest.Users = nil
	}
	differs = len(rest.Participants)+len(rest.Users)+len(rest.Arrivals) < len(p.Participants)+len(p.Users)+len(p.Arrivals)

	// A silent agent's users may be missing from the tree and still run. One that is back has listed them all.
	rest.Agents = without(p.Agents, func(agent string) bool {
		if answered[agent] || asked[agent] || !agents.live[agent] {
			return answered[agent]
		}
		users := agents.routes.usersAt(agent)
		rest.Users, differs = distinctPrefixes(slices.Concat(rest.Users, users)), true
		return len(users) == 0
	})
	return rest, differs || len(rest.Agents) < len(p.Agents)
}

// Lapsed returns, for PutProbation, each probation that has changed because its hold has ended by itself.
// It has not for the users of a silent agent, unless mayRun says so: a stopped agent shows them nothing again.
func (s *State) Lapsed(now time.Time, mayRun func(agent string) bool) (changed []Probation) {
	for _, p := range inOrder(s.probations.lingering) {
		if p.Until.IsZero() || now.Before(p.Until) {
			continue
		}
		rest := *p
		rest.Agents, rest.Users = nil, without(p.Users, func(prefix rtps.GUIDPrefix) bool {
			user, _ := s.records.participant(prefix)
			// Nobody can hear an agent that has no bridge, so its silence says nothing.
			return s.agents.live[user.Agent] || user.External || s.agents.hosts[user.Agent].Unbridged || mayRun(user.Agent)
		})
		if len(rest.Users) < len(p.Users)+len(p.Agents) {
			changed = append(changed, rest)
		}
	}
	return changed
}
