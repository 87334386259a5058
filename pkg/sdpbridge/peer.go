package sdpbridge

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// peer is an application's participant that the Engine runs SDP with.
type peer struct {
	agendaSlot
	member           // for the presenter and the relay
	source  source   // for the learner
	greeted          // for the greeter
	session *session // for the server, if the Engine is one

	data      []byte
	sequence  rtps.SequenceNumber // of data
	written   time.Time           // the timestamp of the latest announcement, or zero
	addresses []netip.AddrPort    // advertised for discovery

	lease lease
	// probing paces the probes that the caller or a trial asked for. It is nil if there are none.
	probing *repeater
	// syncBy is when a peer whose writers are silent counts as synced.
	syncBy time.Time
}

const (
	// recallLease is how long a peer from before a restart has to answer.
	recallLease = 4 * time.Second
	syncWait    = 4 * time.Second
)

func (e *Engine) receiveAnnouncement(now time.Time, from netip.AddrPort, s *rtps.Submessage) {
	sample, whole, err := e.reassembler.Add(s)
	if err != nil {
		e.journal.refuse(s.Source.Prefix.GUID(), err)
	}
	if !whole {
		return
	}
	p := e.peers[s.Source.Prefix]
	if sample.Disposed() {
		if key, ok := sample.Key(); p != nil && (!ok || key.Prefix == p.header.Prefix) {
			e.drop(now, p, Withdrawn)
		}
		return
	}
	reborn := p != nil && p.succeededBy(s, sample.Sequence)
	if reborn {
		e.drop(now, p, Withdrawn)
		p = nil
	}
	fresh := p == nil
	if fresh || sample.Sequence >= p.sequence && !bytes.Equal(sample.Payload, p.data) {
		if p = e.accept(now, from, s, bytes.Clone(sample.Payload)); p == nil {
			return
		}
	}
	if fresh {
		p.born = writtenAt(s)
	}
	if reborn {
		p.repeat.at = now.Add(rebirthWait)
	}
	if sample.Sequence >= p.sequence {
		p.sequence, p.written = sample.Sequence, deadline.Latest(p.written, writtenAt(s))
		e.follow(now, p, from.Addr(), false)
	}
	p.station.noteSource(from, s.Source)
	e.hear(now, p)
	if !p.answered && p.repeat.sent >= greetingAttempts {
		p.repeat.sent -= 2
		e.agenda.wake(p)
	}
}

// hear notes a sign of life.
func (e *Engine) hear(now time.Time, p *peer) {
	p.heard, p.recalled = now, false
	e.relay.passSignOfLife(now, &p.member)
	if p.probing != nil {
		p.probing = nil
		e.journal.note(Alive, p.header.Prefix)
	}
	if !p.source.synced && p.syncBy.IsZero() {
		p.syncBy = now.Add(syncWait)
		e.agenda.wake(p)
	}
}

// Probe draws a sign of life from a peer. An [Alive] event follows, unless the peer is gone.
func (e *Engine) Probe(prefix rtps.GUIDPrefix) {
	if p := e.peers[prefix]; p != nil {
		p.probing = new(repeater)
		e.agenda.wake(p)
	}
}

// accept takes in a new or changed announcement, and returns nil if it is refused.
func (e *Engine) accept(now time.Time, from netip.AddrPort, s *rtps.Submessage, payload []byte) *peer {
	sender := s.Source
	d, err := rtps.ParseParticipant(payload)
	if err != nil {
		e.journal.refuse(sender.Prefix.GUID(), err)
		return nil
	}
	d.Vendor, d.Version = sender.Vendor, sender.Version
	if d.Prefix != sender.Prefix || d.Prefix == e.config.Prefix || !e.config.Admit(&d) {
		return nil
	}
	p, err := e.enrol(now, from.Addr(), &d, payload)
	if err != nil {
		e.journal.refuse(d.Prefix.GUID(), err)
		return nil
	}
	p.station.noteSource(from, sender)
	at := p.station.address
	if e.config.Loopback {
		at = netip.AddrPortFrom(from.Addr(), at.Port())
	}
	e.journal.add(Event{
		Kind: ParticipantAnnounced, GUID: d.Prefix.GUID(), Data: payload, Participant: &d, Written: writtenAt(s),
		From: at, AnnouncingPort: p.station.spdp.Port(),
	})
	return p
}

