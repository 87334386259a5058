package topictree

import (
	"iter"
	"strings"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Topic sums up the endpoints of one name in one domain and tag.
type Topic struct {
	Name    string
	Domain  uint32
	Tag     string
	Writers int
	Readers int
}

// Counts returns the number of participants and of endpoints.
func (t *Tree) Counts() (participants, endpoints int) { return len(t.participants), t.endpoints }

// Digest returns the sum of all records' fingerprints. Trees with equal records have equal digests.
func (t *Tree) Digest() uint64 { return t.digest }

// Participant looks up a participant.
func (t *Tree) Participant(prefix rtps.GUIDPrefix) (Participant, bool) {
	if p := t.participants[prefix]; p != nil {
		return p.Participant, true
	}
	return Participant{}, false
}

// Endpoint looks up an endpoint.
func (t *Tree) Endpoint(guid rtps.GUID) (Endpoint, bool) {
	if e := t.endpoint(guid); e != nil {
		return e.record(), true
	}
	return Endpoint{}, false
}

func (t *Tree) endpoint(guid rtps.GUID) *endpoint {
	if p := t.participants[guid.Prefix]; p != nil {
		e, _ := p.find(guid.Entity)
		return e
	}
	return nil
}

// Fingerprint returns the fingerprint of a participant's or an endpoint's record.
func (t *Tree) Fingerprint(guid rtps.GUID) (uint64, bool) {
	if p := t.participants[guid.Prefix]; p != nil && guid.IsParticipant() {
		return p.fingerprint, true
	}
	if e := t.endpoint(guid); e != nil {
		return e.fingerprint, true
	}
	return 0, false
}

// EndpointCount returns the number of a participant's endpoints.
func (t *Tree) EndpointCount(prefix rtps.GUIDPrefix) int {
	if p := t.participants[prefix]; p != nil {
		return len(p.endpoints)
	}
	return 0
}

// Participants yields every participant. Like all sequences here it has no order,
// and the tree must not change while it runs.
func (t *Tree) Participants() iter.Seq[Participant] {
	return func(yield func(Participant) bool) {
		for _, p := range t.participants {
			if !yield(p.Participant) {
				return
			}
		}
	}
}

// ParticipantsOf yields the participants of an agent.
func (t *Tree) ParticipantsOf(agent string) iter.Seq[Participant] {
	return func(yield func(Participant) bool) {
		for p := range t.byAgent[agent] {
			if !yield(p.Participant) {
				return
			}
		}
	}
}

// EndpointsOf yields the endpoints of a participant.
func (t *Tree) EndpointsOf(prefix rtps.GUIDPrefix) iter.Seq[Endpoint] {
	return func(yield func(Endpoint) bool) {
		p := t.participants[prefix]
		if p == nil {
			return
		}
		// The place is found anew each time, so a caller that does remove endpoints misses none.
		for i := 0; i < len(p.endpoints); i++ {
			e := p.endpoints[i]
			if !yield(e.record()) {
				return
			}
			if i >= len(p.endpoints) || p.endpoints[i] != e {
				_, i = p.find(e.entity + 1)
				i--
			}
		}
	}
}

// EndpointsOn yields the endpoints of a topic name, in every domain and tag.
func (t *Tree) EndpointsOn(name string) iter.Seq[Endpoint] {
	return func(yield func(Endpoint) bool) {
		b := t.root.find(levels(make([]string, 0, usualDepth), name), false)
		if b == nil {
			return
		}
		for _, topic := range b.topics {
			for _, s := range topic.sides {
				for _, e := range s.all {
					if !yield(e.record()) {
						return
					}
				}
			}
		}
	}
}

// Topics yields the topics whose name starts with prefix. The tree may change between two of them.
// Only a topic that comes or goes meanwhile may then be missed, or yielded twice.
func (t *Tree) Topics(prefix string) iter.Seq[Topic] {
	return func(yield func(Topic) bool) {
		whole := levels(nil, prefix)
		whole, partial := whole[:len(whole)-1], whole[len(whole)-1]
		b := t.root.find(whole, false)
		if b == nil {
			return
		}
		visit := func(t *topic) bool {
			return yield(Topic{t.name, t.space.domain, t.space.tag, len(t.side(rtps.RoleWriter).all), len(t.side(rtps.RoleReader).all)})
		}
		for level, child := range b.children {
			if strings.HasPrefix(level, partial) && !child.walk(visit) {
				return
			}
		}
	}
}

// Counterparts yields the endpoints that an endpoint is introduced to, under the
// tree's policies and holds. It includes those of the same participant.
func (t *Tree) Counterparts(guid rtps.GUID) iter.Seq[Endpoint] {
	return func(yield func(Endpoint) bool) {
		if e := t.endpoint(guid); e != nil {
			scope := t.ScopeOf(e.topic.name)
			for other := range e.candidates() {
				if t.allowed(scope, e, other) && !yield(other.record()) {
					return
				}
			}
		}
	}
}

// allowed reports whether policies and holds let two candidates meet.
func (t *Tree) allowed(scope Scope, a, b *endpoint) bool {
	return !a.held && !b.held && t.inScope(scope, a.owner, b.owner)
}
