package mesh

import (
	"bytes"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// repeatDelay is when a liveliness message follows a change, in case that was lost.
const repeatDelay = 250 * time.Millisecond

// advert is the agent's interest as its peers are told it.
type advert struct {
	version  uint32 // of the bootstrap message
	interest []byte // as last computed
	stale    bool   // the interest may have changed since
}

// announcer sends the agent's own announcements. Where a method takes own, that is
// the flags of the agent's state.
type announcer struct {
	config  Config
	out     *outbox
	replies *replies

	advert
	payload  []byte // of the bootstrap message
	directed []byte // the same, for one address
	sequence rtps.SequenceNumber
	inline   []byte // the interest, if the bootstrap message carries it

	reconfigure bool // sessions need a configuration even if it has not
	refreshAt   time.Time

	bootstrapAt, aliveAt time.Time
	urgent               int  // announcements to send even when quiet
	filterDue            bool // the next one carries the filter
	askDue               bool // and asks for the peers' bootstrap messages
	// acquaintedAt is when the peers' own periodic messages will have come, or zero once they were asked for.
	acquaintedAt time.Time

	seedAt   time.Time
	seedWait time.Duration
}

// newAnnouncer fails if the agent's participant cannot be encoded.
func newAnnouncer(now time.Time, c Config, out *outbox, rs *replies) (*announcer, error) {
	a := &announcer{config: c, out: out, replies: rs, advert: advert{version: uint32(c.Random.Uint64()), stale: true}}
	// Counting from the clock keeps the numbers above those of an earlier run.
	a.sequence = rtps.SequenceNumber(max(now.UnixMilli(), 0))
	a.acquaintedAt = now.Add(c.BootstrapPeriod)
	return a, a.encodeBootstrap()
}

func (a *announcer) acquainted(now time.Time) bool { return !now.Before(a.acquaintedAt) }

// askForPeers makes the agents that started earlier say who they are, unless it knows. It reports whether it did.
// That costs a message from each, so it waits until the agent needs them.
func (a *announcer) askForPeers(now time.Time) bool {
	if a.acquainted(now) {
		return false
	}
	a.askDue, a.acquaintedAt = true, time.Time{}
	a.hurry(now)
	return true
}

// noteSwitch announces that the agent has lost the repository, or has it again.
func (a *announcer) noteSwitch(now time.Time) {
	a.stale, a.refreshAt, a.reconfigure = true, now, true
	a.hurry(now)
}

// hurry announces a change of state at once, and once more.
func (a *announcer) hurry(now time.Time) { a.aliveAt, a.urgent = now, 2 }

func (a *announcer) encodeBootstrap() (err error) {
	a.sequence++
	a.version++
	participant := a.config.Participant
	a.payload, err = a.encodeAs(participant)
	if err == nil {
		participant.Builtin |= rtps.PublicationsAnnouncer
		a.directed, err = a.encodeAs(participant)
	}
	return err
}

func (a *announcer) encodeAs(participant rtps.ParticipantData) ([]byte, error) {
	w := rtps.NewParameterWriter(nil)
	participant.Encode(w)
	w.Raw(pidMesh, bootstrap{
		version: a.version, protocols: a.config.protocols(),
		period: a.config.LivelinessPeriod, lease: a.config.Lease, interest: a.inline,
	}.encode())
	return w.Finish()
}

// refresh announces a changed interest: in the bootstrap message if every peer
// needs it and it is small, and otherwise in each session's configuration. It
// does nothing while no one would use it. It reports whether the sessions
// need a new configuration.
func (a *announcer) refresh(now time.Time, own flags, current func() []byte, peers *roster, next *alarm) (reconfigure bool) {
	needed := !own.has(flagRepository) || a.inline != nil || peers.anyActive()
	if !a.stale || !needed || !next.reached(now, a.refreshAt) {
		return false
	}
	interest := current()
	changed := !bytes.Equal(interest, a.interest)
	var inline []byte
	if !own.has(flagRepository) && len(interest) <= maxBootstrapBytes {
		inline = interest
	}
	a.interest = interest
	if !bytes.Equal(inline, a.inline) {
		a.inline = inline
		if len(peers.all) > 0 { // Later ones ask for it.
			a.filterDue = true
			a.hurry(now)
		}
		_ = a.encodeBootstrap() // Only the participant can be too large, and New encoded that.
	}
	reconfigure = a.reconfigure || changed && inline == nil
	if changed {
		a.refreshAt = now.Add(a.config.ConfigurationPeriod)
	}
	a.stale, a.reconfigure = false, false
	return reconfigure
}

// announce sends the periodic message: a bootstrap, or between them a liveliness
// message if anyone depends on hearing from this agent soon.
func (a *announcer) announce(now time.Time, own flags, peers *roster, send Send, next *alarm) {
	a.announceToSeeds(now, own, peers, send, next)
	watched := own.has(flagGateway) || !own.has(flagRepository) || peers.anyActive()
	whole := next.reached(now, a.bootstrapAt)
	alive := (watched || a.urgent > 0) && next.reached(now, a.aliveAt)
	if !whole && !alive {
		return
	}
	form := formAlive
	if whole {
		form = formBootstrap
	} else if a.filterDue {
		form = formFilter
	}
	if a.config.Multicast.IsValid() {
		a.sendAnnouncement(a.config.Multicast, form, own|flagMulticast|bit(a.askDue, flagAsk), send)
	}
	for _, p := range peers.all {
		if (p.deaf || now.Before(p.unicastUntil)) && (p.session != nil || a.replies.allow(now, p.Address)) {
			a.sendAnnouncement(p.Address, form, own|bit(p.deaf, flagDeaf), send)
		}
	}
	a.askDue, a.filterDue, a.aliveAt = false, false, now.Add(a.config.LivelinessPeriod)
	a.urgent = max(a.urgent-1, 0)
	if a.urgent > 0 {
		a.aliveAt = now.Add(min(repeatDelay, a.config.LivelinessPeriod))
	}
	if whole {
		a.bootstrapAt = now.Add(a.config.BootstrapPeriod)
	}
	next.add(a.bootstrapAt)
	if watched || a.urgent > 0 {
		next.add(a.aliveAt)
	}
}

// announceToSeeds calls on each seed at which no agent is known, with back-off.
func (a *announcer) announceToSeeds(now time.Time, own flags, peers *roster, send Send, next *alarm) {
	due := !now.Before(a.seedAt)
	for _, seed := range a.config.Seeds {
		if peers.anyAt(seed) {
			continue
		}
		if !due {
			break
		}
		a.sendAnnouncement(seed, formBootstrap, own|flagAsk|flagDeaf, send)
	}
	if due {
		a.seedWait = min(max(2*a.seedWait, repeatDelay), 2*a.config.LivelinessPeriod)
		a.seedAt = now.Add(a.seedWait)
	}
	if len(a.config.Seeds) > 0 {
		next.add(a.seedAt)
	}
}

// form is how much an announcement says.
type form uint8

const (
	formAlive form = iota
	formFilter
	formBootstrap
)

// answer returns the form of the answer to a signal.
func answer(to signal) form {
	return bit(to.kind != signalHello && to.flags.has(flagAsk), formBootstrap)
}

func (a *announcer) sendAnnouncement(to netip.AddrPort, f form, flags flags, send Send) {
	sig := signal{kind: signalAlive, flags: flags, version: a.version}
	a.out.begin(rtps.GUIDPrefix{})
	switch f {
	case formBootstrap:
		a.appendBootstrap(&a.out.Builder, to.Addr().IsMulticast())
	case formFilter:
		sig.kind, sig.interest = signalFilter, a.inline
	}
	a.out.Raw(sig.encode())
	a.out.transmit(to, send)
}

// appendBootstrap adds the bootstrap message, for the group or for one address.
//
// A Discovery Server's client is in no group, but may have any well-known port. A build of Fast DDS 3 with assertions aborts
// when it forgets a participant with no SEDP endpoint. So one is declared there, with a heartbeat that spares others asking after it.
func (a *announcer) appendBootstrap(b *rtps.Builder, multicast bool) {
	if multicast {
		b.Data(rtps.EntityUnknown, rtps.EntitySPDPWriter, rtps.Data{Sequence: a.sequence, Payload: a.payload})
		return
	}
	b.Data(rtps.EntityUnknown, rtps.EntitySPDPWriter, rtps.Data{Sequence: a.sequence, Payload: a.directed})
	b.Heartbeat(rtps.EntityPublicationsReader, rtps.EntityPublicationsWriter, rtps.Heartbeat{First: 1, Count: 1, Final: true})
}

// datagram returns the bootstrap message alone, for one address.
func (a *announcer) datagram() []byte {
	var b rtps.Builder
	b.Reset(a.out.header, rtps.GUIDPrefix{})
	a.appendBootstrap(&b, false)
	return slices.Collect(b.Datagrams())[0]
}

// sendReplies sends the replies that are waiting.
func (a *announcer) sendReplies(own flags, send Send) {
	for _, r := range a.replies.take() {
		if r.hello == nil {
			a.sendAnnouncement(r.to, r.form, own|r.flags, send)
			continue
		}
		a.out.begin(rtps.GUIDPrefix{})
		a.out.Raw(r.hello.encode())
		a.out.transmit(r.to, send)
	}
}

// sayGoodbye tells one session, or with a zero name whoever is at the address, that the agent stops.
func (a *announcer) sayGoodbye(to netip.AddrPort, name rtps.GUIDPrefix, send Send) {
	a.out.begin(name)
	if name == (rtps.GUIDPrefix{}) { // Stock applications may listen there.
		a.out.Data(rtps.EntityUnknown, rtps.EntitySPDPWriter, rtps.Disposal(a.sequence+1, a.out.header.Prefix.GUID()))
	}
	a.out.Raw(signal{kind: signalGoodbye, version: a.version}.encode())
	a.out.transmit(to, send)
}
