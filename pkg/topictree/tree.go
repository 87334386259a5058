// Package topictree keeps DDS participants and endpoints in a tree of topic
// names, and works out who must be introduced to whom.
//
// A writer and a reader are counterparts when their domain, domain tag and topic
// name are equal and their partitions could match under any vendor's reading.
// Types and QoS play no part: the applications decide on those. Policies and holds
// narrow this, and so does an agent's note that a participant is confined to its
// host. A change costs in proportion to the endpoint's counterparts.
//
// Nothing here is safe for concurrent use, except that methods which only read a
// Tree may run together.
package topictree

import (
	"errors"
	"fmt"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Tree holds records and the views onto them.
type Tree struct {
	root         branch
	participants map[rtps.GUIDPrefix]*participant
	byAgent      map[string]map[*participant]struct{}
	endpoints    int
	digest       uint64

	scopes map[string]Scope
	// relating is set while some policy needs participant.related.
	relating bool
	holds    []Hold

	views viewIndex
}

type participant struct {
	Participant
	fingerprint uint64
	reach       reach.Reach
	endpoints   map[rtps.EntityID]*endpoint
	// related counts the pairs of endpoints that connect it to each other participant.
	related map[*participant]int
}

func (p *participant) space() space { return space{p.Domain, reach.OwnTag(p.Tag)} }

// meets reports whether confinement lets p be introduced to q.
func (p *participant) meets(q *participant) bool {
	return reach.Meet(p.party(), q.party())
}

func (p *participant) party() reach.Party {
	return reach.Party{Reach: p.reach, Agent: p.Agent, Stock: p.External}
}

type endpoint struct {
	Endpoint
	fingerprint uint64
	owner       *participant
	topic       *topic
	partitions  []string
	slot        int
	held        bool
}

// New returns an empty tree.
func New() *Tree {
	return &Tree{
		participants: map[rtps.GUIDPrefix]*participant{},
		byAgent:      map[string]map[*participant]struct{}{},
		views:        newViewIndex(),
	}
}

// PutParticipant adds a participant or replaces its record. Its endpoints stay.
func (t *Tree) PutParticipant(record Participant) error {
	if err := record.Validate(); err != nil {
		return err
	}
	fingerprint := record.Fingerprint()
	p := t.participants[record.Prefix]
	switch {
	case p == nil:
		p = &participant{endpoints: map[rtps.EntityID]*endpoint{}}
		t.participants[record.Prefix] = p
	case p.fingerprint == fingerprint:
		return nil
	default:
		t.leave(p)
	}
	p.Participant, p.fingerprint, p.reach = record, fingerprint, reach.Of(record.Data)
	t.join(p)
	return nil
}

// PutEndpoint adds an endpoint or replaces its record. Its participant must be present.
func (t *Tree) PutEndpoint(record Endpoint) error {
	if err := record.Validate(); err != nil {
		return err
	}
	p := t.participants[record.GUID.Prefix]
	if p == nil {
		return fmt.Errorf("%s: its participant is not registered", record.GUID)
	}
	fingerprint := record.Fingerprint()
	switch old := p.endpoints[record.GUID.Entity]; {
	case old == nil && len(p.endpoints) >= MaxEndpoints:
		return fmt.Errorf("%s: its participant is at the limit of %d endpoints", record.GUID, MaxEndpoints)
	case old == nil:
	case old.fingerprint == fingerprint:
		return nil
	default:
		t.unlink(old)
	}
	e := &endpoint{Endpoint: record, fingerprint: fingerprint, owner: p, partitions: readPartitions(record.Partitions)}
	p.endpoints[record.GUID.Entity] = e
	t.link(e)
	return nil
}

// Remove takes out an endpoint, or a participant with its endpoints, if present.
func (t *Tree) Remove(guid rtps.GUID) {
	p := t.participants[guid.Prefix]
	switch {
	case p == nil:
	case guid.IsParticipant():
		t.leave(p)
		delete(t.participants, guid.Prefix)
	case p.endpoints[guid.Entity] != nil:
		t.unlink(p.endpoints[guid.Entity])
		delete(p.endpoints, guid.Entity)
	}
}

// Apply makes every change that it can, and returns the errors of the others.
func (t *Tree) Apply(d Delta) error {
	var errs []error
	for _, p := range d.Participants {
		errs = append(errs, t.PutParticipant(p))
	}
	for _, e := range d.Endpoints {
		errs = append(errs, t.PutEndpoint(e))
	}
	for _, guid := range d.Removed {
		t.Remove(guid)
	}
	return errors.Join(errs...)
}

func (t *Tree) join(p *participant) {
	t.digest += p.fingerprint
	addTo(t.byAgent, p.Agent, p)
	for v := range t.views.of(p) {
		v.addMember(p)
	}
	t.views.markWide(p, p.Prefix.GUID())
	for _, e := range p.endpoints {
		t.link(e)
	}
}

func (t *Tree) leave(p *participant) {
	for _, e := range p.endpoints {
		t.unlink(e)
	}
	t.views.markWide(p, p.Prefix.GUID())
	for v := range t.views.of(p) {
		v.removeMember(p)
	}
	removeFrom(t.byAgent, p.Agent, p)
	t.digest -= p.fingerprint
}

func (t *Tree) link(e *endpoint) {
	t.endpoints++
	t.digest += e.fingerprint
	mount(&t.root, e, t.ScopeOf)
	e.held = t.isHeld(e)
	for v := range t.views.of(e.owner) {
		v.addOwn(e)
	}
	t.touch(e, 1)
}

func (t *Tree) unlink(e *endpoint) {
	t.touch(e, -1)
	for v := range t.views.of(e.owner) {
		v.removeOwn(e)
	}
	unmount(e)
	t.endpoints--
	t.digest -= e.fingerprint
}

// touch marks what may change in any view because of e, which is arriving (+1),
// leaving (-1) or staying (0).
func (t *Tree) touch(e *endpoint, direction int) {
	t.views.markWide(e.owner, e.GUID)
	if !t.relating && len(t.views.byAgent)+len(t.views.byParticipant) == 0 {
		return
	}
	for other := range e.candidates() {
		if !inScope(e, other) {
			continue
		}
		t.views.markFor(e.owner, other.GUID)
		t.views.markFor(other.owner, e.GUID)
		if t.relating && direction != 0 && e.topic.scope != ScopeRelated {
			t.views.relate(e.owner, other.owner, direction)
		}
	}
}
