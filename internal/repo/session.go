package repo

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// leaderWait is how long a new session waits out an election before its agent is
	// sent to try another node.
	leaderWait = 3 * time.Second
	// maxSessions bounds the agents of one node.
	maxSessions = 10000
	// maxUpdateBytes bounds an update, well under what a follower can forward.
	maxUpdateBytes = 4 << 20
)

// errProtocol marks the failures that are the peer's fault.
var errProtocol = errors.New("protocol error")

type sessionPhase uint8

const (
	sessionOpened    sessionPhase = iota // waiting for the Hello
	sessionWaiting                       // waiting for a leader
	sessionAttaching                     // waiting for the leader's reply
	sessionAttached                      // waiting for its stream to ask for the Welcome
	sessionSyncing                       // taking the agent's difference
	sessionLive
)

// session is a node's side of one agent's stream.
type session struct {
	port
	id    uint64
	phase sessionPhase
	hello *ttirv1.Hello
	// began is when the session opened, and later when it was attached.
	began time.Time

	// view is nil until the node knows what the agent has.
	view *topictree.View
	// settled is set once records that the repository lacks may be removed on that evidence alone.
	settled bool

	// update is with the leader.
	update     *ttirv1.Update
	updateSent time.Time

	// What the next messages carry.
	inherited topictree.Delta
	welcome   *ttirv1.Welcome
	reply     *ttirv1.Reply
	changes   topictree.Delta
	released  []rtps.GUID
	rulesDue  bool
	syncedDue bool
}

func (c *core) openSession(wake func()) *session {
	s := &session{port: port{wake: wake}, id: c.newID(), began: c.now}
	if len(c.sessions) >= maxSessions {
		s.fail(fmt.Errorf("node %s is at its limit of %d agents", c.self.Name, maxSessions))
	} else {
		c.sessions[s.id] = s
	}
	return s
}

func (c *core) closeSession(s *session, cause error) {
	s.fail(cause)
	if c.sessions[s.id] == nil {
		return
	}
	delete(c.sessions, s.id)
	if s.view != nil {
		s.view.Close()
	}
	if agent := s.hello.GetAgent(); c.byAgent[agent] == s {
		delete(c.byAgent, agent)
		c.log.Info().Str("agent", agent).AnErr("cause", cause).Msg("agent disconnected")
	}
	if s.phase >= sessionAttaching {
		c.forward(&ttirv1.Request{Id: s.id, Leave: true})
	}
}

// receiveSession takes a message from the agent.
func (c *core) receiveSession(s *session, m *ttirv1.AgentMessage) {
	if s.err != nil {
		return
	}
	c.counters.AgentMessagesIn++
	var err error
	switch {
	case s.phase == sessionOpened && m.GetHello() != nil:
		err = c.greet(s, m.GetHello())
	case s.phase >= sessionSyncing && m.GetUpdate() != nil && s.update == nil && s.reply == nil:
		err = c.takeUpdate(s, m.GetUpdate())
	default:
		err = errors.New("a message came out of turn")
	}
	if err != nil {
		c.closeSession(s, fmt.Errorf("%w: %w", errProtocol, err))
	}
}

func (c *core) greet(s *session, hello *ttirv1.Hello) error {
	if hello.GetProtocol() != dp.Protocol {
		return fmt.Errorf("the agent speaks TTIR-DP version %d and node %s version %d: run the same release on both", hello.GetProtocol(), c.self.Name, dp.Protocol)
	}
	if err := dp.CheckAgentName(hello.GetAgent()); err != nil {
		return err
	}
	s.hello, s.phase = hello, sessionWaiting
	if !c.current && c.problem != nil && len(c.members) == 0 {
		c.closeSession(s, c.noLeader())
		return nil
	}
	c.attach(s)
	return nil
}

func (c *core) attach(s *session) {
	if c.current && s.phase == sessionWaiting {
		s.phase = sessionAttaching
		c.forward(&ttirv1.Request{Id: s.id, Attach: &ttirv1.Hello{Agent: s.hello.GetAgent(), Incarnation: s.hello.GetIncarnation(), Inherit: s.hello.GetInherit()}})
	}
}

func (c *core) takeUpdate(s *session, u *ttirv1.Update) error {
	if u.GetSynced() && s.view == nil {
		held, err := dp.DecodeInventory(u.GetView())
		if err != nil {
			return err
		}
		c.openView(s)
		for item := range held.Items() {
			s.view.Assume(item.GUID, item.Fingerprint, item.Agent)
		}
	}
	u = &ttirv1.Update{Changes: u.GetChanges(), Synced: u.GetSynced(), Confirmed: u.GetConfirmed(), Report: u.GetReport()}
	if size := proto.Size(u); size > maxUpdateBytes {
		return fmt.Errorf("an update has %d bytes, over the limit of %d", size, maxUpdateBytes)
	}
	s.update, s.updateSent = u, c.now
	c.forward(&ttirv1.Request{Id: s.id, Update: u})
	return nil
}

// openView starts following the agent's counterparts.
//
// A record that the agent has and the repository lacks may have left. But the store
// may as well have been wiped, or the record's agent expired while nobody could reach
// the repository. So it is removed only once its agent has resynchronised without it,
// or has had a whole grace period to do so in sight of this session.
func (c *core) openView(s *session) {
	s.view = c.replica.tree.AgentView(s.hello.GetAgent())
	s.view.KeepMissing(func(agent string) bool { return !s.settled && !c.replica.isLive(agent) })
}

