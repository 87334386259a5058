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
	// observers and secure count the records that widen the interest.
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
	if r.Observer || r.WantsAll {
		l.observers += by
	}
	if r.secure {
		l.secure += by
	}
	switch {
	case r.Role != 0 && by > 0:
		return l.keys.add(&r.endpoint) || r.WantsAll
	case r.Role != 0:
		return l.keys.remove(&r.endpoint) || r.WantsAll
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

func (r *Record) equal(other *Record) bool {
	return r.Role == other.Role && r.Vendor == other.Vendor && r.Version == other.Version &&
		r.Observer == other.Observer && r.WantsAll == other.WantsAll && bytes.Equal(r.Payload, other.Payload)
}

// put adds or replaces a record, and returns it unless it is the same as before.
// changed says that the interest may be another now.
func (l *locals) put(record Record) (r *localRecord, changed bool, err error) {
	if len(record.Payload) > maxRecordSize {
		return nil, false, fmt.Errorf("record %v of %d bytes is %w: the limit between agents is %d", record.GUID, len(record.Payload), rtps.ErrTooLarge, maxRecordSize)
	}
	r, err = parse(record)
	switch {
	case err != nil:
		return nil, false, fmt.Errorf("record %v: %w", record.GUID, err)
	case r.GUID != record.GUID:
		return nil, false, fmt.Errorf("record %v has the payload of %v", record.GUID, r.GUID)
	case r.Role != 0 && l.records[r.GUID.Prefix.GUID()] == nil:
		return nil, false, fmt.Errorf("endpoint %v came before its participant", r.GUID)
	}
	old := l.records[r.GUID]
	if old != nil && old.equal(&r.Record) {
		return nil, false, nil
	}
	l.records[r.GUID], l.sorted = r, nil
	changed = l.count(r, 1)
	if old != nil {
		changed = l.count(old, -1) || changed
	}
	return r, changed, nil
}

// remove deletes a record, and returns all that went: a participant after its endpoints.
// changed says that the interest may be another now.
func (l *locals) remove(guid rtps.GUID) (gone []*localRecord, changed bool) {
	r := l.records[guid]
	if r == nil {
		return nil, false
	}
	if r.Role == 0 {
		for _, e := range l.all() {
			if e.Role != 0 && e.GUID.Prefix == guid.Prefix {
				gone = append(gone, e)
			}
		}
	}
	gone = append(gone, r)
	for _, r := range gone {
		delete(l.records, r.GUID)
		changed = l.count(r, -1) || changed
	}
	l.sorted = nil
	return gone, changed
}
