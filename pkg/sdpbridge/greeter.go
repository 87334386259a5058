package sdpbridge

import (
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/cyclone"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// greeter speaks to the peers as the Engine's own participant, so that they send it their endpoints.
type greeter struct {
	header  rtps.Header
	locator func(netip.Addr) netip.AddrPort
	lease   time.Duration
	// visiting says that the peers have another Engine, and that this one speaks to them only for a while.
	visiting bool
	// subscribing says that the participant may come to have a reader.
	subscribing bool
	loopback    bool
	out         *outbox
	numbers     *numbering
}

func newGreeter(c Config, out *outbox, numbers *numbering) *greeter {
	header := rtps.Header{Version: rtps.ProtocolVersion{Major: 2, Minor: 3}, Vendor: rtps.VendorUnknown, Prefix: c.Prefix}
	return &greeter{header: header, locator: c.Locator, lease: c.Lease, visiting: c.Audience != nil, subscribing: c.Latched != nil, loopback: c.Loopback, out: out, numbers: numbers}
}

// greeted is a peer as the greeter knows it.
type greeted struct {
	greeting      []byte
	moves         rtps.SequenceNumber // each changes the greeting
	repeat        repeater            // of the greeting, until the peer answers
	echoed        repeater            // of the first one, which counts too
	refresh       time.Time
	livelinessDue bool // it waits for a heartbeat from our liveliness writer
}

const (
	firstGreetingWait = 8 * time.Millisecond
	// greetingAttempts bounds what one announcement, which may be forged, can draw.
	greetingAttempts = 7
	// Fast DDS drops what arrives until a moment after its first announcement. It may make an endpoint a millisecond
	// later, and sends one that is older than our greeting only 100 ms after it is asked. So on loopback the first
	// greeting is echoed often enough to fall between the two.
	echoes, echoWait = 12, 250 * time.Microsecond
)

// greeting returns our announcement for a participant at an address, in its domain and tag.
func (g *greeter) greeting(to netip.Addr, d *rtps.ParticipantData) ([]byte, error) {
	here := []rtps.Locator{rtps.UDPLocator(g.locator(to))}
	own := rtps.ParticipantData{
		Prefix: g.header.Prefix, Version: g.header.Version, Vendor: g.header.Vendor, Name: "ttir-agent",
		Domain: d.Domain, HasDomain: true, DomainTag: d.DomainTag, Lease: g.lease,
		Builtin: rtps.ParticipantAnnouncer | rtps.ParticipantDetector |
			rtps.PublicationsDetector | rtps.SubscriptionsDetector | rtps.ParticipantMessageReader,
		MetatrafficUnicast: here, DefaultUnicast: here,
	}
	if g.subscribing {
		own.Builtin |= rtps.SubscriptionsAnnouncer
	}
	if g.visiting && d.Vendor == rtps.VendorCyclone && !cyclone.Is11(d.Vendor, d.Version) {
		own.MetatrafficUnicast = append(here, g.decoy(here[0]))
	}
	return own.AppendBinary(nil)
}

// decoy returns a multicast address that is never used.
//
// Before release 11, Cyclone DDS goes on announcing itself to a participant's address
// until it exits, unless that participant has a group. It reads one only from the unicast
// list when it may not multicast data. No other reader shares this one, so it prefers unicast.
func (g *greeter) decoy(here rtps.Locator) rtps.Locator {
	p := g.header.Prefix
	return rtps.UDPLocator(netip.AddrPortFrom(netip.AddrFrom4([4]byte{239, 192 | p[9]&3, p[10], p[11]}), uint16(here.Port)))
}

// move greets a peer anew at another address, where our own may be another one too.
func (g *greeter) move(now time.Time, to *greeted, address netip.Addr) {
	own, _ := rtps.ParseParticipant(to.greeting) // ours, with the peer's domain and tag
	to.greeting, _ = g.greeting(address, &own)   // no larger than before
	to.refresh, to.repeat = now, repeater{}
	to.moves++
}

// mayBeForgotten reports whether a pause of our own process has kept back the refresh for most of our lease.
func (g *greeter) mayBeForgotten(now time.Time, m *member, by *greeted) bool {
	return m.answered && !by.refresh.IsZero() && now.Sub(by.refresh) > g.lease/2
}

// echo reports whether to repeat the first greeting now, and returns when the next echo is due.
func (g *greeter) echo(now time.Time, m *member, to *greeted) (due bool, next time.Time) {
	if !g.loopback || m.header.Vendor != rtps.VendorFastDDS || m.answered || to.repeat.sent != 1 || to.echoed.sent == echoes {
		return false, time.Time{}
	}
	if due = !now.Before(to.echoed.at); due {
		to.echoed = repeater{at: now.Add(echoWait), sent: to.echoed.sent + 1}
	}
	return due, to.echoed.at
}

// speak sends a member what our participant and its readers have to say, with a probe
// if one is due. It returns when to speak again.
func (g *greeter) speak(now time.Time, m *member, to *greeted, readers []*rtps.Reader, probe bool) (next time.Time) {
	g.out.Reset(g.header, m.header.Prefix)
	greet := !m.answered && to.repeat.sent < greetingAttempts && to.repeat.due(now, firstGreetingWait)
	echo, next := g.echo(now, m, to)
	announce := greet || echo || probe || m.answered && !now.Before(to.refresh)
	if announce {
		g.out.addAnnouncement(1+to.moves, to.greeting)
		to.refresh = g.numbers.beat(now, g.lease/3)
	}
	if to.livelinessDue {
		to.livelinessDue = false
		g.out.Heartbeat(rtps.EntityParticipantMessageReader, rtps.EntityParticipantMessageWriter, idleHeartbeat)
	}
	if m.answered {
		next = deadline.Earliest(next, to.refresh)
	} else if to.repeat.sent < greetingAttempts {
		next = deadline.Earliest(next, to.repeat.at)
	}
	for _, r := range readers {
		if (greet || probe) && !r.Heard() {
			r.Probe()
		}
		// Until the peer answers, its readers keep to the pace of the greetings.
		if m.answered {
			next = deadline.Earliest(next, r.Flush(now, &g.out.Builder))
		} else if greet || probe {
			r.Flush(now, &g.out.Builder)
		}
	}
	if probe && m.answered {
		g.addProbe(now, m.header.Vendor, readers[0])
	}
	g.out.sendTo(m.station, announce)
	return next
}

// addProbe draws a heartbeat from a peer that may only be idle.
func (g *greeter) addProbe(now time.Time, vendor rtps.VendorID, r *rtps.Reader) {
	if vendor == rtps.VendorFastDDS {
		// With nothing to send it answers only a greeting, and then skips the reader's equal count.
		g.out.AckNack(rtps.EntityPublicationsReader, rtps.EntityPublicationsWriter, rtps.AckNack{Count: r.Count() + 1})
	}
	r.Probe()
	r.Flush(now, &g.out.Builder)
}

// sayGoodbye tells a station that our participant, or a predecessor's, has left.
func (g *greeter) sayGoodbye(now time.Time, to *station, prefix rtps.GUIDPrefix) {
	header := g.header
	header.Prefix = prefix
	g.out.sendDisposal(to, header, g.numbers.announcement(now))
}
