package agent

import (
	"iter"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/saved"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/internal/skew"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// snapshot returns what a successor needs.
func (a *agent) snapshot() saved.State {
	s := saved.State{Agent: a.config.Name, Prefix: a.identity.Prefix, Position: a.local.Engine.Position()}
	s.SetRules(a.rules.Rules, saved.Now())
	// An application that is older than the agent has been heard by then.
	const hearingTime = 30 * time.Second
	s.Incomplete = a.ignorant && a.repo.InUse() && (a.turn.Now.Sub(a.turn.Start) < hearingTime || a.asked && !a.sweeper.Done())
	for side := range a.networkSides() {
		p := side.Engine.Position()
		s.Position = rtps.Position{Sequence: max(s.Position.Sequence, p.Sequence), Heartbeat: max(s.Position.Heartbeat, p.Heartbeat)}
	}
	for record := range a.tree.Participants() {
		s.Participants = append(s.Participants, a.saved(record, slices.Collect(a.tree.EndpointsOf(record.Prefix))))
	}
	return s
}

// networkSides yields the sides other than loopback.
func (a *agent) networkSides() iter.Seq[*app.Side] {
	return func(yield func(*app.Side) bool) {
		for _, d := range a.bridge.Domains {
			if !yield(&d.Side) {
				return
			}
		}
		if a.clients != nil {
			yield(&a.clients.Side)
		}
	}
}

func (a *agent) saved(record topictree.Participant, endpoints []topictree.Endpoint) saved.Participant {
	one := saved.Participant{Record: record, Endpoints: endpoints}
	if p := a.apps[record.Prefix]; p != nil {
		one.Address, one.Direct, one.Server = p.Address, p.Side.Engine.Direct(record.Prefix), p.Side.Engine.KnownAs(record.Prefix)
	}
	return one
}

// journal writes down the records that are new in the tree, before any application is shown them.
func (a *agent) journal() {
	entered := a.ledger.TakeEntered()
	if len(entered) == 0 {
		return
	}
	fresh := make(map[rtps.GUIDPrefix][]topictree.Endpoint)
	for _, guid := range entered {
		endpoints := fresh[guid.Prefix]
		if e, present := a.tree.Endpoint(guid); present {
			endpoints = append(endpoints, e)
		}
		fresh[guid.Prefix] = endpoints
	}
	var entries []saved.Participant
	for prefix, endpoints := range fresh {
		if record, present := a.tree.Participant(prefix); present {
			entries = append(entries, a.saved(record, endpoints))
		}
	}
	a.state.Append(a.turn.Now, entries)
}

// restore rebuilds the tree as it was, so that the views first repeat what
// applications already know, and later withdraw what turns out to be gone.
func (a *agent) restore(s saved.State) {
	if a.repo.InUse() {
		drains, _, off := s.Drains(saved.Now())
		if len(drains) > 0 && off.Abs() >= skew.Tolerance {
			a.turn.Log.Warn().Stringer("by", off.Round(time.Second)).
				Msg("the clock was set since the state was saved, or the host was off; drains are kept until the repository says otherwise")
		}
		a.setRules(client.Rules{Drains: drains, Policies: s.Rules.Policies})
	}
	for _, p := range s.Participants {
		if p.Address.IsValid() && !p.Record.External {
			a.roster.Recall(&a.local.Side, p.Address, p.Record, p.Endpoints)
		} else if p.Address.IsValid() && app.IsClient(p.Record) {
			a.roster.RecallClient(p.Address, p.Server, p.Record, p.Endpoints)
		}
	}
	for _, p := range s.Participants {
		if d := a.bridge.Domains[p.Record.Domain]; p.Address.IsValid() && p.Record.External && !app.IsClient(p.Record) && d != nil {
			a.roster.Recall(&d.Side, p.Address, p.Record, p.Endpoints)
		}
		if recalled := a.apps[p.Record.Prefix]; recalled != nil {
			recalled.Direct = p.Direct
		}
		if p.Address.IsValid() {
			continue
		}
		a.remember(p.Record, p.Endpoints)
	}
	a.ledger.TakeEntered() // They are saved already.
	a.ignorant = s.Incomplete || s.Prefix == rtps.GUIDPrefix{}
	if !a.repo.InUse() {
		a.ledger.ForgetBy(a.turn.Now.Add(ledger.Grace))
	}
}

func (a *agent) remember(record topictree.Participant, endpoints []topictree.Endpoint) {
	// What was valid once is only refused if the limits have changed.
	_ = a.ledger.VouchParticipant(ledger.Memory, record)
	for _, e := range endpoints {
		_ = a.ledger.VouchEndpoint(ledger.Memory, e)
	}
}

// askDeparted makes up for a missing state, as soon as an application turns out to be older than the agent.
func (a *agent) askDeparted() {
	if !a.ignorant || a.asked {
		return
	}
	for _, p := range a.apps {
		if p.Inherited && p.Managed() {
			a.asked = true
			a.repo.AskDeparted()
			return
		}
	}
}

// applyDeparted takes who has left the repository lately. Those that it removed only
// because their agent was silent may be alive and matched, and so are asked first.
func (a *agent) applyDeparted(d client.Departed) {
	a.sweeper.Suspect(d.Left...)
	a.sweeper.Suspect(d.Expired.Participants...)
	endpoints := endpointsByParticipant(d.Expired)
	for _, record := range d.Expired.Participants {
		switch {
		case !app.Adoptable(record) || a.ledger.StandingOf(record.Prefix).Record != nil:
		case record.Agent == a.config.Name:
			record.Tag = reach.OwnTag(record.Tag)
			a.roster.Recall(&a.local.Side, a.local.OwnAddressOf(record), record, nil)
		case !reach.Of(record.Data).Has(reach.Confined):
			a.remember(record, endpoints[record.Prefix])
			a.adopter.Verify(record)
		}
	}
	a.ledger.ForgetBy(a.turn.Now.Add(ledger.Grace))
}

func endpointsByParticipant(d topictree.Delta) map[rtps.GUIDPrefix][]topictree.Endpoint {
	endpoints := make(map[rtps.GUIDPrefix][]topictree.Endpoint)
	for _, e := range d.Endpoints {
		endpoints[e.GUID.Prefix] = append(endpoints[e.GUID.Prefix], e)
	}
	return endpoints
}
