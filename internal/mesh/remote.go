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
	generation uint32 // of the session that last sent it; 0 if a predecessor did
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

// participant returns what p says of a participant, or a blank that the caller may add.
func (p *peer) participant(prefix rtps.GUIDPrefix) *remoteParticipant {
	if rp := p.participants[prefix]; rp != nil {
		return rp
	}
	return &remoteParticipant{records: map[rtps.EntityID]*remoteRecord{}}
}

func (m *Mesh) charge(p *peer, bytes int) {
	p.bytes += bytes
	m.remoteBytes += bytes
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
	rp := p.participant(guid.Prefix)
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

	p.participants[guid.Prefix], rp.records[guid.Entity] = rp, r
	m.charge(p, growth)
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
		m.claim(p, guid.Prefix)
	}
	return nil
}

// filtering reports whether the peer was asked to go by this agent's filter.
func (m *Mesh) filtering(p *peer) bool {
	in := m.announcer.interest
	return !p.session.unfiltered && len(in) > 0 && in[0]&wantEverything == 0
}

// claim makes p the owner of a participant.
func (m *Mesh) claim(p *peer, prefix rtps.GUIDPrefix) {
	m.owners[prefix] = p
	for _, r := range p.participants[prefix].ordered() {
		m.emit(Vouched, p, r)
	}
}

// claimOrphans gives a peer those of its participants that another owned until now.
func (m *Mesh) claimOrphans(p *peer) {
	if !p.contested {
		return
	}
	p.contested = false
	for _, prefix := range p.prefixes() {
		if owner := m.owners[prefix]; owner == nil && p.participants[prefix].announced() {
			m.claim(p, prefix)
		} else if owner != p {
			p.contested = true
		}
	}
}

// handOver replaces an absent peer with a later one of its name and host, which is
// that agent started again, and reports whether there was one. The successor gets
// the records as if from an earlier session of its own, to confirm or withdraw.
func (m *Mesh) handOver(now time.Time, old *peer) bool {
	if len(old.participants) == 0 || !old.absent(now) {
		return false
	}
	later := m.peers[slices.Index(m.peers, old)+1:]
	i := slices.IndexFunc(later, func(p *peer) bool { return p.Name == old.Name && old.isAt(p.Address) && p.session != nil })
	if i < 0 {
		return false
	}
	heir := later[i]
	for _, prefix := range old.prefixes() {
		if m.owners[prefix] != old {
			continue
		}
		m.owners[prefix] = heir
		told := heir.participant(prefix)
		heir.participants[prefix] = told
		for _, r := range told.ordered() {
			m.emit(Vouched, heir, r)
		}
		for entity, r := range old.participants[prefix].records {
			if told.records[entity] == nil {
				told.records[entity] = &remoteRecord{Record: r.Record}
				m.charge(heir, r.cost())
			}
		}
	}
	m.removePeer(old, Released) // Silently, as it owns nothing now.
	if heir.session.complete {
		m.dropUnconfirmed(heir)
	} else {
		heir.session.configurationDue = true // To ask for the marker.
	}
	return true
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
		m.charge(p, -r.cost())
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
