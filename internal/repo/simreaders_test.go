package repo

import (
	"encoding/json"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Beside the random applications, the hosts run the providers and the readers of one guarded
// stage. Each grant is judged by what the readers' agents, and the providers', show them.

const (
	simGuarded = "guarded"
	// simActor starts the prefix of each such application.
	simActor = 2
)

var simGuardedTopics = []string{"lock/b", "lock/c"}

// simCast says what runs on each host: the topic that it provides, and whether it reads them all.
var simCast = []struct {
	provides string
	reads    bool
}{{"", true}, {"lock/b", false}, {"lock/c", false}, {"lock/b", true}}

func isActor(prefix rtps.GUIDPrefix) bool { return prefix[0] == simActor }

// startActor starts an application with endpoints of one role.
func (a *simAgent) startActor(role rtps.Role, topics ...string) {
	s := a.sim
	s.serial++
	p := topictree.Participant{Prefix: rtps.GUIDPrefix{simActor, byte(s.serial >> 8), byte(s.serial)}, Agent: a.name}
	d := topictree.Delta{Participants: []topictree.Participant{p}}
	for i, topic := range topics {
		d.Endpoints = append(d.Endpoints, topictree.Endpoint{GUID: rtps.GUID{Prefix: p.Prefix, Entity: rtps.EntityID(i+1)<<8 | 2}, Role: role, Topic: topic})
	}
	if err := a.apps.running.Apply(d); err != nil {
		s.fail("%v", err)
	}
	s.actors[p.Prefix] = simActorRecord{p, d.Endpoints, a.apps}
	if !a.dead && !a.frozen() {
		a.register()
	}
}

type simActorRecord struct {
	topictree.Participant
	endpoints []topictree.Endpoint
	host      *simApps
}

// simRules are restrictions, with the drains' ends in the simulation's own time.
type simRules struct {
	drains   []dp.Drain
	policies []topictree.Policy
}

// part reports whether the rules keep a reader from a provider at some time.
func (r simRules) part(provider, reader simActorRecord, at time.Time) bool {
	e := provider.endpoints[0]
	for _, d := range r.drains {
		if at.Before(d.Expires) && (d.Hold.Selects(provider.Participant, e) || d.Hold.Selects(reader.Participant, reader.endpoints[0])) {
			return true
		}
	}
	scopes := topictree.New()
	scopes.SetPolicies(r.policies)
	return scopes.ScopeOf(e.Topic) == topictree.ScopeHost && provider.host != reader.host
}

// shows reports whether a host's application was shown an endpoint, and no rule there hides the pair.
func (h *simApps) shows(e topictree.Endpoint, provider, reader simActorRecord) bool {
	at := h.sim.now
	if !h.stoppedAt.IsZero() {
		at = h.stoppedAt // Only an agent that runs can end a hold.
	}
	return (provider.host == reader.host || has(h.shown, e.GUID)) && !h.rules.part(provider, reader, at)
}

// providersOf lists the stored providers that a reader has, and will keep under the store's rules.
func (s *sim) providersOf(reader simActorRecord, stored simRules) (providers []rtps.GUIDPrefix) {
	for prefix, provider := range s.actors {
		e := provider.endpoints[0]
		if e.Role != rtps.RoleWriter || !s.store.holds(e.GUID) || stored.part(provider, reader, time.Time{}) {
			continue
		}
		own := reader.endpoints[slices.Index(simGuardedTopics, e.Topic)]
		// That one has just crashed, no lock can know.
		crashed := s.hostOf(e.GUID) == nil
		if crashed || reader.host.shows(e, provider, reader) && provider.host.shows(own, provider, reader) {
			providers = append(providers, prefix)
		}
	}
	return providers
}

// storedRules reads the drains and policies in the store.
func (s *sim) storedRules() simRules {
	state := routing.New(topictree.New())
	documents := map[string][]byte{}
	for _, z := range s.store.below(routing.DrainsDir, routing.PoliciesPath) {
		documents[z.Path] = z.Data
	}
	state.Apply(encodeDocuments(documents), true, s.now)
	return simRules{state.RulesFor("").Drains, state.Policies()}
}

func auditedIn(batch store.Batch) (entries []routing.AuditEntry) {
	for _, op := range batch.Ops {
		var e routing.AuditEntry
		if routing.IsAudit(op.Path) && json.Unmarshal(op.Data, &e) == nil {
			entries = append(entries, e)
		}
	}
	return entries
}

// checkReaders runs when a batch has granted a drain or a policy. before are the rules that it found.
func (s *sim) checkReaders(what string, before simRules) {
	minimum, after := s.promise.minimum(), s.storedRules()
	for prefix, reader := range s.actors {
		e := reader.endpoints[0]
		// The locks cannot protect a reader that they know nothing of, and need not one that is drained itself.
		if e.Role != rtps.RoleReader || s.hostOf(e.GUID) == nil || !s.store.holds(e.GUID) && !s.keptAbsent(reader) ||
			slices.ContainsFunc(after.drains, func(d dp.Drain) bool { return d.Hold.Selects(reader.Participant, e) }) {
			continue
		}
		had, has := s.providersOf(reader, before), s.providersOf(reader, after)
		lost := slices.ContainsFunc(had, func(p rtps.GUIDPrefix) bool { return !slices.Contains(has, p) && s.hostOf(p.GUID()) != nil })
		if lost && minimum > 0 {
			s.tally.judged++
		}
		if lost && len(has) < minimum {
			s.fail("%s leaves the reader %s at %s with %d of its %d providers, though the route promises %d\n%s",
				what, prefix, reader.Agent, len(has), len(had), minimum, s.describeStage(reader))
		}
	}
}

// keptAbsent reports whether the store has a reader among its agent's absent ones.
func (s *sim) keptAbsent(reader simActorRecord) bool {
	at, state := routing.AbsentPath(reader.Agent), routing.New(topictree.New())
	state.Apply(encodeDocuments(map[string][]byte{at: s.store.znodes[at]}), true, s.now)
	for p := range state.Locks().Agents().Ends(simGuardedTopics[0]) {
		if p.Prefix == reader.Prefix {
			return true
		}
	}
	return false
}

// describeStage says what each end has of a reader's providers, and what the store says of them.
func (s *sim) describeStage(reader simActorRecord) string {
	var lines []string
	for _, provider := range s.actors {
		if e := provider.endpoints[0]; e.Role == rtps.RoleWriter && s.store.holds(e.GUID) {
			own := reader.endpoints[slices.Index(simGuardedTopics, e.Topic)]
			lines = append(lines, fmt.Sprintf("%s of %s at %s: the reader's host knows it %t and hides it %t; its own knows the reader %t and hides it %t", provider.Prefix, e.Topic, provider.Agent,
				has(reader.host.shown, e.GUID), reader.host.rules.part(provider, reader, s.now), has(provider.host.shown, own.GUID), provider.host.rules.part(provider, reader, s.now)))
		}
	}
	slices.Sort(lines)
	for _, z := range s.store.below(routing.DrainsDir, routing.ProbationsDir, routing.PoliciesPath, routing.RestoredPath) {
		lines = append(lines, z.Path+" "+string(z.Data))
	}
	return strings.Join(lines, "\n")
}

// simClockSlack is how much earlier than its time a drain may end, since an end takes time to travel.
const simClockSlack = 3 * time.Second

// takeRules is an agent's, and checks that no drain is cut short.
func (a *simAgent) takeRules(rules dp.Rules) {
	s, next := a.sim, simRules{policies: rules.Policies}
	for _, d := range rules.Drains {
		d.Expires = d.Expires.Add(-a.skew)
		next.drains = append(next.drains, d)
		if early := d.Expires.Add(simClockSlack); early.Before(a.apps.endOf(d.ID)) && early.Before(s.ends[d.ID]) && s.now.Before(s.ends[d.ID]) {
			s.fail("%s is told that drain %s ends %v early", a.name, d.ID, s.ends[d.ID].Sub(d.Expires))
		}
	}
	a.apps.rules = next
}

func (h *simApps) endOf(id string) time.Time { return dp.EndsOf(h.rules.drains)[id] }

// checkEnds follows the drains' true ends through a batch, and holds each expiry to them.
func (s *sim) checkEnds(batch store.Batch) {
	for _, op := range batch.Ops {
		if id := path.Base(op.Path); store.Parent(op.Path) == routing.DrainsDir && op.Kind != store.Delete {
			d, _, _ := routing.DecodeDrain(id, op.Data, s.now)
			if renewed := slices.ContainsFunc(batch.Ops, func(op store.Op) bool { return strings.Contains(op.Path, "@done/") }); renewed || s.ends[id].IsZero() {
				s.ends[id] = d.Expires
			}
		}
	}
	for _, e := range auditedIn(batch) {
		soon := s.now.Add(simClockSlack)
		if e.Action == "clock" {
			s.tally.prolonged++
		}
		for _, a := range s.liveAgents() {
			witness := a.agent.Live() && !a.cut && !a.frozen() && soon.Before(a.apps.endOf(e.Drain))
			if e.Action == "expire" && witness && soon.Before(s.ends[e.Drain]) {
				s.fail("drain %s expired %v early, though %s knew better", e.Drain, s.ends[e.Drain].Sub(s.now), a.name)
			}
		}
	}
}

// simTally counts what the checks had to work on.
type simTally struct{ judged, repeated, prolonged, lagged, absent int }

func (t *simTally) add(other simTally) {
	*t = simTally{t.judged + other.judged, t.repeated + other.repeated, t.prolonged + other.prolonged, t.lagged + other.lagged, t.absent + other.absent}
}

func (t simTally) String() string {
	return fmt.Sprintf("%d readers lost a provider to a grant, %d changes were sent again after they took effect, %d drains were saved from a wrong clock, "+
		"%d wipes found a node lagging, and %d readers were kept as absent", t.judged, t.repeated, t.prolonged, t.lagged, t.absent)
}
