package capture

import (
	"bytes"
	"errors"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/identity"
	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	maxRecord     = 1 << 20
	maxReassembly = 16 << 20
	// maxRetained bounds the records kept, each counted with recordOverhead,
	// and with receiverOverhead for each receiver that it was relayed to.
	maxRetained      = 512 << 20
	recordOverhead   = 1024
	receiverOverhead = 256
)

// arrival is when and how a datagram travelled.
type arrival struct {
	time     time.Time
	from, to netip.AddrPort
	// relayed is set for a submessage that an agent sent in another's name.
	relayed bool
}

// discovery follows SPDP and SEDP.
type discovery struct {
	parser       rtps.Parser
	reassembler  *rtps.Reassembler
	participants map[rtps.GUIDPrefix]*Participant
	endpoints    map[rtps.GUID]*Endpoint

	agents   agentSockets
	coverage coverage
	contacts map[spokeTo]struct{}

	retained, malformed, refused int
	// glimpsed counts the messages of which only the start was read.
	glimpsed int
}

func newDiscovery() *discovery {
	return &discovery{
		reassembler:  rtps.NewReassembler(maxRecord, maxReassembly),
		participants: map[rtps.GUIDPrefix]*Participant{},
		endpoints:    map[rtps.GUID]*Endpoint{},
		agents:       agentSockets{},
		coverage:     newCoverage(),
		contacts:     map[spokeTo]struct{}{},
	}
}

