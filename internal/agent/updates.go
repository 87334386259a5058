package agent

import (
	"net/netip"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

func (a *agent) applyUpdate(u client.Update) {
	if len(u.Inherited.Participants) > 0 || u.Departed != nil {
		a.roster.CatchUp()
	}
	a.inherit(u.Inherited)
	if u.Rules != nil {
		// The repository may soon count on a hold being gone, so a restart must not bring it back.
		if len(a.rules.Drains)+len(a.rules.Policies) > 0 {
			a.state.Hurry(a.turn.Now)
		}
		a.setRules(*u.Rules)
	}
	a.judge.SetOrphaned(u.Orphaned, u.Attended)
	a.judge.FromRepository(u.Changes)
	a.bridge.Acquaint(u.Changes.Participants)
	a.custody.Review(u)
	if u.Departed != nil {
		a.applyDeparted(*u.Departed)
	}
	a.adopter.Touch()
	a.repo.SetAddresses(a.host.Links(a.turn.Now).All())
	for _, probe := range u.Probes {
		if a.repo.Ask(probe) {
			a.roster.Probe(probe.Prefix)
		}
	}
	for _, r := range u.Refusals {
		if a.custody.Contests(r) {
			continue
		}
		level := zerolog.WarnLevel
		if r.Temporary {
			level = zerolog.InfoLevel // as when one gateway hands over to the next
		}
		a.turn.Noisy.WithLevel(level).Func(a.turn.App(r.GUID.Prefix)).Stringer("guid", r.GUID).Str("reason", r.Reason).Bool("will_retry", r.Temporary).Msg("the repository refused a record")
	}
	a.applyStatus(u.Status)
}

// resyncWait lets the other agents return to a repository that was away, before
// it is believed about what the mesh saw leave.
const resyncWait = 5 * time.Second

func (a *agent) applyStatus(s client.Status) {
	change := a.repo.Note(a.turn.Now, s)
	if change.NewProblem {
		a.turn.Noisy.Warn().Str("node", s.Node).Err(s.Err).
			Msg("no repository; matches are kept and the agent keeps trying. Check --repo, and that `ttir serve` runs there")
	}
	if change.Dropped {
		a.judge.SetFamiliar(a.bridge.Agents())
	}
	a.tellLoss()
	if change.Returned {
		a.repo.TouchHeard(a.turn.Now)
		a.turn.Log.Info().Str("node", s.Node).Msg("connected to the repository")
		a.reviewAt = a.turn.Now.Add(resyncWait)
		a.ledger.TrustRepositoryAt(a.reviewAt)
	}
	if change.First {
		// A repository that still knew this agent has now said all that is current.
		// One that did not is no evidence, until the other agents had time to return.
		wait := ledger.Grace
		if a.inherited {
			wait = time.Second
		}
		a.ledger.ForgetBy(a.turn.Now.Add(wait))
		for _, p := range a.apps {
			a.exporter.Export(p)
		}
	}
}

// tellLoss tells the parts whether the repository is lost.
func (a *agent) tellLoss() {
	a.ledger.SetRepositoryStale(a.repo.Lost)
	for _, d := range a.bridge.Domains {
		d.Mesh.SetRepository(a.turn.Now, !a.repo.Lost)
	}
	a.adopter.Touch()
}

// inherit takes over what the repository holds from before a restart. Each
// managed participant is asked for its endpoints, and withdrawn if it does not
// answer. Stock ones stay until the review that follows a connection.
func (a *agent) inherit(d topictree.Delta) {
	if len(d.Participants) == 0 {
		return
	}
	a.inherited = true
	a.turn.Log.Info().Int("participants", len(d.Participants)).Msg("taking over the participants that the repository still holds")
	endpoints := endpointsByParticipant(d)
	for _, record := range d.Participants {
		if _, err := a.repo.Register(record); err != nil {
			a.turn.Refuse(record.Prefix.GUID(), err)
			continue
		}
		record.Tag = reach.OwnTag(record.Tag)
		a.roster.Inherit(record)
		switch {
		case app.IsClient(record):
			a.roster.RecallClient(netip.Addr{}, rtps.GUIDPrefix{}, record, endpoints[record.Prefix])
		case record.External:
		case a.apps[record.Prefix] == nil:
			a.roster.Recall(&a.local.Side, a.local.OwnAddressOf(record), record, endpoints[record.Prefix])
		case reach.Of(record.Data)&reach.LocalhostRange == reach.LocalhostRange:
			a.roster.Confine(record.Prefix) // Cyclone DDS 11 rings only while it is young.
		}
	}
}

// rules are the drains and policies that the agent last heard of.
type rules struct {
	client.Rules
	due time.Time // when the first drain expires
}

func (a *agent) setRules(r client.Rules) {
	a.rules = rules{Rules: r}
	var holds []topictree.Hold
	var names []string
	withStock := func(agents []string) []string {
		if slices.Contains(agents, a.config.Name) {
			return append(slices.Clip(agents), "") // The stock applications that this agent hears have no other.
		}
		return agents
	}
	for _, d := range r.Drains {
		hold := d.Hold
		hold.Agents, hold.Apps = withStock(hold.Agents), slices.Clone(hold.Apps)
		for i, held := range hold.Apps {
			hold.Apps[i].Agents, names = withStock(held.Agents), append(names, held.Name)
		}
		holds = append(holds, hold)
		a.rules.due = deadline.Earliest(a.rules.due, d.Expires)
	}
	a.tree.SetHolds(holds)
	a.tree.SetPolicies(r.Policies)
	a.exporter.SetDrains(r.Drains)
	a.fanout.SetDrains(r.Drains)
	a.roster.SetDrainedNames(names)
	a.state.Touch(a.turn.Now)
}

// expireDrains ends drains on time, with or without the repository, and returns the next such time.
func (a *agent) expireDrains() time.Time {
	if due := a.rules.due; !due.IsZero() && !a.turn.Now.Before(due) {
		r := a.rules.Rules
		r.Drains = slices.DeleteFunc(slices.Clone(r.Drains), func(d client.Drain) bool { return !a.turn.Now.Before(d.Expires) })
		a.setRules(r)
	}
	return a.rules.due
}
