package repo

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/repo/layout"
	"github.com/ttir-dds/ttir/internal/store"
)

// lonelyLimit is how long a leader waits for any of several other nodes to reach it
// before it lets another try.
const lonelyLimit = 6 * time.Second

// leader is one term of this node. It turns requests into batches, one at a time,
// and changes the replica only when the store has committed.
type leader struct {
	// port wakes the driver of the store, which then calls nextBatch.
	port
	core   *core
	layout *layout.Layout

	local     *follower
	followers []*follower
	// accompanied is when the leader last had a follower, or no need of one.
	accompanied time.Time

	agents map[string]*agent
	locks  *locks
	damper damper

	// jobs is bounded: a session or a call has one request under way, and an agent one expiry.
	jobs []job
	// committing is with the store.
	committing *plan

	// What the next announcement carries.
	presenceChanged map[string]*agent
	nodesChanged    bool
	nodesSentAt     time.Time
}

// job adds its work to a plan. It returns false if some is left for the next batch.
type job func(*plan) (done bool)

// beginTerm makes the node the leader. It serves once it is given what load returns.
func (c *core) beginTerm(wake func()) *leader {
	if c.uplink != nil {
		c.closeUplink(c.uplink, errors.New("this node leads now"))
	}
	if c.leader != nil {
		c.endTerm(c.leader, store.ErrTermEnded)
	}
	l := &leader{port: port{wake: wake}, core: c, damper: newDamper(), agents: map[string]*agent{}, presenceChanged: map[string]*agent{}}
	l.local = &follower{port: port{wake: func() {}}, member: c.self, agents: map[uint64]*agent{}}
	l.locks = newLocks(l)
	c.leader = l
	return l
}

// endTerm stops leading. A batch under way may have committed: the next term finds out.
func (c *core) endTerm(l *leader, cause error) {
	l.fail(cause)
	if c.leader != l {
		return
	}
	c.suspect = c.suspect || errors.Is(cause, store.ErrMismatch)
	for _, f := range l.followers {
		f.fail(fmt.Errorf("node %s no longer leads", c.self.Name))
	}
	c.loseLeader(cause)
	c.leader = nil
}

// request takes a request of a follower, or of this node.
func (l *leader) request(from *follower, r *ttirv1.Request) {
	switch id := r.GetId(); {
	case r.GetAttach() != nil:
		l.attach(from, id, r.GetAttach())
	case r.GetUpdate() != nil:
		l.update(from, id, r.GetUpdate())
	case r.GetCommand() != nil:
		l.locks.command(from, id, r.GetCommand())
	case from.agents[id] != nil:
		l.silence(from.agents[id])
	default:
		l.locks.dropCall(from, id)
	}
	l.wake()
}

// nextBatch returns what to commit, if anything. The driver then calls committed or endTerm.
func (l *leader) nextBatch() (store.Batch, bool) {
	for l.err == nil && l.committing == nil {
		if l.core.current {
			l.takeUpJoins()
		}
		// Decisions rest on the replica, so it must first know who fell silent.
		l.announce(&ttirv1.LeaderMessage{})
		if l.core.current {
			l.locks.schedule()
		}
		if len(l.jobs) == 0 || l.err != nil {
			break
		}
		p := newPlan(l)
		for len(l.jobs) > 0 && !p.closed && l.jobs[0](p) {
			l.jobs[0] = nil
			l.jobs = l.jobs[1:]
		}
		if p.commits() {
			l.committing = p
			return p.batch(), true
		}
		l.conclude(p, &ttirv1.LeaderMessage{})
	}
	return store.Batch{}, false
}

// committed takes the store's word that the batch is durable.
func (l *leader) committed(head store.Head) {
	p := l.committing
	if l.committing = nil; l.err != nil {
		return
	}
	l.core.counters.Commits++
	m := p.message()
	m.Head = encodeHead(head)
	l.conclude(p, m)
}

func (l *leader) conclude(p *plan, m *ttirv1.LeaderMessage) {
	for _, f := range p.onCommit {
		f()
	}
	l.announce(m)
	for _, f := range p.onApplied {
		if l.err == nil {
			f()
		}
	}
}

// announce sends m to every replica, with the presences and replies that are due.
func (l *leader) announce(m *ttirv1.LeaderMessage) {
	for _, a := range inOrder(l.presenceChanged) {
		m.Presences = append(m.Presences, l.presence(a))
	}
	clear(l.presenceChanged)
	if l.nodesChanged && l.core.current {
		m.Nodes, l.nodesChanged, l.nodesSentAt = l.nodeStates(), false, l.core.now
	}
	copyFor := func(f *follower) *ttirv1.LeaderMessage {
		if m.Head == nil && len(m.Presences)+len(m.Nodes)+len(f.replies) == 0 {
			return nil
		}
		replies := f.replies
		f.replies = nil
		return &ttirv1.LeaderMessage{Changes: m.Changes, Documents: m.Documents, Head: m.Head, Presences: m.Presences, Nodes: m.Nodes, Replies: replies}
	}
	for _, f := range slices.Clone(l.followers) {
		if f.fed {
			if own := copyFor(f); own != nil {
				l.queue(f, own)
			}
		}
	}
	if own := copyFor(l.local); own != nil {
		l.locks.due = true
		if err := l.core.apply(own); err != nil {
			l.core.endTerm(l, err)
		}
	}
}

func (l *leader) reply(to *follower, reply *ttirv1.Reply) {
	to.replies = append(to.replies, reply)
	l.wake()
}

func (l *leader) tick() {
	c := l.core
	l.expireAgents()
	l.damper.tick(c.now)
	l.locks.due = true
	if c.now.Sub(l.nodesSentAt) >= reportPeriod && !slices.EqualFunc(l.nodeStates(), c.nodes, func(a, b *ttirv1.NodeState) bool { return proto.Equal(a, b) }) {
		l.nodesChanged = true
	}
	// With one other node, there is no telling which of the two is cut off.
	if len(c.members) < 3 || c.lonely || slices.ContainsFunc(l.followers, func(f *follower) bool { return f.fed }) {
		l.accompanied = c.now
	}
	if c.now.Sub(l.accompanied) > lonelyLimit {
		c.lonely = true
		c.endTerm(l, fmt.Errorf("no other node reached this one at %s for %v: check --advertise", c.self.Address, lonelyLimit))
	}
	l.wake()
}
