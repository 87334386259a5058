package client

import (
	"errors"
	"fmt"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Participant is a registered participant. It runs two loops: the Endpoint Publish
// Thread (EPT) sends its writers, and the Endpoint Subscribe Thread (EST) its readers.
// Changes that come faster than they are sent merge.
type Participant struct {
	client   *Client
	prefix   rtps.GUIDPrefix
	done     chan struct{}
	ept, est loop

	// Guarded by the client's mu.
	roles  map[rtps.EntityID]rtps.Role
	closed bool
}

// loop sends the endpoints of one role.
type loop struct {
	wake chan struct{}
	// work holds the changed endpoints, and nil for a removed one. The client's mu guards it.
	work map[rtps.EntityID]*topictree.Endpoint
	// awaited says that the next update waits for that work.
	awaited bool
}

// Register adds a participant. For one that is already registered, or inherited, it
// replaces the record and keeps the endpoints. The record's Agent is set to Config.Name.
func (c *Client) Register(record topictree.Participant) (*Participant, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.register(record)
}

// RegisterWith is Register, Publish and Subscribe in one step, so that the repository needs only one commit
// for them. If the participant is returned with an error, that names the endpoints which were left out.
func (c *Client) RegisterWith(record topictree.Participant, writers, readers []topictree.Endpoint) (*Participant, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	p, err := c.register(record)
	if err != nil {
		return nil, err
	}
	err = errors.Join(p.set(rtps.RoleWriter, writers), p.set(rtps.RoleReader, readers))
	for _, l := range []*loop{&p.ept, &p.est} {
		if l.work != nil && !l.awaited {
			l.awaited = true
			c.awaited++
		}
	}
	return p, err
}

func (c *Client) register(record topictree.Participant) (*Participant, error) {
	if c.closed() {
		return nil, ErrClosed
	}
	if err := c.agent.PutParticipant(record); err != nil {
		return nil, err
	}
	dp.Signal(c.wakeSender)
	if p := c.participants[record.Prefix]; p != nil {
		return p, nil
	}
	p := &Participant{
		client: c, prefix: record.Prefix, done: make(chan struct{}),
		ept:   loop{wake: make(chan struct{}, 1)},
		est:   loop{wake: make(chan struct{}, 1)},
		roles: map[rtps.EntityID]rtps.Role{},
	}
	for e := range c.agent.Own().EndpointsOf(p.prefix) {
		p.roles[e.GUID.Entity] = e.Role
	}
	c.participants[p.prefix] = p
	c.running.Go(func() { p.run(&p.ept) })
	c.running.Go(func() { p.run(&p.est) })
	return p, nil
}

// Publish replaces the participant's writers. Only the difference is sent. A record
// that breaks a limit is left out and named in the error; the rest take effect.
func (p *Participant) Publish(writers ...topictree.Endpoint) error {
	return p.replace(rtps.RoleWriter, writers)
}

// Subscribe replaces the participant's readers, as Publish does its writers.
func (p *Participant) Subscribe(readers ...topictree.Endpoint) error {
	return p.replace(rtps.RoleReader, readers)
}

// Put adds or replaces one writer or reader.
func (p *Participant) Put(e topictree.Endpoint) error {
	p.client.mu.Lock()
	defer p.client.mu.Unlock()
	if p.closed || p.client.closed() {
		return ErrClosed
	}
	return p.put(e)
}

// Remove withdraws one writer or reader, if present.
func (p *Participant) Remove(entity rtps.EntityID) {
	p.client.mu.Lock()
	defer p.client.mu.Unlock()
	p.remove(entity)
}

// Close withdraws the participant with its endpoints, and ends its loops.
func (p *Participant) Close() {
	c := p.client
	c.mu.Lock()
	defer c.mu.Unlock()
	if p.closed {
		return
	}
	p.closed, p.roles = true, nil
	p.take(&p.ept)
	p.take(&p.est)
	close(p.done)
	delete(c.participants, p.prefix)
	c.agent.Remove(p.prefix.GUID())
	dp.Signal(c.wakeSender)
}

func (p *Participant) replace(role rtps.Role, endpoints []topictree.Endpoint) error {
	p.client.mu.Lock()
	defer p.client.mu.Unlock()
	if p.closed || p.client.closed() {
		return ErrClosed
	}
	return p.set(role, endpoints)
}

func (p *Participant) set(role rtps.Role, endpoints []topictree.Endpoint) error {
	listed := map[rtps.EntityID]bool{}
	for _, e := range endpoints {
		listed[e.GUID.Entity] = true
	}
	for entity, has := range p.roles {
		if has == role && !listed[entity] {
			p.remove(entity)
		}
	}
	var errs []error
	for _, e := range endpoints {
		if e.Role != role {
			errs = append(errs, fmt.Errorf("%s is not a %s", e.GUID, role))
			continue
		}
		errs = append(errs, p.put(e))
	}
	return errors.Join(errs...)
}

func (p *Participant) put(e topictree.Endpoint) error {
	if err := e.Validate(); err != nil {
		return err
	}
	role, known := p.roles[e.GUID.Entity]
	switch {
	case e.GUID.Prefix != p.prefix:
		return fmt.Errorf("%s does not belong to participant %s", e.GUID, p.prefix)
	case known && role != e.Role:
		return fmt.Errorf("%s is already a %s", e.GUID, role)
	case !known && len(p.roles) >= topictree.MaxEndpoints:
		return fmt.Errorf("%s: its participant is at the limit of %d endpoints", e.GUID, topictree.MaxEndpoints)
	}
	p.roles[e.GUID.Entity] = e.Role
	p.queue(e.Role, e.GUID.Entity, &e)
	return nil
}

func (p *Participant) remove(entity rtps.EntityID) {
	if role, known := p.roles[entity]; known {
		delete(p.roles, entity)
		p.queue(role, entity, nil)
	}
}

func (p *Participant) queue(role rtps.Role, entity rtps.EntityID, e *topictree.Endpoint) {
	l := &p.ept
	if role == rtps.RoleReader {
		l = &p.est
	}
	if l.work == nil {
		l.work = map[rtps.EntityID]*topictree.Endpoint{}
		p.client.busy++
	}
	l.work[entity] = e
	dp.Signal(l.wake)
}

func (p *Participant) take(l *loop) map[rtps.EntityID]*topictree.Endpoint {
	work := l.work
	if work != nil {
		l.work = nil
		p.client.busy--
	}
	if l.awaited {
		l.awaited = false
		p.client.awaited--
	}
	return work
}

func (p *Participant) run(l *loop) {
	c := p.client
	for {
		select {
		case <-c.done:
			return
		case <-p.done:
			return
		case <-l.wake:
		}
		c.mu.Lock()
		// The other loop's removals go first too, so that the limit on endpoints and
		// the reuse of an entity id do not depend on which loop runs first.
		p.applyRemovals(&p.ept)
		p.applyRemovals(&p.est)
		for _, e := range p.take(l) {
			// put has made every check that this does.
			_ = c.agent.PutEndpoint(*e)
		}
		c.mu.Unlock()
		dp.Signal(c.wakeSender)
	}
}

func (p *Participant) applyRemovals(l *loop) {
	for entity, e := range l.work {
		if e == nil {
			p.client.agent.Remove(rtps.GUID{Prefix: p.prefix, Entity: entity})
			delete(l.work, entity)
		}
	}
}