// Recall resumes with a peer that a predecessor knew, without waiting for it to
// announce itself. No event reports it again. Events report its endpoints, and
// withdraw those of the given ones that it no longer has. If it does not answer
// within a few seconds, or within its lease if it is Running, it expires.
func (e *Engine) Recall(now time.Time, at netip.Addr, a Announcement, endpoints []rtps.EntityID) error {
	d, err := rtps.ParseParticipant(a.Data)
	if err != nil || e.peers[d.Prefix] != nil {
		return err
	}
	d.Vendor, d.Version = a.Header.Vendor, a.Header.Version
	if !e.config.Admit(&d) {
		return fmt.Errorf("participant %v is not admitted", d.Prefix)
	}
	p, err := e.enrol(now, at, &d, a.Data)
	if err != nil {
		return err
	}
	p.station.noteSource(netip.AddrPortFrom(at, 0), a.Header)
	if !p.secure && !a.Running { // A secure one need not answer us, and is heard only at its own pace.
		p.heard = now.Add(min(recallLease-p.lease.length, 0))
	}
	p.source.recall(endpoints)
	p.recalled = true
	if e.server != nil {
		e.server.recall(now, p, a.Server)
	}
	if old := e.config.Predecessor; old != (rtps.GUIDPrefix{}) {
		e.greeter.sayGoodbye(now, p.station, old)
	}
	return nil
}

// enrol makes a peer, or updates one.
func (e *Engine) enrol(now time.Time, from netip.Addr, d *rtps.ParticipantData, payload []byte) (*peer, error) {
	advertised := discoveryAddresses(d)
	address, ok := addressOf(from, advertised, e.config.Loopback)
	if !ok {
		return nil, fmt.Errorf("it advertises no UDP locator over IPv4 for discovery")
	}
	if err := e.learner.checkRoom(len(payload)); err != nil {
		return nil, err
	}
	p := e.peers[d.Prefix]
	if p == nil {
		if len(e.peers) >= e.config.Limits.Peers && !e.evictStranger(now) {
			return nil, fmt.Errorf("%w: there are already %d participants", ErrLimit, len(e.peers))
		}
		greeting, err := e.greeter.greeting(address.Addr(), d)
		if err != nil {
			return nil, err
		}
		header := rtps.Header{Version: d.Version, Vendor: d.Vendor, Prefix: d.Prefix}
		p = &peer{member: member{header: header, heard: now}, source: e.learner.open(d), greeted: greeted{greeting: greeting}}
		e.presenter.join(&p.member, address)
		if e.server != nil {
			e.server.join(now, p, d)
		}
		e.peers[d.Prefix] = p
	}
	e.learner.countAnnouncement(&p.source, len(payload))
	readdressed := !slices.Equal(p.addresses, advertised)
	p.data, p.secure, p.addresses = payload, d.Secure, advertised
	e.follow(now, p, from, readdressed)
	p.lease.length = min(max(d.Lease, shortestLease), e.config.Limits.Lease)
	if e.config.Audience != nil {
		p.lease.pacing()
	}
	e.agenda.wake(p)
	return p, nil
}

// evictStranger makes room by dropping a peer that never answered, so that forged
// announcements cannot keep real participants out.
func (e *Engine) evictStranger(now time.Time) bool {
	for _, p := range e.peers {
		if !p.answered && !p.recalled {
			e.drop(now, p, Expired)
			return true
		}
	}
	return false
}

