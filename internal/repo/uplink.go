package repo

import (
	"fmt"
	"maps"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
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
	port
	leader store.Member
	join   *ttirv1.Join
	// requests is bounded, since a session or a call has only one under way, and its leave.
	requests []*ttirv1.Request
	// incoming is the snapshot being received. The old replica serves reads meanwhile.
	incoming *replica

	reported   uint64
	reportedAt time.Time
	reportDue  bool
}

func (c *core) openUplink(leader store.Member, wake func()) *uplink {
	c.uplink = &uplink{port: port{wake: wake}, leader: leader, join: c.joinMessage(leader, false)}
	return c.uplink
}

func (c *core) joinMessage(leader store.Member, allDocuments bool) *ttirv1.Join {
	documents := maps.Clone(c.unsaved)
	if allDocuments {
		documents = c.heldDocuments()
	}
	return &ttirv1.Join{
		Protocol: dp.Protocol, Name: c.self.Name, Address: c.self.Address, Leader: leader.Address,
		Head: encodeHead(c.replica.head), WantSnapshot: c.suspect, Documents: encodeDocuments(documents), AllDocuments: allDocuments,
	}
}

// heldDocuments returns all that the node would write back to a wiped store.
func (c *core) heldDocuments() map[string][]byte {
	held := map[string][]byte{}
	maps.Copy(held, c.unsaved)
	maps.Copy(held, c.replica.documents)
	return held
}

func (c *core) closeUplink(u *uplink, cause error) {
	u.fail(cause)
	if c.uplink != u {
		return
	}
	c.loseLeader(fmt.Errorf("the link to %s ended: %w", u.leader.Name, cause))
	c.uplink = nil
}

// cannotFollow records why the leader could not be joined.
func (c *core) cannotFollow(leader store.Member, cause error) {
	if next, ok := c.leaderToFollow(); !ok || next != leader {
		return
	}
	err := fmt.Errorf("cannot follow the leader %s at %s: %w; if it is running, check that other nodes can reach its --advertise address", leader.Name, leader.Address, cause)
	if c.problem == nil || c.problem.Error() != err.Error() {
		c.log.Warn().Msg(err.Error())
	}
	c.problem = err
}

func (u *uplink) send(r *ttirv1.Request) {
	u.requests = append(u.requests, r)
	u.wake()
}

func (u *uplink) tick(c *core) {
	if c.current && u.reported != c.replica.head.Revision && c.now.Sub(u.reportedAt) >= reportPeriod {
		u.reportDue = true
		u.wake()
	}
}

// nextForLeader returns the message to send, or nil.
func (c *core) nextForLeader(u *uplink) *ttirv1.FollowerMessage {
	if u.err != nil || u.join == nil && len(u.requests) == 0 && !u.reportDue {
		return nil
	}
	m := &ttirv1.FollowerMessage{Join: u.join}
	for size := 0; len(u.requests) > 0 && size < forwardBytes; u.requests = u.requests[1:] {
		m.Requests = append(m.Requests, u.requests[0])
		size += proto.Size(u.requests[0])
		u.requests[0] = nil
	}
	if revision := c.replica.head.Revision; c.current && revision != u.reported {
		m.Revision, u.reported, u.reportedAt = revision, revision, c.now
	}
	u.join, u.reportDue = nil, false
	c.counters.NodeMessagesOut++
	return m
}

// receiveUplink takes a message from the leader.
func (c *core) receiveUplink(u *uplink, m *ttirv1.LeaderMessage) {
	if u.err != nil {
		return
	}
	c.counters.NodeMessagesIn++
	var err error
	switch {
	case m.GetWantDocuments():
		u.join = c.joinMessage(u.leader, true)
		u.wake()
	case m.GetSnapshot() && c.current:
		err = fmt.Errorf("%w: a snapshot came out of turn", errProtocol)
	case m.GetSnapshot():
		err = c.takeSnapshot(u, m)
	default:
		err = c.apply(m)
	}
	if err != nil {
		c.closeUplink(u, err)
	} else if m.GetCurrent() && !c.current {
		c.unsaved, c.lonely = nil, false
		if len(c.members) > 0 {
			c.problem = nil
		}
		c.becomeCurrent()
	}
}

func (c *core) takeSnapshot(u *uplink, m *ttirv1.LeaderMessage) error {
	if u.incoming == nil {
		u.incoming = newReplica()
	}
	d, err := dp.Decode(m.GetChanges())
	if err != nil {
		return err
	}
	if err := u.incoming.applyRecords(d); err != nil {
		return err
	}
	u.incoming.applyDocuments(m.GetDocuments(), false, c.now)
	if m.GetHead() != nil {
		u.incoming.head = decodeHead(m.GetHead())
		c.replaceReplica(u.incoming)
		u.incoming = nil
	}
	return nil
}
