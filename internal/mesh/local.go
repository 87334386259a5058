package mesh

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// sampleOverhead is more than any sample adds to its payload.
const sampleOverhead = 64

// localRecord is a record of one of the agent's own applications.
type localRecord struct {
	Record
	secure   bool
	endpoint rtps.EndpointData
	sample   []byte // shared by every session; nil until one needs it
}

// locals is the agent's own records.
type locals struct {
	records map[rtps.GUID]*localRecord
	sorted  []*localRecord // nil after a change
	keys    keySet
	// observers and secure count the participants that widen the interest.
	observers, secure int
}

func newLocals(key Key, rate float64) locals {
	return locals{records: map[rtps.GUID]*localRecord{}, keys: keySet{kind: key, rate: rate, counts: map[string]int{}}}
}

func (l *locals) all() []*localRecord {
	if l.sorted == nil {
		l.sorted = slices.SortedFunc(maps.Values(l.records), func(a, b *localRecord) int { return a.GUID.Compare(b.GUID) })
	}
	return l.sorted
}

// count adds (by 1) or removes (by -1) r's share of the interest, and reports whether that changed.
func (l *locals) count(r *localRecord, by int) bool {
	switch {
	case r.Role != 0 && by > 0:
		return l.keys.add(&r.endpoint)
	case r.Role != 0:
		return l.keys.remove(&r.endpoint)
	}
	if r.Observer {
		l.observers += by
	}
	if r.secure {
		l.secure += by
	}
	return r.Observer || r.secure
}

func (l *locals) interest() []byte { return l.keys.encode(l.observers > 0, l.secure > 0) }

// parse reads a record's payload, and takes its GUID from there.
func parse(r Record) (*localRecord, error) {
	parsed := &localRecord{Record: r}
	switch r.Role {
	case 0:
		p, err := rtps.ParseParticipant(r.Payload)
		parsed.GUID, parsed.secure = p.Prefix.GUID(), p.Secure
		return parsed, err
	case rtps.RoleWriter, rtps.RoleReader:
		e, err := rtps.ParseEndpoint(r.Payload, r.Role)
		if err == nil && e.GUID.IsParticipant() {
			err = fmt.Errorf("%w: an endpoint has a participant's GUID", errMalformed)
		}
		parsed.GUID = e.GUID
		parsed.endpoint = rtps.EndpointData{Role: e.Role, Topic: e.Topic, Type: e.Type, TypeInformation: e.TypeInformation, TypeObject: e.TypeObject}
		return parsed, err
	}
	return nil, fmt.Errorf("%w: %v", errMalformed, r.Role)
}

// Publish adds or replaces a record of a local application; a participant must
// come before its endpoints. The payload is kept, and must not change.
func (m *Mesh) Publish(record Record) error {
	if len(record.Payload) > maxRecordSize {
		return fmt.Errorf("record %v of %d bytes is %w: the limit between agents is %d", record.GUID, len(record.Payload), rtps.ErrTooLarge, maxRecordSize)
	}
	r, err := parse(record)
	switch {
	case err != nil:
		return fmt.Errorf("record %v: %w", record.GUID, err)
	case r.GUID != record.GUID:
		return fmt.Errorf("record %v has the payload of %v", record.GUID, r.GUID)
	case r.Role != 0 && m.local.records[r.GUID.Prefix.GUID()] == nil:
		return fmt.Errorf("endpoint %v came before its participant", r.GUID)
	}
	old := m.local.records[r.GUID]
	if old != nil && old.equal(&r.Record) {
		return nil
	}
	m.local.records[r.GUID], m.local.sorted = r, nil
	changed := m.local.count(r, 1)
	if old != nil {
		changed = m.local.count(old, -1) || changed
	}
	m.announcer.stale = m.announcer.stale || changed

	for _, p := range m.peers {
		if s := p.session; s != nil && s.holds(r.GUID) {
			m.write(s, r)
		} else if s != nil && s.configured != nil {
			m.offer(s, p.interest(), r)
		}
	}
	return nil
}

func (r *Record) equal(other *Record) bool {
	return r.Role == other.Role && r.Vendor == other.Vendor && r.Version == other.Version &&
		r.Observer == other.Observer && bytes.Equal(r.Payload, other.Payload)
}

// Withdraw removes a local record. A participant takes its endpoints along.
func (m *Mesh) Withdraw(guid rtps.GUID) {
	r := m.local.records[guid]
	if r == nil {
		return
	}
	if r.Role == 0 {
		for _, e := range m.local.all() {
			if e.Role != 0 && e.GUID.Prefix == guid.Prefix {
				m.Withdraw(e.GUID)
			}
		}
	}
	delete(m.local.records, guid)
	m.local.sorted = nil
	m.announcer.stale = m.local.count(r, -1) || m.announcer.stale
	for _, p := range m.peers {
		if p.session != nil && p.session.holds(guid) {
			p.session.writer.Dispose(guid)
		}
	}
}

// offerAll is selective SEDP: it sends the peer what its interest covers. Nothing
// is taken back when the interest shrinks, so a disposal always means a departure.
func (m *Mesh) offerAll(s *session, in *interest) {
	for _, r := range m.local.all() {
		m.offer(s, in, r)
	}
}

func (m *Mesh) offer(s *session, in *interest, r *localRecord) {
	if !in.covers(r) || s.holds(r.GUID) {
		return
	}
	if participant := r.GUID.Prefix.GUID(); r.Role != 0 && !s.holds(participant) {
		m.write(s, m.local.records[participant])
	}
	m.write(s, r)
}

func (m *Mesh) write(s *session, r *localRecord) {
	if r.sample == nil {
		r.sample = encodeRecord(&r.Record)
	}
	s.writer.Write(r.GUID, r.sample)
	m.stats.SentRecords++
}
