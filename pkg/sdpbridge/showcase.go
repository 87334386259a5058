package sdpbridge

import (
	"bytes"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// showcase is what one client is shown. It decides when each change may go into the session's channels.
type showcase struct {
	member                         *member
	participants, writers, readers *channel
	unconfirmed                    func(rtps.GUID) bool

	exhibits map[rtps.GUID]*exhibit
	// pending has those whose last change is yet to be written.
	pending map[rtps.GUID]*exhibit
	// inherited says that the client may hold records that this session has not sent.
	inherited bool
	// heard is when the client last spoke, and bearable how long a silence leaves it in touch.
	heard    time.Time
	bearable time.Duration
	// calm is when withdrawals may go out again, after the client was out of touch.
	calm time.Time
	// idle has the participants whose liveliness writer the client would ask after for ever, with the answers still owed.
	idle map[rtps.GUIDPrefix]int
}

// exhibit is a record that the client should hold, or should no longer.
type exhibit struct {
	role rtps.Role // 0 for a participant
	data []byte    // nil once it is hidden
	// sequence is that of its first sample in this session, or 0.
	sequence rtps.SequenceNumber
	release  time.Time // it is not written before

	// A participant has these.
	header    rtps.Header
	client    bool
	addresses []netip.AddrPort
	// An endpoint has these.
	types [2]fastdds.TypeID
}

const (
	// calmWait lets the other clients return from the same outage, before any of them is withdrawn.
	calmWait = 4 * time.Second
	// confirmWait is how often an unconfirmed record is looked at again.
	confirmWait = 100 * time.Millisecond
	idleAnswers = 2
)

func newShowcase(now time.Time, m *member, s *session, unconfirmed func(rtps.GUID) bool) showcase {
	return showcase{
		member: m, participants: &s.participants, writers: &s.writers, readers: &s.readers, unconfirmed: unconfirmed, heard: now,
		exhibits: make(map[rtps.GUID]*exhibit), pending: make(map[rtps.GUID]*exhibit), idle: make(map[rtps.GUIDPrefix]int),
	}
}

// inherit takes a client that has had a session before. What is known to be left from that is withdrawn, unless it is shown again.
func (sc *showcase) inherit(now time.Time, held map[rtps.GUID]rtps.Role) {
	sc.inherited, sc.calm = true, now.Add(calmWait)
	for guid, role := range held {
		sc.change(guid, role)
	}
}

// legacy returns what the client may hold.
func (sc *showcase) legacy() map[rtps.GUID]rtps.Role {
	held := make(map[rtps.GUID]rtps.Role)
	for guid, x := range sc.exhibits {
		if x.sequence != 0 || sc.inherited {
			held[guid] = x.role
		}
	}
	return held
}

// hear notes a sign of life. A silence may have been the server's own deafness, in which others seemed to die.
func (sc *showcase) hear(now time.Time, lease time.Duration) {
	sc.bearable = lease / 2
	if now.Sub(sc.heard) > sc.bearable {
		sc.calm = now.Add(min(calmWait, sc.bearable/2))
	}
	sc.heard = now
}

func (sc *showcase) change(guid rtps.GUID, role rtps.Role) *exhibit {
	x := sc.exhibits[guid]
	if x == nil {
		x = &exhibit{role: role}
		sc.exhibits[guid] = x
	}
	sc.pending[guid] = x
	return x
}

func (sc *showcase) showParticipant(a Announcement) error {
	d, err := rtps.ParseParticipant(a.Data)
	if err != nil {
		return err
	}
	guid := a.Header.Prefix.GUID()
	x := sc.change(guid, 0)
	x.header, x.data, x.client, x.addresses = a.Header, fastdds.WithAnnouncers(a.Data, d.Builtin), fastdds.RoleOf(&d).IsClient(), unicastAddresses(&d)
	if a.Header.Vendor != rtps.VendorFastDDS {
		x.data = fastdds.Neutral(x.data)
	}
	sc.member.shown[guid] = sight{}
	if !x.client {
		sc.member.assisted[guid.Prefix] = x.addresses
	}
	return nil
}

func (sc *showcase) showEndpoint(now time.Time, r Record) {
	owner := sc.exhibits[r.GUID.Prefix.GUID()]
	if owner == nil || owner.data == nil {
		return
	}
	x := sc.change(r.GUID, r.Role)
	if owner.header.Vendor == rtps.VendorFastDDS {
		x.data, x.types = r.Data, fastdds.TypesOf(r.Data)
	} else {
		x.data = fastdds.Neutral(r.Data)
		if r.Role == rtps.RoleReader {
			x.release = now.Add(2 * readerDelay)
		}
	}
	sc.member.shown[r.GUID] = sight{role: x.role, topic: r.Topic}
}

func (sc *showcase) hide(guid rtps.GUID) {
	if x := sc.exhibits[guid]; x != nil {
		x.data, sc.pending[guid] = nil, x
		delete(sc.member.shown, guid)
	}
	if guid.IsParticipant() {
		delete(sc.member.assisted, guid.Prefix)
		delete(sc.idle, guid.Prefix)
	}
}

// backlog is what has piled up beyond the records that are shown.
func (sc *showcase) backlog() int {
	return sc.participants.backlog() + sc.writers.backlog() + sc.readers.backlog() + len(sc.exhibits) - 2*len(sc.member.shown)
}

// delivered reports whether the client has acknowledged all changes.
func (sc *showcase) delivered() bool {
	unsettled := func(c *channel) bool { return !c.open() || !c.writer.Settled() }
	return len(sc.pending) == 0 && !slices.ContainsFunc([]*channel{sc.participants, sc.writers, sc.readers}, unsettled)
}

// holder returns a participant that the client was shown an endpoint of, with a type.
func (sc *showcase) holder(id fastdds.TypeID) *exhibit {
	for guid, x := range sc.exhibits {
		if x.data != nil && id != (fastdds.TypeID{}) && slices.Contains(x.types[:], id) {
			return sc.exhibits[guid.Prefix.GUID()]
		}
	}
	return nil
}

func (sc *showcase) channelOf(role rtps.Role) *channel {
	switch role {
	case rtps.RoleWriter:
		return sc.writers
	case rtps.RoleReader:
		return sc.readers
	}
	return sc.participants
}

// flush writes the changes that may go out. It returns when to look again, unless only the client's word can allow more.
func (sc *showcase) flush(now time.Time) (next time.Time) {
	for _, guid := range slices.SortedFunc(maps.Keys(sc.pending), rtps.GUID.Compare) {
		x := sc.pending[guid]
		c := sc.channelOf(x.role)
		switch {
		case !c.open():
		case x.data == nil:
			next = deadline.Earliest(next, sc.withdraw(now, guid, x))
		case now.Before(x.release):
			next = deadline.Earliest(next, x.release)
		case sc.unconfirmed(guid):
			next = deadline.Earliest(next, now.Add(confirmWait))
		case x.role == 0 || sc.holds(guid.Prefix):
			sc.write(c.writer, guid, x)
		}
	}
	return next
}

// holds reports whether the client has acknowledged a participant. It drops an endpoint that comes earlier, for good.
func (sc *showcase) holds(prefix rtps.GUIDPrefix) bool {
	x := sc.exhibits[prefix.GUID()]
	return x != nil && x.sequence != 0 && x.sequence <= sc.participants.writer.Acknowledged()
}

func (sc *showcase) write(w *rtps.Writer, guid rtps.GUID, x *exhibit) {
	delete(sc.pending, guid)
	if old, _ := w.Get(guid); bytes.Equal(old, x.data) {
		return
	}
	sequence := w.Write(guid, x.data)
	// A change that replaces an unacknowledged sample is acknowledged in its place.
	if x.sequence == 0 || x.sequence > w.Acknowledged() {
		x.sequence = sequence
	}
	if x.role == 0 && !x.client {
		sc.idle[guid.Prefix] = idleAnswers
	}
}

// withdraw disposes of a record once the client is in touch, and else returns when to try again.
// Its other servers would not know, and would not show the record a second time.
func (sc *showcase) withdraw(now time.Time, guid rtps.GUID, x *exhibit) time.Time {
	if x.sequence != 0 || sc.inherited {
		if now.Sub(sc.heard) > sc.bearable {
			return time.Time{}
		}
		if now.Before(sc.calm) {
			return sc.calm
		}
		sc.channelOf(x.role).writer.Dispose(guid)
	}
	delete(sc.pending, guid)
	delete(sc.exhibits, guid)
	return time.Time{}
}

// addIdleWriters answers for the liveliness writers of participants that are no clients. Those send
// to their agent alone, and Fast DDS 2.9 asks after a writer every 70 ms until it hears a heartbeat.
func (sc *showcase) addIdleWriters(b *rtps.Builder, repeat bool) {
	for prefix, owed := range sc.idle {
		if !sc.holds(prefix) || owed < idleAnswers && !repeat {
			continue
		}
		b.Address(sc.exhibits[prefix.GUID()].header, sc.member.header.Prefix)
		b.Heartbeat(rtps.EntityParticipantMessageReader, rtps.EntityParticipantMessageWriter, idleHeartbeat)
		sc.idle[prefix]--
		if owed == 1 {
			delete(sc.idle, prefix)
		}
	}
}
