package repo

import (
	"errors"
	"fmt"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
)

// The core's ways into and out of its two roles: a term as the leader, and an uplink as a follower.

// beginTerm makes the node the leader. It serves once startTerm is given what load returns.
func (c *core) beginTerm(wake func()) *leader {
	if c.uplink != nil {
		c.closeUplink(c.uplink, errors.New("this node leads now"))
	}
	if c.leader != nil {
		c.endTerm(c.leader, store.ErrTermEnded)
	}
	var l *leader
	l = newLeader(c.env, c.members, c.lonely, wake, func(m *ttirv1.LeaderMessage) {
		if err := c.apply(m); err != nil {
			c.endTerm(l, err)
		}
	})
	c.leader = l
	return l
}

// warmHead returns the head that a new term may build on, or the zero head.
func (c *core) warmHead() store.Head {
	if c.suspect {
		return store.Head{}
	}
	return c.replica.head
}

// startTerm brings the replica up to date, and serves once the leader has put the store in order.
func (c *core) startTerm(l *leader, read loaded) {
	if l.err != nil {
		return
	}
	switch old := c.replica.head; {
	case read.whole != nil:
		// With equal heads the store proved to differ, so it was changed behind our back.
		if lostSince(old, read.head) || old == read.head {
			c.unsaved = c.remembered()
		}
		c.replaceReplica(read.whole)
		for _, err := range read.contents.Damaged {
			c.log.Warn().Err(err).Msg("deleting a damaged record, which its agent will send again")
		}
	case old != read.head:
		c.departures.Skipped()
		if err := c.replica.catchUp(read, c.now); err != nil {
			c.suspect = true
			c.endTerm(l, err)
			return
		}
		c.events.emit(c.replica, Event{Type: EventReset})
	}
	l.start(c.replica, read, c.unsaved, func() {
		c.unsaved = routing.Copy{}
		c.becomeCurrent()
	})
}

// endTerm stops leading. A batch under way may have committed: the next term finds out.
func (c *core) endTerm(l *leader, cause error) {
	l.fail(cause)
	if c.leader != l {
		return
	}
	c.suspect = c.suspect || errors.Is(cause, store.ErrMismatch)
	c.lonely = l.end()
	c.loseLeader(cause)
	c.leader = nil
}

// openFollower takes another node's stream, which fails at once unless this one leads.
func (c *core) openFollower(wake func()) *follower {
	f := newFollower(c.env, wake)
	if c.leader == nil {
		f.fail(fmt.Errorf("node %s does not lead", c.self.Name))
	} else {
		c.leader.followers.open(f)
	}
	return f
}

func (c *core) closeFollower(f *follower, cause error) {
	f.fail(cause)
	if c.leader != nil {
		c.leader.followers.close(f, cause)
	}
}

// receiveFollower takes a message from a follower. The end of a term fails all of its followers.
func (c *core) receiveFollower(f *follower, m *ttirv1.FollowerMessage) {
	if f.err == nil {
		c.leader.receiveFollower(f, m)
	}
}

func (c *core) openUplink(leader store.Member, wake func()) *uplink {
	c.uplink = &uplink{env: c.env, port: port{wake: wake}, leader: leader, join: c.joinMessage(leader, false)}
	return c.uplink
}

func (c *core) joinMessage(leader store.Member, allDocuments bool) *ttirv1.Join {
	held := c.unsaved
	if allDocuments {
		held = c.remembered()
	}
	join := &ttirv1.Join{
		HoldsApps: true,
		Protocol:  dp.Protocol, Name: c.self.Name, Address: c.self.Address, Leader: leader.Address,
		Head: encodeHead(c.replica.head), WantSnapshot: c.suspect, Documents: encodeDocuments(held.Documents), AllDocuments: allDocuments,
		Peers: held.Peers, Drains: c.replica.routing.Dates().Ends().Encode(c.now),
	}
	if held.Head != (store.Head{}) {
		join.Lost = encodeHead(held.Head)
	}
	return join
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

// receiveUplink takes a message from the leader.
func (c *core) receiveUplink(u *uplink, m *ttirv1.LeaderMessage) {
	if u.err != nil {
		return
	}
	c.counters.NodeMessagesIn++
	var err error
	switch {
	case m.GetWantDocuments():
		u.joinAgain(c.joinMessage(u.leader, true))
	case m.GetSnapshot() && c.current:
		err = fmt.Errorf("%w: a snapshot came out of turn", errProtocol)
	case m.GetSnapshot():
		var whole *replica
		if whole, err = u.takeSnapshot(m); whole != nil {
			c.replaceReplica(whole)
		}
	default:
		err = c.apply(m)
	}
	if err != nil {
		c.closeUplink(u, err)
	} else if m.GetCurrent() && !c.current {
		c.unsaved, c.lonely = routing.Copy{}, false
		if len(c.members) > 0 {
			c.problem = nil
		}
		c.becomeCurrent()
	}
}

// nextForLeader returns the message to send, or nil.
func (c *core) nextForLeader(u *uplink) *ttirv1.FollowerMessage {
	return u.next(c.replica.head.Revision, c.current)
}
