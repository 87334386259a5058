package repo

import (
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/skew"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// maxFollowers bounds the leader's streams to other nodes.
	maxFollowers = 64
	// maxBacklogBytes bounds what waits for one follower. One that falls further
	// behind is dropped, and joins again.
	maxBacklogBytes = 64 << 20
	// maxPresences bounds those in one message to a follower that joins.
	maxPresences = 4096
)

// follower is the leader's side of one follower's stream. The leader has one for
// itself too, with no stream, through which it serves its own agents and callers.
type follower struct {
	*env
	port
	// id tells its requests from those of the same node on an earlier stream.
	id     uint64
	member store.Member
	// join is set until the leader takes it up.
	join *ttirv1.Join
	// fed is set once the follower gets every commit.
	fed      bool
	revision uint64
	clock    skew.Gauge
	// holdsApps is false for a release that knows no drains of applications.
	holdsApps bool

	// agents holds the sessions that the follower's requests refer to.
	agents  map[uint64]*agent
	replies []*ttirv1.Reply

	// snapshot goes out ahead of backlog, and piece is what has been taken from it.
	snapshot     topictree.Snapshot
	piece        topictree.Delta
	backlog      []*ttirv1.LeaderMessage
	backlogBytes int
}

func newFollower(e *env, wake func()) *follower {
	return &follower{env: e, port: port{wake: wake}, agents: map[uint64]*agent{}}
}

// next returns the message to send, or nil.
func (f *follower) next() *ttirv1.LeaderMessage {
	if f.err != nil || len(f.backlog) == 0 {
		return nil
	}
	f.counters.NodeMessagesOut++
	if f.piece.Len() == 0 {
		f.piece = f.snapshot.Next(stepRecords)
	}
	if f.piece.Len() > 0 {
		return &ttirv1.LeaderMessage{Snapshot: true, Changes: dp.Cut(&f.piece)}
	}
	m := f.backlog[0]
	f.backlog[0] = nil
	f.backlog, f.backlogBytes = f.backlog[1:], f.backlogBytes-proto.Size(m)
	return m
}

// copyOf returns m with the follower's own replies, or nil if that says nothing.
func (f *follower) copyOf(m *ttirv1.LeaderMessage) *ttirv1.LeaderMessage {
	if m.Head == nil && len(m.Presences)+len(m.Nodes)+len(f.replies) == 0 {
		return nil
	}
	replies := f.replies
	f.replies = nil
	return &ttirv1.LeaderMessage{
		Changes: m.Changes, Expired: m.Expired, Documents: m.Documents, Head: m.Head, Presences: m.Presences, Nodes: m.Nodes, Replies: replies,
	}
}

// followers holds the leader's streams to other nodes, and feeds their replicas.
type followers struct {
	*env
	all []*follower
	// opened counts the streams so far, which gives each its id. The leader's own is zero.
	opened uint64
	// left is told of each follower that is closed.
	left func(*follower)
}

func (t *followers) open(f *follower) {
	if len(t.all) >= maxFollowers {
		f.fail(fmt.Errorf("the leader is at its limit of %d followers", maxFollowers))
		return
	}
	t.opened++
	f.id, t.all = t.opened, append(t.all, f)
}

func (t *followers) close(f *follower, cause error) {
	f.fail(cause)
	i := slices.Index(t.all, f)
	if i < 0 {
		return
	}
	t.all = slices.Delete(t.all, i, i+1)
	f.snapshot, f.piece, f.backlog = topictree.Snapshot{}, topictree.Delta{}, nil
	if f.fed {
		t.log.Warn().Str("node", f.member.Name).Err(cause).Msg("follower left")
	}
	t.left(f)
}

func (t *followers) closeAll(cause error) {
	for _, f := range slices.Clone(t.all) {
		t.close(f, cause)
	}
}

// find returns the follower with an id, or nil if it left.
func (t *followers) find(id uint64) *follower {
	if i := slices.IndexFunc(t.all, func(f *follower) bool { return f.id == id }); i >= 0 {
		return t.all[i]
	}
	return nil
}

// receive takes a follower's message. It returns what that forwards, or reports that it asks to join.
func (t *followers) receive(f *follower, m *ttirv1.FollowerMessage) (forwarded []*ttirv1.Request, joins bool) {
	t.counters.NodeMessagesIn++
	if (m.GetJoin() != nil) == f.fed || !f.fed && (len(m.GetRequests()) > 0 || f.join != nil) {
		t.close(f, fmt.Errorf("%w: a message came out of turn", errProtocol))
		return nil, false
	}
	f.clock.Hear(m.GetClockMs(), t.now)
	if m.GetJoin() == nil {
		f.revision = max(f.revision, m.GetRevision())
		return m.GetRequests(), false
	}
	err := t.admit(f, m.GetJoin())
	if err != nil {
		t.log.Warn().Err(err).Msg("refused a follower")
		t.close(f, fmt.Errorf("%w: %w", errProtocol, err))
	}
	return nil, err == nil
}