func (d *discovery) message(at arrival, datagram []byte, cut bool) {
	for d.parser.Reset(datagram); d.parser.Next(); {
		s := d.parser.Submessage()
		at.relayed = d.agents.relayed(at.from, s)
		sedp := d.observe(at, s)
		if s.Kind != rtps.KindData && s.Kind != rtps.KindDataFrag {
			continue
		}
		var apply func(arrival, *rtps.Submessage, rtps.Data) error
		if s.Writer == rtps.EntitySPDPWriter {
			apply = d.participantSample
		} else if s.Writer.Announces() != 0 {
			apply = d.endpointSample
		} else if e := d.endpoints[rtps.GUID{Prefix: s.Source.Prefix, Entity: s.Writer}]; e != nil && e.Topic == rosgraph.Topic {
			apply = d.rosGraphSample
		} else {
			continue
		}
		sample, whole, err := d.reassembler.Add(s)
		if whole {
			err = apply(at, s, sample)
		}
		if whole && sedp != nil && err == nil {
			sedp.read(sample)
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

// observe notes who sent a submessage and to whom, and returns its SEDP writer if it is from one.
func (d *discovery) observe(at arrival, s *rtps.Submessage) *sedpWriter {
	if at.relayed || s.Writer == rtps.EntityUnknown || identity.IsAgent(s.Source.Prefix) {
		return nil
	}
	if sender, is := applicationEndpoint(s); is && d.endpoints[sender] == nil {
		track(d.coverage.active, sender)
	}
	if s.Writer != rtps.EntitySPDPWriter {
		d.contact(s.Source.Prefix, s.Destination)
		if to := s.Destination; to != (rtps.GUIDPrefix{}) && d.participants[to] == nil && !identity.IsAgent(to) {
			track(d.coverage.addressed, to)
		}
	}
	sedp := d.coverage.writerOf(s)
	if sedp != nil {
		sedp.note(s)
	}
	return sedp
}

// contact notes that two participants met, unless they are known to share a domain.
func (d *discovery) contact(from, to rtps.GUIDPrefix) {
	a, b := d.participants[from], d.participants[to]
	if to != (rtps.GUIDPrefix{}) && (a == nil || b == nil || !a.HasDomain || !b.HasDomain || a.Domain != b.Domain) {
		track(d.contacts, spokeTo{from, to})
	}
}

// strangers counts the participants and the endpoints that sent something, but have no record.
func (d *discovery) strangers() (participants, endpoints int) {
	for prefix := range d.coverage.senders {
		if d.participants[prefix] == nil {
			participants++
		}
	}
	for guid := range d.coverage.active {
		if d.endpoints[guid] == nil {
			endpoints++
		}
	}
	return participants, endpoints
}

// unheard counts the participants that were spoken to, but of which there is no other sign.
func (d *discovery) unheard() (participants int) {
	for prefix := range d.coverage.addressed {
		if d.participants[prefix] == nil && d.coverage.senders[prefix] == nil {
			participants++
		}
	}
	return participants
}

// wordOf describes a sample about one participant or its endpoints. A Discovery Server relays in its own name.
func wordOf(at arrival, s *rtps.Submessage, sample rtps.Data, about rtps.GUIDPrefix) word {
	return word{
		time: at.time, written: s.Timestamp, from: s.Source, to: at.to, sequence: sample.Sequence,
		relayed: at.relayed || s.Source.Prefix != about, gone: sample.Disposed(),
	}
}

// advance follows a sample of the given size if it fits, and reports whether its content is the entity's latest.
func (d *discovery) advance(t *trail, life *Lifetime, w word, size int) (bool, error) {
	growth := max(recordOverhead+size-t.size, 0)
	if d.retained+growth+receiverOverhead > maxRetained {
		return false, rtps.ErrTooLarge
	}
	receivers := len(t.shown)
	latest := t.follow(w, life)
	t.size += growth
	d.retained += growth + (len(t.shown)-receivers)*receiverOverhead
	return latest, nil
}

// participant returns the participant with a prefix, and adds it if it is new.
func (d *discovery) participant(at arrival, w word, prefix rtps.GUIDPrefix) *Participant {
	p := d.participants[prefix]
	if p == nil {
		p = &Participant{Lifetime: Lifetime{Seen: at.time, Relayed: w.relayed}}
		p.Prefix, p.Vendor, p.Version = prefix, w.from.Vendor, w.from.Version
		d.participants[prefix] = p
	}
	if !w.relayed && !p.Address.IsValid() {
		p.Address = at.from.Addr()
	}
	return p
}

func (d *discovery) participantSample(at arrival, s *rtps.Submessage, sample rtps.Data) error {
	if sample.Disposed() {
		key, _ := sample.Key()
		p := d.participants[key.Prefix]
		if p == nil {
			return nil
		}
		_, err := d.advance(&p.trail, &p.Lifetime, wordOf(at, s, sample, key.Prefix), 0)
		if !p.Left.IsZero() {
			p.lastGoodbye = p.Left
		}
		return err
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
	w := wordOf(at, s, sample, data.Prefix)
	p := d.participant(at, w, data.Prefix)
	if latest, err := d.advance(&p.trail, &p.Lifetime, w, len(sample.Payload)); !latest {
		return err
	}
	p.inferred, p.served = !data.HasDomain, usesDiscoveryServer(&data)
	if p.inferred {
		data.Domain, data.HasDomain = inferDomain(&data, at.to)
	}
	if data.Vendor == rtps.VendorUnknown {
		data.Vendor = p.Vendor
	}
	p.ParticipantData, p.Announced = data, true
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

func (d *discovery) endpointSample(at arrival, s *rtps.Submessage, sample rtps.Data) error {
	if sample.Disposed() {
		key, _ := sample.Key()
		if e := d.endpoints[key]; e != nil {
			_, err := d.advance(&e.trail, &e.Lifetime, wordOf(at, s, sample, key.Prefix), 0)
			return err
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
		e = &Endpoint{}
	}
	w := wordOf(at, s, sample, data.GUID.Prefix)
	if w.relayed {
		d.contact(data.GUID.Prefix, s.Destination)
	}
	if latest, err := d.advance(&e.trail, &e.Lifetime, w, len(sample.Payload)); !latest {
		return err
	}
	e.EndpointData, e.announced = data, at.time
	if known == nil {
		p := d.participant(at, w, data.GUID.Prefix)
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
			e.inherit(p)
		}
		p.Incomplete = !p.Relayed && !identity.IsAgent(p.Prefix) && d.coverage.lacksRecords(p)
		p.Nodes = append(p.Nodes, diagnose.ROSNodes(p.UserData, func(yield func(rtps.Role, string) bool) {
			for _, e := range p.Endpoints {
				if !yield(e.Role, e.Topic) {
					return
				}
			}
		})...)
		slices.Sort(p.Nodes)
		p.Nodes = slices.Compact(p.Nodes)
		p.Identity = appname.Announced(&p.ParticipantData).WithNodes(p.Nodes)
	}
	return all
}

// inherit ends an endpoint with its participant, or with an earlier process that had the same GUID.
func (e *Endpoint) inherit(p *Participant) {
	if e.Left.IsZero() && (!p.Left.IsZero() || p.lastGoodbye.After(e.announced)) {
		e.Left, e.Withdrawn = p.lastGoodbye, time.Time{}
	}
	if e.Relayed && e.Left.IsZero() && e.Withdrawn.IsZero() {
		e.Withdrawn = p.Withdrawn
	}
}
