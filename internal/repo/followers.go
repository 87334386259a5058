package repo

import (
	"errors"
	"fmt"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// maxFollowers bounds the leader's streams to other nodes.
	maxFollowers = 64
	// maxBacklogBytes bounds what waits for one follower. One that falls further
	// behind is dropped, and joins again.
	maxBacklogBytes = 64 << 20
)

// follower is the leader's side of one follower's stream. The leader has one for
// itself too, with no stream, through which it serves its own agents and callers.
type follower struct {
	port
	member store.Member
	// join is set until the leader takes it up.
	join *ttirv1.Join
	// fed is set once the follower gets every commit.
	fed      bool
	revision uint64

	// agents holds the sessions that the follower's requests refer to.
	agents  map[uint64]*agent
	replies []*ttirv1.Reply

	// snapshot goes out ahead of backlog.
	snapshot     topictree.Delta
	backlog      []*ttirv1.LeaderMessage
	backlogBytes int
}

func (c *core) openFollower(wake func()) *follower {
	f := &follower{port: port{wake: wake}, agents: map[uint64]*agent{}}
	switch {
	case c.leader == nil:
		f.fail(fmt.Errorf("node %s does not lead", c.self.Name))
	case len(c.leader.followers) >= maxFollowers:
		f.fail(fmt.Errorf("the leader is at its limit of %d followers", maxFollowers))
	default:
		c.leader.followers = append(c.leader.followers, f)
	}
	return f
}

func (c *core) closeFollower(f *follower, cause error) {
	f.fail(cause)
	l := c.leader
	if l == nil || !slices.Contains(l.followers, f) {
		return
	}
	l.followers = slices.DeleteFunc(l.followers, func(other *follower) bool { return other == f })
	f.snapshot, f.backlog = topictree.Delta{}, nil
	if f.fed {
		c.log.Warn().Str("node", f.member.Name).Err(cause).Msg("follower left")
	}
	for _, a := range inOrder(f.agents) {
		l.silence(a)
	}
	l.locks.dropCallsOf(f)
	l.nodesChanged = true
	l.wake()
}

// receiveFollower takes a message from a follower.
func (c *core) receiveFollower(f *follower, m *ttirv1.FollowerMessage) {
	if f.err != nil {
		return
	}
	c.counters.NodeMessagesIn++
	if (m.GetJoin() != nil) == f.fed || !f.fed && (len(m.GetRequests()) > 0 || f.join != nil) {
		c.closeFollower(f, fmt.Errorf("%w: a message came out of turn", errProtocol))
		return
	}
	if m.GetJoin() != nil {
		if err := c.leader.admit(f, m.GetJoin()); err != nil {
			c.log.Warn().Err(err).Msg("refused a follower")
			c.closeFollower(f, fmt.Errorf("%w: %w", errProtocol, err))
		}
		return
	}
	f.revision = max(f.revision, m.GetRevision())
	for _, r := range m.GetRequests() {
		c.leader.request(f, r)
	}
}

func (l *leader) admit(f *follower, join *ttirv1.Join) error {
	self := l.core.self
	switch {
	case join.GetProtocol() != dp.Protocol:
		return fmt.Errorf("node %s speaks protocol version %d and node %s version %d: run the same release on both", join.GetName(), join.GetProtocol(), self.Name, dp.Protocol)
	case join.GetLeader() != self.Address:
		return fmt.Errorf("%s leads to node %s, which advertises %s: give each node an --advertise address of its own", join.GetLeader(), self.Name, self.Address)
	}
	f.member, f.join = store.Member{Name: join.GetName(), Address: join.GetAddress()}, join
	for _, old := range slices.Clone(l.followers) {
		if old != f && old.member.Address == f.member.Address {
			l.core.closeFollower(old, errors.New("the node joined again"))
		}
	}
	l.wake()
	return nil
}