// answerSession takes the leader's reply. The replica already has what the request committed.
func (c *core) answerSession(s *session, reply *ttirv1.Reply) {
	switch {
	case reply.GetError() != "":
		c.closeSession(s, errors.New(reply.GetError()))
		return
	case s.phase == sessionAttaching:
		c.admit(s)
	case s.update != nil:
		if s.update.GetSynced() && s.phase == sessionSyncing {
			s.phase, s.syncedDue, s.rulesDue = sessionLive, true, true
		}
		c.monitor.introduced(s.update, c.now.Sub(s.updateSent), c.now)
		// A participant that moved here may have a probe waiting.
		s.rulesDue = s.rulesDue || len(reply.GetMoved()) > 0
		s.update, s.reply = nil, reply
	}
	s.wake()
}

func (c *core) admit(s *session) {
	agent := s.hello.GetAgent()
	if old := c.byAgent[agent]; old != nil {
		c.closeSession(old, errReplaced)
	}
	c.byAgent[agent] = s
	c.log.Info().Str("agent", agent).Msg("agent connected")
	s.phase, s.began = sessionAttached, c.now
}

// welcome compares what the agent has with the replica. One commit may admit thousands of
// agents, so this waits until the stream asks, and the node does other work in between.
func (c *core) welcome(s *session) {
	agent, tree := s.hello.GetAgent(), c.replica.tree
	s.phase = sessionSyncing
	s.welcome = &ttirv1.Welcome{Protocol: dp.Protocol, Node: c.self.Name}

	if own := dp.InventoryOf(tree, agent); own.Digest() != s.hello.GetOwnDigest() {
		s.welcome.OwnDiffers, s.welcome.Own = true, own.Encode()
	}
	if s.hello.GetInherit() {
		for p := range tree.ParticipantsOf(agent) {
			s.inherited.Participants = append(s.inherited.Participants, p)
			s.inherited.Endpoints = slices.AppendSeq(s.inherited.Endpoints, tree.EndpointsOf(p.Prefix))
		}
		dp.Sort(s.inherited)
	}

	// If the agent's digest says that it has all that a new view would show, that counts as shown.
	c.openView(s)
	all := s.view.Changes()
	var digest uint64
	for _, p := range all.Participants {
		digest += p.Fingerprint()
	}
	for _, e := range all.Endpoints {
		fingerprint, _ := tree.Fingerprint(e.GUID)
		digest += fingerprint
	}
	if digest != s.hello.GetViewDigest() {
		s.view.Close()
		s.view, s.welcome.WantView = nil, true
	}
}

// nextForAgent returns the message to send, or nil.
func (c *core) nextForAgent(s *session) *ttirv1.NodeMessage {
	if s.err != nil {
		return nil
	}
	if s.phase == sessionAttached {
		c.welcome(s)
	}
	m := &ttirv1.NodeMessage{}
	switch {
	case s.inherited.Len() > 0:
		m.Inherited = dp.Cut(&s.inherited)
	case s.welcome != nil:
		m.Welcome, s.welcome, s.inherited = s.welcome, nil, topictree.Delta{}
	case !c.fillForAgent(s, m):
		return nil
	}
	c.counters.AgentMessagesOut++
	return m
}

// fillForAgent bundles all that is due, and reports whether anything is.
func (c *core) fillForAgent(s *session, m *ttirv1.NodeMessage) bool {
	if s.phase == sessionLive {
		if s.rulesDue {
			m.Rules, s.rulesDue = c.replica.routing.rulesFor(s.hello.GetAgent()).Encode(c.now), false
		}
		// An acknowledgement promises the counterparts that its update found, so it
		// waits behind changes that were collected before it.
		earlier := s.changes.Len() > 0
		if !earlier {
			c.collectChanges(s)
		}
		m.Changes = dp.Cut(&s.changes)
		if m.More = s.changes.Len() > 0; !m.More {
			m.Released = dp.Encode(topictree.Delta{Removed: s.released})
			s.changes, s.released = topictree.Delta{}, nil
		}
		if earlier || m.More {
			return true
		}
		m.Synced, s.syncedDue = s.syncedDue, false
	}
	if s.reply != nil {
		m.Acknowledged, m.Refusals, m.Moved, s.reply = true, s.reply.GetRefusals(), s.reply.GetMoved(), nil
	}
	return m.Acknowledged || m.Synced || m.Rules != nil || len(m.Changes)+len(m.Released) > 0
}

// collectChanges takes the view's changes, and sets apart the removals of records that still exist.
func (c *core) collectChanges(s *session) {
	s.changes = s.view.Changes()
	s.changes.Removed = slices.DeleteFunc(s.changes.Removed, func(guid rtps.GUID) bool {
		_, exists := c.replica.tree.Fingerprint(guid)
		if exists {
			s.released = append(s.released, guid)
		}
		return exists
	})
}

func (c *core) tickSession(s *session) {
	age := c.now.Sub(s.began)
	switch {
	case s.phase == sessionOpened && age > leaderWait:
		c.closeSession(s, fmt.Errorf("%w: no Hello came", errProtocol))
	case s.phase == sessionWaiting && age > leaderWait:
		c.closeSession(s, c.noLeader())
	case s.phase == sessionLive && !s.settled && age >= c.grace:
		s.settled = true
		s.view.Recheck()
		s.wake()
	}
}
