package capture

import (
	"bytes"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	maxRecord     = 1 << 20
	maxReassembly = 16 << 20
	// maxRetained bounds the records kept, each counted with recordOverhead.
	maxRetained    = 512 << 20
	recordOverhead = 512
)

// arrival is when and how a datagram travelled.
type arrival struct {
	time time.Time
	from netip.Addr
	to   netip.AddrPort
}

// revision orders the samples about one entity, so that a late repeat does not undo a change.
type revision struct {
	sequence    rtps.SequenceNumber
	destination rtps.GUIDPrefix
	size        int
}

// precedes reports whether next is news. An agent numbers its samples separately
// for each application, so only numbers toward the same receiver compare.
func (r revision) precedes(next revision) bool {
	var everyone rtps.GUIDPrefix
	return next.sequence > r.sequence || next.destination != r.destination && next.destination != everyone && r.destination != everyone && next.sequence != r.sequence
}

// discovery follows SPDP and SEDP.
type discovery struct {
	parser       rtps.Parser
	reassembler  *rtps.Reassembler
	participants map[rtps.GUIDPrefix]*Participant
	endpoints    map[rtps.GUID]*Endpoint

	retained, malformed, refused int
}

func newDiscovery() *discovery {
	return &discovery{
		reassembler:  rtps.NewReassembler(maxRecord, maxReassembly),
		participants: map[rtps.GUIDPrefix]*Participant{},
		endpoints:    map[rtps.GUID]*Endpoint{},
	}
}

func (d *discovery) message(at arrival, datagram []byte, cut bool) {
	for d.parser.Reset(datagram); d.parser.Next(); {
		s := d.parser.Submessage()
		if s.Kind != rtps.KindData && s.Kind != rtps.KindDataFrag {
			continue
		}
		var apply func(arrival, *rtps.Submessage, rtps.Data) error
		if s.Writer == rtps.EntitySPDPWriter {
			apply = d.participantSample
		} else if s.Writer.Announces() != 0 {
			apply = d.endpointSample
		} else if e := d.endpoints[rtps.GUID{Prefix: s.Source.Prefix, Entity: s.Writer}]; e != nil && e.Topic == rosGraphTopic {
			apply = d.rosGraphSample
		} else {
			continue
		}
		sample, whole, err := d.reassembler.Add(s)
		if whole {
			err = apply(at, s, sample)
		}
		if errors.Is(err, rtps.ErrTooLarge) {
			d.refused++
		} else if err != nil && !cut {
			d.malformed++
		}
	}
	if d.parser.Err() != nil && !cut {
		d.malformed++
	}
}

// advance moves an entity to a sample's revision, and reports whether that was news that fits.
func (d *discovery) advance(latest *revision, s *rtps.Submessage, sample rtps.Data) (bool, error) {
	next := revision{sample.Sequence, s.Destination, max(latest.size, recordOverhead+len(sample.Payload))}
	if !latest.precedes(next) {
		return false, nil
	}
	if d.retained+next.size-latest.size > maxRetained {
		return false, rtps.ErrTooLarge
	}
	d.retained, *latest = d.retained+next.size-latest.size, next
	return true, nil
}

// participant returns the participant with a prefix, and adds it if it is new.
func (d *discovery) participant(at arrival, source rtps.Header, prefix rtps.GUIDPrefix) *Participant {
	p := d.participants[prefix]
	if p == nil {
		p = &Participant{Address: at.from, Lifetime: Lifetime{Seen: at.time}}
		p.Prefix, p.Vendor, p.Version = prefix, source.Vendor, source.Version
		d.participants[prefix] = p
	}
	return p
}

func (d *discovery) participantSample(at arrival, s *rtps.Submessage, sample rtps.Data) error {
	if sample.Disposed() {
		key, _ := sample.Key()
		if p := d.participants[key.Prefix]; p != nil {
			return d.leave(at, s, sample, &p.latest, &p.Lifetime)
		}
		return nil
	}
	if sample.KeyOnly || sample.Payload == nil {
		return nil
	}
	data, err := rtps.ParseParticipant(bytes.Clone(sample.Payload))
	if err != nil {
		return err
	}
	if d.retained >= maxRetained-maxRecord {
		return rtps.ErrTooLarge
	}
	p := d.participant(at, s.Source, data.Prefix)
	if news, err := d.advance(&p.latest, s, sample); !news {
		return err
	}
	if !data.HasDomain {
		data.Domain, data.HasDomain = inferDomain(&data, at.to)
	}
	if data.Vendor == rtps.VendorUnknown {
		data.Vendor = p.Vendor
	}
	p.ParticipantData, p.Announced, p.Left = data, true, time.Time{}
	return nil
}

// inferDomain goes by the well-known ports, the most telling first.
func inferDomain(p *rtps.ParticipantData, to netip.AddrPort) (uint32, bool) {
	var sentTo []rtps.Locator
	if to.Addr().IsMulticast() {
		sentTo = append(sentTo, rtps.UDPLocator(to))
	}
	for _, l := range slices.Concat(sentTo, p.MetatrafficMulticast, p.DefaultUnicast, p.MetatrafficUnicast) {
		if addr, udp := l.UDP(); udp {
			if domain, ok := rtps.DomainOfPort(addr.Port()); ok {
				return domain, true
			}
		}
	}
	return 0, false
}

func (d *discovery) leave(at arrival, s *rtps.Submessage, sample rtps.Data, latest *revision, life *Lifetime) error {
	news, err := d.advance(latest, s, sample)
	if news && life.Left.IsZero() {
		life.Left = at.time
	}
	return err
}

func (d *discovery) endpointSample(at arrival, s *rtps.Submessage, sample rtps.Data) error {
	if sample.Disposed() {
		key, _ := sample.Key()
		if e := d.endpoints[key]; e != nil {
			return d.leave(at, s, sample, &e.latest, &e.Lifetime)
		}
		return nil
	}
	if sample.KeyOnly || sample.Payload == nil {
		return nil
	}
	data, err := rtps.ParseEndpoint(bytes.Clone(sample.Payload), s.Writer.Announces())
	if err != nil {
		return err
	}
	known := d.endpoints[data.GUID]
	e := known
	if e == nil {
		e = &Endpoint{Lifetime: Lifetime{Seen: at.time}}
	}
	if news, err := d.advance(&e.latest, s, sample); !news {
		return err
	}
	e.EndpointData, e.Left = data, time.Time{}
	if known == nil {
		p := d.participant(at, s.Source, data.GUID.Prefix)
		d.endpoints[data.GUID], p.Endpoints = e, append(p.Endpoints, e)
	}
	return nil
}

// sorted completes the participants and returns them in order.
func (d *discovery) sorted() []*Participant {
	all := slices.SortedFunc(maps.Values(d.participants), func(a, b *Participant) int { return bytes.Compare(a.Prefix[:], b.Prefix[:]) })
	for _, p := range all {
		slices.SortFunc(p.Endpoints, func(a, b *Endpoint) int { return a.GUID.Compare(b.GUID) })
		for _, e := range p.Endpoints {
			if e.Left.IsZero() {
				e.Left = p.Left
			}
		}
		p.Nodes = append(p.Nodes, diagnose.ROSNodes(p.UserData, func(yield func(rtps.Role, string) bool) {
			for _, e := range p.Endpoints {
				if !yield(e.Role, e.Topic) {
					return
				}
			}
		})...)
		slices.Sort(p.Nodes)
		p.Nodes = slices.Compact(p.Nodes)
	}
	return all
}