// takeUpJoins serves the followers that wait. It runs between commits.
func (l *leader) takeUpJoins() {
	r := l.core.replica
	for _, f := range slices.Clone(l.followers) {
		join := f.join
		// A node of another cluster is in another election. One of ours is listed in a moment.
		if join == nil || !slices.Contains(l.core.members, f.member) {
			continue
		}
		f.join = nil
		theirs := decodeHead(join.GetHead())
		switch {
		case lostSince(theirs, r.head) && !join.GetAllDocuments():
			l.queue(f, &ttirv1.LeaderMessage{WantDocuments: true})
		case len(join.GetDocuments()) > 0:
			// The follower's copy is replaced only once the store has it.
			documents := map[string][]byte{}
			for _, doc := range join.GetDocuments() {
				documents[doc.GetPath()] = doc.GetData()
			}
			var from store.Head
			if join.GetAllDocuments() {
				from = theirs
			}
			l.jobs = append(l.jobs, l.restoreJob(documents, from, func() { l.feed(f, join) }))
		default:
			l.feed(f, join)
		}
	}
}

// lostSince reports whether a store, now at head, has lost commits that a replica has seen.
func lostSince(replica, head store.Head) bool {
	return replica != store.Head{} && replica != head && (replica.Store != head.Store || replica.Revision >= head.Revision)
}

// feed brings a follower from its head to the leader's, and keeps it there.
func (l *leader) feed(f *follower, join *ttirv1.Join) {
	if f.err != nil {
		return
	}
	r, theirs := l.core.replica, decodeHead(join.GetHead())
	commits, recent := r.since(theirs)
	if recent = recent && !join.GetWantSnapshot(); !recent {
		f.snapshot = r.records()
		for documents := range slices.Chunk(encodeDocuments(r.documents), 32) {
			l.queue(f, &ttirv1.LeaderMessage{Snapshot: true, Documents: documents})
		}
		l.queue(f, &ttirv1.LeaderMessage{Snapshot: true, Head: encodeHead(r.head)})
	} else {
		for _, c := range commits {
			l.queue(f, c.message)
		}
		f.revision = theirs.Revision
	}
	l.queue(f, &ttirv1.LeaderMessage{Presences: inOrder(r.agents), Current: true})
	f.fed, l.nodesChanged, l.core.lonely = true, true, false
	l.core.log.Info().Str("node", f.member.Name).Bool("snapshot", !recent).Msg("follower joined")
}

func (l *leader) queue(f *follower, m *ttirv1.LeaderMessage) {
	if f.err != nil {
		return
	}
	f.backlog = append(f.backlog, m)
	if f.backlogBytes += proto.Size(m); f.backlogBytes > maxBacklogBytes {
		l.core.closeFollower(f, errors.New("it fell too far behind"))
	}
	f.wake()
}

// nextForFollower returns the message to send, or nil.
func (c *core) nextForFollower(f *follower) *ttirv1.LeaderMessage {
	if f.err != nil || len(f.backlog) == 0 {
		return nil
	}
	c.counters.NodeMessagesOut++
	if f.snapshot.Len() > 0 {
		return &ttirv1.LeaderMessage{Snapshot: true, Changes: dp.Cut(&f.snapshot)}
	}
	m := f.backlog[0]
	f.snapshot, f.backlog[0] = topictree.Delta{}, nil
	f.backlog, f.backlogBytes = f.backlog[1:], f.backlogBytes-proto.Size(m)
	return m
}

// nodeStates lists the leader and the followers that it feeds.
func (l *leader) nodeStates() []*ttirv1.NodeState {
	self := l.core.self
	nodes := []*ttirv1.NodeState{{Name: self.Name, Address: self.Address, Leader: true, Revision: l.core.replica.head.Revision}}
	nodes[0].DampedBranches, nodes[0].DampedParticipants = l.damper.branches.list(), l.damper.participants.list()
	for _, f := range l.followers {
		if f.fed {
			nodes = append(nodes, &ttirv1.NodeState{Name: f.member.Name, Address: f.member.Address, Revision: f.revision})
		}
	}
	return nodes
}
