package sdpbridge

import (
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Announcement is a participant's SPDP payload, with the header that it came under.
type Announcement struct {
	Header rtps.Header
	Data   []byte
	// Direct, when it is first shown, leaves the two to exchange their endpoints by
	// themselves. Set it in both directions, for a pair that will meet in any case.
	Direct bool
	// MayMeet says that the two may well find each other by themselves, so that a
	// [DirectChanged] event should tell of that in under a second.
	MayMeet bool
	// Term, when it is first shown, counts the other Engines that have spoken as this participant before.
	Term uint32
	// Running, for [Engine.Recall], says that its process is known to exist, though it may be paused.
	Running bool
	// Server, for [Engine.Recall], is what [Engine.KnownAs] returned before the restart.
	Server rtps.GUIDPrefix
}

// Record is an endpoint's SEDP payload, with what the Engine must know of it.
type Record struct {
	GUID  rtps.GUID
	Role  rtps.Role
	Topic string
	Data  []byte
	// Latched, if set, has the Engine speak as this writer, so that the peer never addresses the real one.
	// The peer's latched readers get the sample. Showing the record again replaces that.
	Latched *Sample
}

// ShowParticipant introduces a participant to a peer, or updates it. The payload
// must not change afterwards. It fails only if the payload is malformed; like
// the other calls that name a peer, it does nothing if that peer is gone.
//
// If it is Direct, or either is a DDS Security participant, the announcement goes
// untouched. The two then discover each other's endpoints by themselves.
func (e *Engine) ShowParticipant(now time.Time, to rtps.GUIDPrefix, a Announcement) error {
	switch p := e.peers[to]; {
	case p == nil:
		return nil
	case e.server != nil:
		e.agenda.wake(p)
		return p.session.showcase.showParticipant(a)
	default:
		return e.presenter.showParticipant(now, &p.member, a)
	}
}

// KnownAs returns the prefix under which a client knows the Engine as its server, or zero.
func (e *Engine) KnownAs(to rtps.GUIDPrefix) rtps.GUIDPrefix {
	if p := e.peers[to]; p != nil && e.server != nil {
		return p.session.header.Prefix
	}
	return rtps.GUIDPrefix{}
}

// Yield leaves a peer and a participant that it was shown to exchange their
// endpoints by themselves from now on, because one of them has met the other. If the
// peer has not, it forgets what it was shown and is given the real announcement.
func (e *Engine) Yield(now time.Time, to, other rtps.GUIDPrefix) {
	if p := e.peers[to]; p != nil {
		e.presenter.yield(now, &p.member, other)
	}
}

// Direct lists the participants that a peer was shown, but exchanges endpoints with
// by itself. Hiding one of those does not part the two.
func (e *Engine) Direct(of rtps.GUIDPrefix) []rtps.GUIDPrefix {
	if p := e.peers[of]; p != nil {
		return p.station.direct()
	}
	return nil
}

// ShowEndpoint introduces an endpoint to a peer that was shown its participant,
// or updates it. The payload must not change afterwards.
func (e *Engine) ShowEndpoint(now time.Time, to rtps.GUIDPrefix, r Record) {
	switch p := e.peers[to]; {
	case p == nil:
	case e.server != nil:
		e.agenda.wake(p)
		p.session.showcase.showEndpoint(now, r)
	case e.presenter.showEndpoint(now, &p.member, r, p.source.storingFor(r)):
		e.bound(now, p, r.GUID.Prefix)
	}
}

// Hide withdraws an endpoint from a peer, or a participant whose endpoints were hidden.
func (e *Engine) Hide(now time.Time, from rtps.GUIDPrefix, guid rtps.GUID) {
	switch p := e.peers[from]; {
	case p == nil:
	case e.server != nil:
		e.agenda.wake(p)
		p.session.showcase.hide(guid)
		e.bound(now, p, guid.Prefix)
	case e.presenter.hide(now, &p.member, guid):
		e.bound(now, p, guid.Prefix)
	}
}

// bound drops a peer that keeps its lease but acknowledges nothing, since changes pile up for it.
func (e *Engine) bound(now time.Time, p *peer, of rtps.GUIDPrefix) {
	most := 4 * e.config.Limits.Endpoints
	if x := p.station.proxies[of]; x != nil && x.backlog() > most || e.server != nil && p.session.showcase.backlog() > most {
		e.drop(now, p, Expired)
	}
}

// Delivered reports whether a peer has acknowledged every record that it is shown, and so has matched what it will.
func (e *Engine) Delivered(to rtps.GUIDPrefix) bool {
	p := e.peers[to]
	if p != nil && e.server != nil {
		return p.session.showcase.delivered()
	}
	return p == nil || p.station.delivered()
}
