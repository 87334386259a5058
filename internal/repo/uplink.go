package repo

import (
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/skew"
	"github.com/ttir-dds/ttir/internal/store"
)

const (
	// reportPeriod limits how often a follower reports its revision with nothing else
	// to say, and how often the leader passes the revisions on.
	reportPeriod = 500 * time.Millisecond
	// forwardBytes is the size at which forwarded requests go on in another message.
	forwardBytes = 1 << 20
)

// uplink is a follower's side of its stream to the leader.
type uplink struct {
	*env
	port
	leader store.Member
	join   *ttirv1.Join
	// requests is bounded, since a session or an operator's request has only one message under way, and its leave.
	requests []*ttirv1.Request
	// adoptions has the latest of each session.
	adoptions map[uint64]*ttirv1.Adoption
	// incoming is the snapshot being received. The old replica serves reads meanwhile.
	incoming *replica

	reported   uint64
	reportedAt time.Time
	reportDue  bool
	clock      skew.Teller
}

func (u *uplink) send(r *ttirv1.Request) {
	u.requests = append(u.requests, r)
	u.wake()
}

func (u *uplink) sendAdoption(a *ttirv1.Adoption) {
	if u.adoptions == nil {
		u.adoptions = map[uint64]*ttirv1.Adoption{}
	}
	u.adoptions[a.GetSession()] = a
	u.wake()
}

func (u *uplink) joinAgain(join *ttirv1.Join) {
	u.join = join
	u.wake()
}

// tick takes the revision of a replica that is current.
func (u *uplink) tick(revision uint64) {
	if u.reported != revision && u.now.Sub(u.reportedAt) >= reportPeriod || u.clock.Due(u.now) {
		u.reportDue = true
		u.wake()
	}
}

// next returns the message to send, or nil. It reports the replica's revision if that is current.
func (u *uplink) next(revision uint64, current bool) *ttirv1.FollowerMessage {
	if u.err != nil || u.join == nil && len(u.requests)+len(u.adoptions) == 0 && !u.reportDue {
		return nil
	}
	m := &ttirv1.FollowerMessage{Join: u.join}
	if u.clock.Due(u.now) {
		m.ClockMs = u.clock.Tell(u.now)
	}
	size := 0
	for _, a := range inOrder(u.adoptions) {
		if size < forwardBytes {
			m.Adoptions = append(m.Adoptions, a)
			size += proto.Size(a)
			delete(u.adoptions, a.GetSession())
		}
	}
	for ; len(u.requests) > 0 && size < forwardBytes; u.requests = u.requests[1:] {
		m.Requests = append(m.Requests, u.requests[0])
		size += proto.Size(u.requests[0])
		u.requests[0] = nil
	}
	if current && revision != u.reported {
		m.Revision, u.reported, u.reportedAt = revision, revision, u.now
	}
	u.join, u.reportDue = nil, false
	u.counters.NodeMessagesOut++
	return m
}

// takeSnapshot takes a part of a snapshot, and returns the replica after the last.
func (u *uplink) takeSnapshot(m *ttirv1.LeaderMessage) (*replica, error) {
	if u.incoming == nil {
		u.incoming = newReplica()
	}
	d, err := dp.Decode(m.GetChanges())
	if err != nil {
		return nil, err
	}
	if err := u.incoming.applyRecords(d); err != nil {
		return nil, err
	}
	u.incoming.applyDocuments(m.GetDocuments(), false, u.now)
	if m.GetHead() == nil {
		return nil, nil
	}
	whole := u.incoming
	whole.head, u.incoming = decodeHead(m.GetHead()), nil
	return whole, nil
}
