package sdpbridge

import (
	"encoding/binary"
	"hash/crc32"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// An observer is shown participants that are not shown it, and they would drop its
// type lookup requests. Introducing it from here would clash with their own agent
// doing so later. So it visits them under an alias: a short-lived participant
// that has nothing but a request writer and a reply reader.
const (
	visitLease                 = 10 * time.Second
	requestWriter, replyReader = 1 << 12, 1 << 15
)

type observer struct {
	*member
	greeting []byte // the Engine's to it, which has its domain and tag
}

func (r *relay) observe(m *member, greeting []byte) {
	r.observers[m.header.Prefix] = observer{m, greeting}
}

// answerVisitors passes a submessage to the observers whose visit it answers.
func (r *relay) answerVisitors(now time.Time, s *rtps.Submessage) {
	if !isTypeLookup(s.Writer) || fromRequester(s) {
		return
	}
	for prefix, m := range r.observers {
		x := m.station.proxies[s.Source.Prefix]
		if x != nil && now.Before(x.visitEnd) && (s.Destination == rtps.GUIDPrefix{} || s.Destination == r.alias(prefix)) {
			r.out.Reset(s.Source, prefix)
			r.out.Timestamp(s.Timestamp)
			r.out.Raw(s.Raw)
			r.out.sendTo(m.station, false)
		}
	}
}

// fromRequester tells the two directions of the type lookup service apart.
func fromRequester(s *rtps.Submessage) bool {
	return (s.Writer == rtps.EntityTypeLookupRequestWriter) != isAcknowledgement(s)
}

func isAcknowledgement(s *rtps.Submessage) bool {
	return s.Kind == rtps.KindAckNack || s.Kind == rtps.KindNackFrag
}

func (r *relay) alias(observer rtps.GUIDPrefix) rtps.GUIDPrefix {
	alias := r.prefix
	binary.BigEndian.PutUint32(alias[8:], binary.BigEndian.Uint32(alias[8:])^crc32.ChecksumIEEE(observer[:]))
	return alias
}

// visit passes an observer's submessage on under its alias. A request starts a visit.
func (r *relay) visit(now time.Time, m *member, x *proxy, s *rtps.Submessage) {
	o, observes := r.observers[m.header.Prefix]
	if !observes || !fromRequester(s) {
		return
	}
	if s.Kind == rtps.KindData || s.Kind == rtps.KindDataFrag {
		x.visitEnd = now.Add(visitLease)
	}
	if !now.Before(x.visitEnd) {
		return
	}
	alias := m.header
	alias.Prefix = r.alias(m.header.Prefix)
	for _, to := range r.addressesOf(x) {
		r.out.Reset(alias, x.header.Prefix)
		if !isAcknowledgement(s) {
			r.addAlias(o, alias, to.Addr(), x.client)
		}
		r.out.Timestamp(s.Timestamp)
		r.out.Raw(s.Raw)
		r.relayed++
		r.out.send(to)
	}
}

// addAlias announces the alias. Its first heartbeat is empty, since a new reader
// skips whatever that one lists.
func (r *relay) addAlias(o observer, alias rtps.Header, to netip.Addr, client bool) {
	d, _ := rtps.ParseParticipant(o.greeting) // We encoded it.
	here := []rtps.Locator{rtps.UDPLocator(r.locator(to))}
	d.Prefix, d.Vendor, d.Version, d.Lease = alias.Prefix, alias.Vendor, alias.Version, visitLease
	d.Builtin, d.MetatrafficUnicast, d.DefaultUnicast = rtps.ParticipantAnnouncer|requestWriter|replyReader, here, here
	if client {
		fastdds.Visiting(&d)
	}
	payload, _ := d.AppendBinary(nil) // hardly larger than the greeting
	r.out.addAnnouncement(1, payload)
	r.out.Heartbeat(rtps.EntityTypeLookupRequestReader, rtps.EntityTypeLookupRequestWriter, idleHeartbeat)
}
