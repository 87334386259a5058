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
	"slices"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Tree holds records and the views onto them.
type Tree struct {
	root         branch
	participants map[rtps.GUIDPrefix]*participant
	// order has the participants too, so that a view can go through them in steps.
	order     []*participant
	byAgent   map[string]map[*participant]struct{}
	endpoints int
	digest    uint64

	scopes    map[string]Scope
	relations relations
	holds     []Hold

	views viewIndex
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
		p = &participant{slot: len(t.order)}
		t.participants[record.Prefix], t.order = p, append(t.order, p)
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
	old, i := p.find(record.GUID.Entity)
	switch {
	case old == nil && len(p.endpoints) >= MaxEndpoints:
		return fmt.Errorf("%s: its participant is at the limit of %d endpoints", record.GUID, MaxEndpoints)
	case old == nil:
		p.endpoints = slices.Insert(p.endpoints, i, nil)
	case old.fingerprint == fingerprint:
		return nil
	default:
		t.unlink(old)
	}
	p.endpoints[i] = newEndpoint(record, fingerprint, p)
	t.link(p.endpoints[i], record.Topic)
	return nil
}

// Remove takes out an endpoint, or a participant with its endpoints, if present.
func (t *Tree) Remove(guid rtps.GUID) {
	p := t.participants[guid.Prefix]
	if p == nil {
		return
	}
	if guid.IsParticipant() {
		t.leave(p)
		delete(t.participants, guid.Prefix)
		delete(t.relations.counts, p)
		last := len(t.order) - 1
		t.order[last].slot = p.slot
		t.order[p.slot] = t.order[last]
		t.order = slices.Delete(t.order, last, last+1)
	} else if e, i := p.find(guid.Entity); e != nil {
		t.unlink(e)
		p.endpoints = slices.Delete(p.endpoints, i, i+1)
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
		v.countMember(p, 1)
	}
	t.views.markWide(p, p.Prefix.GUID())
	for _, e := range p.endpoints {
		t.link(e, e.topic.name)
	}
}

func (t *Tree) leave(p *participant) {
	for _, e := range p.endpoints {
		t.unlink(e)
	}
	t.views.markWide(p, p.Prefix.GUID())
	for v := range t.views.of(p) {
		v.countMember(p, -1)
	}
	removeFrom(t.byAgent, p.Agent, p)
	t.digest -= p.fingerprint
}

func (t *Tree) link(e *endpoint, topic string) {
	t.endpoints++
	t.digest += e.fingerprint
	mount(&t.root, e, topic)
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
	p := e.owner
	t.views.markWide(p, e.guid())
	if len(t.relations.counts)+len(t.views.byAgent)+len(t.views.byParticipant) == 0 {
		return
	}
	scope := t.ScopeOf(e.topic.name)
	for other := range e.candidates() {
		q := other.owner
		switch {
		case scope == ScopeRelated:
			t.markIfRelated(p, other)
			t.markIfRelated(q, e)
		case t.inScope(scope, p, q):
			t.views.markFor(p, other.guid())
			t.views.markFor(q, e.guid())
			t.relate(p, q, direction)
			t.relate(q, p, direction)
		}
	}
}
