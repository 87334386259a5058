package repo

import (
	"fmt"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// MaxParticipants bounds the participants of a repository.
	MaxParticipants = 500_000
	// MaxEndpoints bounds the endpoints of a repository.
	MaxEndpoints = 4_000_000

	// ownerRetry is how soon an agent tries again for a participant that another holds.
	ownerRetry = time.Second
	// limitRetry is how soon it tries again for a record that found the repository full.
	limitRetry = 30 * time.Second
	// maxRefusals bounds the refusals of one update. An honest update has far fewer records.
	maxRefusals = 20000
)

// write makes one agent's changes, over as many batches as they need. It refuses
// single records, and goes on with the rest.
type write struct {
	*env
	agents *agents

	agent    string
	rest     topictree.Delta
	refusals []*ttirv1.Refusal
	// resynchronising exempts the endpoints from damping: they may be matched already.
	resynchronising bool
	// expiring means that the removals are the leader's, and not the agent's word.
	expiring bool
	// moved lists the participants that came from another agent.
	moved dp.Inventory
	// barred holds the participants that were refused, which covers their endpoints.
	barred map[rtps.GUIDPrefix]bool
}

// run adds changes to the plan until it is full, and reports whether all are made.
// Removals go first, so that they make room in a full repository.
func (w *write) run(p *plan) bool {
	p.touchedBy[w.agent] = true
	for ; len(w.rest.Removed) > 0; w.rest.Removed = w.rest.Removed[1:] {
		if !w.remove(p, w.rest.Removed[0]) {
			return false
		}
	}
	for ; len(w.rest.Participants) > 0; w.rest.Participants = w.rest.Participants[1:] {
		if !w.putParticipant(p, w.rest.Participants[0]) {
			return false
		}
	}
	for ; len(w.rest.Endpoints) > 0; w.rest.Endpoints = w.rest.Endpoints[1:] {
		if !w.putEndpoint(p, w.rest.Endpoints[0]) {
			return false
		}
	}
	return true
}

func (w *write) refuse(guid rtps.GUID, retry time.Duration, reason error) bool {
	if guid.IsParticipant() {
		if w.barred == nil {
			w.barred = map[rtps.GUIDPrefix]bool{}
		}
		w.barred[guid.Prefix] = true
	}
	w.counters.Refusals++
	if len(w.refusals) < maxRefusals {
		w.refusals = append(w.refusals, &ttirv1.Refusal{
			Prefix: guid.Prefix[:], Entity: uint32(guid.Entity), Reason: reason.Error(), RetryMs: uint32(retry.Milliseconds()),
		})
	}
	return true
}

func (w *write) remove(p *plan, guid rtps.GUID) bool {
	owner, ok := p.Participant(guid.Prefix)
	if !ok || owner.Agent != w.agent {
		return true
	}
	if w.expiring {
		p.expired[guid.Prefix] = true
	}
	if guid.IsParticipant() {
		if !w.expiring {
			w.agents.vacancies.open(owner, w.now)
		}
		return p.removeParticipant(owner)
	}
	e, ok := p.Endpoint(guid)
	return !ok || p.removeEndpoint(e)
}

func (w *write) putParticipant(p *plan, record topictree.Participant) bool {
	record.Agent = w.agent
	guid := record.Prefix.GUID()
	if err := record.Validate(); err != nil {
		return w.refuse(guid, 0, err)
	}
	old, exists := p.Participant(record.Prefix)
	if !exists {
		if wait := w.agents.vacancies.wait(record, w.now); wait > 0 {
			return w.refuse(guid, wait, fmt.Errorf("participant %s has just left another agent, so it waits up to %v", record.Prefix, dp.FarewellSpan))
		}
		if participants, _ := p.counts(); participants >= MaxParticipants {
			return w.refuse(guid, limitRetry, fmt.Errorf("the repository is at its limit of %d participants", MaxParticipants))
		}
		return p.putParticipant(record, false)
	}
	if old.Agent != w.agent {
		// A participant moves when its agent is gone, as after a change of name or of
		// gateway, or when an agent claims as its own what a gateway saw from outside.
		// A protected agent's own are not given away: they leave with it, after the grace period.
		// A client also moves when its agent no longer hears it.
		offered := old.External && reach.Of(old.Data).Has(reach.Unheard)
		if w.agents.connected(old.Agent) != nil && !offered && (!old.External || record.External) || !old.External && w.protected(old.Agent) {
			return w.refuse(guid, ownerRetry, fmt.Errorf("participant %s belongs to agent %q", record.Prefix, old.Agent))
		}
	}
	if old.Fingerprint() == record.Fingerprint() {
		return true
	}
	if !p.putParticipant(record, true) {
		return false
	}
	if old.Agent != w.agent {
		// Its endpoints stay, so that no match flickers. The new agent removes those that it lacks.
		w.moved.Add(record, p.endpointsOf(record.Prefix))
		// A gateway that still vouches for it must learn that the repository no longer has its word.
		if holder := w.agents.connected(old.Agent); holder != nil {
			w.agents.dismiss(holder, fmt.Errorf("agent %q took over participant %s, so this one must resynchronise", w.agent, record.Prefix))
		}
	}
	if old.Domain != record.Domain || old.Tag != record.Tag {
		p.reindex(p.endpointsOf(record.Prefix)...)
	}
	return true
}

func (w *write) putEndpoint(p *plan, e topictree.Endpoint) bool {
	prefix := e.GUID.Prefix
	if w.barred[prefix] {
		return true
	}
	if err := e.Validate(); err != nil {
		if e.GUID.IsParticipant() {
			return true // A refusal under this GUID would be read as the participant's.
		}
		return w.refuse(e.GUID, 0, err)
	}
	if owner, ok := p.Participant(prefix); !ok || owner.Agent != w.agent {
		return w.refuse(prefix.GUID(), ownerRetry, fmt.Errorf("participant %s is not registered by agent %q", prefix, w.agent))
	}
	old, exists := p.Endpoint(e.GUID)
	switch _, endpoints := p.counts(); {
	case exists && old.Fingerprint() == e.Fingerprint():
		return true
	case exists && (old.Topic != e.Topic || old.Role != e.Role):
		if !p.removeEndpoint(old) {
			return false
		}
	case exists:
	case p.endpointCount(prefix) >= topictree.MaxEndpoints:
		return w.refuse(e.GUID, limitRetry, fmt.Errorf("%s: its participant is at the limit of %d endpoints", e.GUID, topictree.MaxEndpoints))
	case endpoints >= MaxEndpoints:
		return w.refuse(e.GUID, limitRetry, fmt.Errorf("the repository is at its limit of %d endpoints", MaxEndpoints))
	case !w.resynchronising && len(p.StagesOf(e)) == 0:
		if cause := p.damper.hold(e, w.now); cause != nil {
			w.counters.Damped++
			return w.refuse(e.GUID, dampDelay, cause)
		}
	}
	return p.putEndpoint(e)
}