// follow moves a peer's station when the peer no longer advertises its address, as
// RTI Connext does when its host's addresses change. One that has several stays put.
func (e *Engine) follow(now time.Time, p *peer, from netip.Addr, readdressed bool) {
	s := p.station
	to, ok := addressOf(from, p.addresses, e.config.Loopback)
	// Behind a translated address, it advertises neither the old one nor the new.
	if !ok || to == s.address || slices.Contains(p.addresses, s.address) || !readdressed && !slices.Contains(p.addresses, to) {
		return
	}
	for _, m := range s.members {
		moved := e.peers[m.header.Prefix]
		e.greeter.move(now, &moved.greeted, to.Addr())
		e.agenda.wake(moved)
	}
	e.presenter.move(now, s, to)
}

// displace expires the peers whose port p has taken. It waits for p to answer
// there, so that an announcement alone cannot unseat anyone.
func (e *Engine) displace(now time.Time, p *peer) {
	for _, s := range e.presenter.displaced(p.station) {
		for _, dead := range slices.Clone(s.members) {
			e.drop(now, e.peers[dead.header.Prefix], Expired)
		}
		e.presenter.demolish(s)
	}
}

// tend does what is due for a peer, and returns when it is due again, or zero for never.
func (e *Engine) tend(now time.Time, p *peer) time.Time {
	probe, expired, next := p.lease.watch(now, p.heard)
	if expired {
		e.drop(now, p, Expired)
		return time.Time{}
	}
	if e.greeter.mayBeForgotten(now, &p.member, &p.greeted) {
		// It keeps no withdrawals for a reader that it does not know.
		d, _ := rtps.ParseParticipant(p.data) // it was accepted
		d.Vendor = p.header.Vendor
		e.tapper.close(&p.latch)
		e.learner.reopen(&p.source, &d)
		p.answered, p.recalled, p.repeat = false, true, repeater{}
	}
	nudge, nextNudge := p.lease.nudge(now, p.heard)
	if nudge && p.answered {
		p.source.readers[0].Probe()
	}
	next = deadline.Earliest(next, nextNudge, e.relay.repeatAssertion(now, &p.member))
	if p.probing != nil {
		probe = p.probing.due(now, firstGreetingWait) || probe
		next = deadline.Earliest(next, p.probing.at)
	}
	next = deadline.Earliest(next, e.awaitSync(now, p), e.tapper.speak(now, &p.member))
	if e.server != nil {
		return deadline.Earliest(next, e.server.speak(now, p, probe))
	}
	return deadline.Earliest(next, e.greeter.speak(now, &p.member, &p.greeted, p.source.readers, probe))
}

// awaitSync gives up on writers that stay silent, and returns when to look again.
// It goes on waiting for one that is known to have more, and on the network for a
// peer that has not answered at all.
func (e *Engine) awaitSync(now time.Time, p *peer) time.Time {
	switch {
	case p.source.synced || p.syncBy.IsZero():
	case p.secure || len(p.source.readers) == 0 && e.config.Loopback:
		e.learner.reportSynced(&p.source)
	case now.Before(p.syncBy):
		return p.syncBy
	case p.source.hasMore():
	case p.answered || e.config.Loopback:
		e.learner.reportSynced(&p.source)
	}
	return time.Time{}
}

// drop ends a peer, as Withdrawn or Expired.
func (e *Engine) drop(now time.Time, p *peer, why EventKind) {
	e.remove(now, p, why)
	e.journal.note(why, p.header.Prefix)
}

func (e *Engine) remove(now time.Time, p *peer, why EventKind) {
	delete(e.peers, p.header.Prefix)
	e.agenda.cancel(p)
	e.relay.forget(p.header.Prefix)
	e.tapper.close(&p.latch)
	e.learner.close(&p.source)
	e.presenter.leave(now, &p.member, why)
	if e.server != nil {
		e.server.leave(p, why)
	}
}

// Forget ends a peer without an event, and withdraws what it was shown. An Engine
// with an audience also says goodbye, so that the peer stops sending to it.
func (e *Engine) Forget(now time.Time, prefix rtps.GUIDPrefix) {
	if p := e.peers[prefix]; p != nil {
		if e.config.Audience != nil && p.answered && len(p.station.members) == 1 {
			e.greeter.sayGoodbye(now, p.station, e.config.Prefix)
		}
		e.remove(now, p, Expired)
	}
}