func (t *followers) admit(f *follower, join *ttirv1.Join) error {
	self := t.self
	switch {
	case join.GetProtocol() != dp.Protocol:
		return fmt.Errorf("node %s speaks protocol version %d and node %s version %d: run the same release on both", join.GetName(), join.GetProtocol(), self.Name, dp.Protocol)
	case join.GetLeader() != self.Address:
		return fmt.Errorf("%s leads to node %s, which advertises %s: give each node an --advertise address of its own", join.GetLeader(), self.Name, self.Address)
	}
	f.member, f.join = store.Member{Name: join.GetName(), Address: join.GetAddress()}, join
	f.holdsApps = join.GetHoldsApps()
	for _, old := range slices.Clone(t.all) {
		if old != f && old.member.Address == f.member.Address {
			t.close(old, errors.New("the node joined again"))
		}
	}
	return nil
}

// feed brings a follower from its head to the leader's, and keeps it there.
func (t *followers) feed(f *follower, join *ttirv1.Join, r *replica) {
	theirs := decodeHead(join.GetHead())
	commits, recent := r.since(theirs)
	if recent = recent && !join.GetWantSnapshot(); !recent {
		f.snapshot = r.tree.Snapshot()
		for documents := range slices.Chunk(encodeDocuments(r.routing.Documents()), 32) {
			t.queue(f, &ttirv1.LeaderMessage{Snapshot: true, Documents: documents})
		}
		t.queue(f, &ttirv1.LeaderMessage{Snapshot: true, Head: encodeHead(r.head)})
	} else {
		for _, c := range commits {
			t.queue(f, c.message)
		}
		f.revision = theirs.Revision
	}
	presences := inOrder(r.agents)
	for ; len(presences) > maxPresences; presences = presences[maxPresences:] {
		t.queue(f, &ttirv1.LeaderMessage{Presences: presences[:maxPresences]})
	}
	t.queue(f, &ttirv1.LeaderMessage{Presences: presences, Current: true, Drains: r.routing.Dates().Ends().Encode(t.now)})
	f.fed = true
	t.log.Info().Str("node", f.member.Name).Bool("snapshot", !recent).Msg("follower joined")
}

func (t *followers) queue(f *follower, m *ttirv1.LeaderMessage) {
	if f.err != nil {
		return
	}
	f.backlog = append(f.backlog, m)
	f.backlogBytes += proto.Size(m)
	if f.backlogBytes > maxBacklogBytes {
		t.close(f, errors.New("it fell too far behind"))
	}
	f.wake()
}

// joining lists the followers that wait to be fed, and are members of the election. A node
// of another cluster is in another election. One of ours is listed in a moment.
func (t *followers) joining(members []store.Member) (list []*follower) {
	for _, f := range t.all {
		if f.join != nil && slices.Contains(members, f.member) {
			list = append(list, f)
		}
	}
	return list
}

// announce sends m to each follower that is fed.
func (t *followers) announce(m *ttirv1.LeaderMessage) {
	for _, f := range slices.Clone(t.all) {
		if f.fed {
			if own := f.copyOf(m); own != nil {
				t.queue(f, own)
			}
		}
	}
}

// checkClocks reports the followers whose clock has come to differ from this node's.
func (t *followers) checkClocks() {
	for _, f := range t.all {
		if f.fed && f.clock.Check(t.now) {
			t.logSkew("node", f.member.Name, f.clock.Ahead())
		}
	}
}

// countFed counts the followers that get every commit.
func (t *followers) countFed() (n int) {
	for _, f := range t.all {
		if f.fed {
			n++
		}
	}
	return n
}

// appendStates adds the followers that are fed.
func (t *followers) appendStates(nodes []*ttirv1.NodeState) []*ttirv1.NodeState {
	for _, f := range t.all {
		if f.fed {
			nodes = append(nodes, &ttirv1.NodeState{Name: f.member.Name, Address: f.member.Address, Revision: f.revision, SkewMs: f.clock.Ahead().Milliseconds()})
		}
	}
	return nodes
}

// failAll ends the streams with the term, when nobody need be told that they left.
func (t *followers) failAll(cause error) {
	for _, f := range t.all {
		f.fail(cause)
	}
}
