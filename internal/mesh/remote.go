package mesh

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

var errRefused = errors.New("record refused")

// remoteParticipant is what one peer says of one participant, by entity. Its
// endpoints may arrive first, and count only once its own record is there.
//
// Several peers may speak of one participant: an agent and its successor after
// a restart, or a forger. Only the owner's word becomes events.
type remoteParticipant struct {
	records map[rtps.EntityID]*remoteRecord
}

type remoteRecord struct {
	Record
	generation uint32 // of the session that last sent it
}

// recordOverhead is charged for each record, so that tiny ones are bounded too.
const recordOverhead = 256

func (r *remoteRecord) cost() int {
	if r == nil {
		return 0
	}
	return recordOverhead + len(r.Payload)
}

func (rp *remoteParticipant) announced() bool { return rp.records[rtps.EntityParticipant] != nil }

// ordered returns the participant's record, if it is there, and then its endpoints'.
func (rp *remoteParticipant) ordered() []*remoteRecord {
	all := slices.SortedFunc(maps.Values(rp.records), func(a, b *remoteRecord) int { return a.GUID.Compare(b.GUID) })
	if i := slices.IndexFunc(all, func(r *remoteRecord) bool { return r.Role == 0 }); i > 0 {
		all[0], all[i] = all[i], all[0]
	}
	return all
}

func (p *peer) prefixes() []rtps.GUIDPrefix {
	return slices.SortedFunc(maps.Keys(p.participants), func(a, b rtps.GUIDPrefix) int { return bytes.Compare(a[:], b[:]) })
}

func (m *Mesh) emit(kind EventKind, p *peer, r *remoteRecord) {
	m.events = append(m.events, Event{Kind: kind, Peer: p.Peer, Record: r.Record})
}

func (m *Mesh) receiveRecord(p *peer, record Record) error {
	parsed, err := parse(record)
	if err != nil {
		return err
	}
	guid := parsed.GUID
	r := &remoteRecord{Record: parsed.Record, generation: p.generation}
	rp := p.participants[guid.Prefix]
	if rp == nil {
		rp = &remoteParticipant{records: map[rtps.EntityID]*remoteRecord{}}
	}
	old := rp.records[guid.Entity]
	if old != nil {
		old.generation = p.generation
	}
	growth := r.cost() - old.cost()
	switch {
	case old != nil && old.equal(&r.Record):
		return nil
	case m.local.records[guid.Prefix.GUID()] != nil, p.bytes+growth > maxPeerBytes, m.remoteBytes+growth > maxRemoteBytes:
		return errRefused
	}

	if p.participants == nil {
		p.participants = map[rtps.GUIDPrefix]*remoteParticipant{}
	}
	r.Payload = bytes.Clone(r.Payload)
	p.participants[guid.Prefix], rp.records[guid.Entity] = rp, r
	p.bytes, m.remoteBytes = p.bytes+growth, m.remoteBytes+growth
	m.stats.ReceivedRecords++
	if old == nil && r.Role != 0 && m.filtering(p) && !m.local.keys.answers(&parsed.endpoint) {
		m.stats.FalsePositives++
	}

	switch owner := m.owners[guid.Prefix]; {
	case owner == p:
		m.emit(Vouched, p, r)
	case owner != nil:
		p.contested = true
	case rp.announced():
		m.transfer(guid.Prefix, nil, p)
	}
	return nil
}

// filtering reports whether the peer was asked to go by this agent's filter.
func (m *Mesh) filtering(p *peer) bool {
	in := m.announcer.interest
	return !p.session.unfiltered && len(in) > 0 && in[0]&wantEverything == 0
}

// transfer makes to the owner of a participant, and reports how its records
// differ from those of the last owner, which may be nil.
func (m *Mesh) transfer(prefix rtps.GUIDPrefix, from, to *peer) {
	m.owners[prefix] = to
	now := to.participants[prefix]
	for _, r := range now.ordered() {
		m.emit(Vouched, to, r)
	}
	if from == nil {
		return
	}
	for _, r := range from.participants[prefix].ordered() {
		if now.records[r.GUID.Entity] == nil {
			m.emit(Left, to, r)
		}
	}
	m.drop(from, prefix.GUID(), Released) // Silently, as from no longer owns it.
}

// takeOver gives a peer the participants that it shares with an absent peer of
// its name: it is that agent, started again.
func (m *Mesh) takeOver(now time.Time, p *peer) {
	if !p.contested || p.session == nil || !p.session.complete {
		return
	}
	p.contested = false
	for _, prefix := range p.prefixes() {
		switch owner := m.owners[prefix]; {
		case owner == p || !p.participants[prefix].announced():
		case owner == nil || owner.Name == p.Name && owner.absent(now):
			m.transfer(prefix, owner, p)
		default:
			p.contested = true
		}
	}
}

// drop forgets what a peer said of an endpoint, or of a participant and its endpoints.
func (m *Mesh) drop(p *peer, guid rtps.GUID, why EventKind) {
	rp := p.participants[guid.Prefix]
	if rp == nil {
		return
	}
	var gone []*remoteRecord
	if guid.IsParticipant() {
		gone = rp.ordered()
	} else if r := rp.records[guid.Entity]; r != nil {
		gone = append(gone, r)
	}
	owned := m.owners[guid.Prefix] == p
	for _, r := range slices.Backward(gone) {
		delete(rp.records, r.GUID.Entity)
		p.bytes, m.remoteBytes = p.bytes-r.cost(), m.remoteBytes-r.cost()
		if owned {
			m.emit(why, p, r)
		}
	}
	if len(rp.records) == 0 {
		delete(p.participants, guid.Prefix)
		if owned {
			delete(m.owners, guid.Prefix)
		}
	}
}

func (m *Mesh) dropAll(p *peer, why EventKind) {
	for _, prefix := range p.prefixes() {
		m.drop(p, prefix.GUID(), why)
	}
}

// dropUnconfirmed forgets what only an earlier session vouched for: it left in
// between, or nothing here matches it any more.
func (m *Mesh) dropUnconfirmed(p *peer) {
	for _, prefix := range p.prefixes() {
		for _, r := range p.participants[prefix].ordered() {
			if r.generation != p.generation {
				m.drop(p, r.GUID, Left)
			}
		}
	}
}
