package repo

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/orphan"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// leaderWait is how long a new session waits out an election before its agent is
	// sent to try another node.
	leaderWait = 3 * time.Second
	// loadWait replaces it for an agent that returns while the leader loads the store. Thousands that went from
	// node to node would only slow that down. An agent that has just started needs the refusal, to fall back.
	loadWait = 30 * time.Second
	// maxSessions bounds the agents of one node.
	maxSessions = 10000
)

// errProtocol marks the failures that are the peer's fault.
var errProtocol = errors.New("protocol error")

// sessions holds the streams of this node's agents, and takes each through its phases.
type sessions struct {
	*env
	upstream upstream
	monitor  *monitor
	// replica is nil while the node has no leader.
	replica    *replica
	departures *orphan.Departures
	// review is set when an orphan may have become attended since the last tick.
	review bool

	byID    map[uint64]*session
	byAgent map[string]*session
}

func newSessions(e *env, up upstream, m *monitor, departures *orphan.Departures) *sessions {
	return &sessions{env: e, upstream: up, monitor: m, departures: departures, byID: map[uint64]*session{}, byAgent: map[string]*session{}}
}

// serve attaches the sessions that waited for a leader. The replica stays until loseLeader.
func (t *sessions) serve(r *replica) {
	t.replica = r
	for _, s := range inOrder(t.byID) {
		t.attach(s)
	}
}

// loseLeader ends every session. Agents resynchronise with the next leader.
func (t *sessions) loseLeader(cause error) {
	t.closeAll(fmt.Errorf("%w: %w", ErrNoLeader, cause))
	t.replica = nil
}

func (t *sessions) closeAll(cause error) {
	for _, s := range inOrder(t.byID) {
		t.close(s, cause)
	}
}

func (t *sessions) open(wake func()) *session {
	s := &session{env: t.env, port: port{wake: wake}, id: t.newID(), began: t.now}
	if len(t.byID) >= maxSessions {
		s.fail(fmt.Errorf("node %s is at its limit of %d agents", t.self.Name, maxSessions))
	} else {
		t.byID[s.id] = s
	}
	return s
}

func (t *sessions) close(s *session, cause error) {
	s.fail(cause)
	if t.byID[s.id] == nil {
		return
	}
	delete(t.byID, s.id)
	if s.view != nil {
		s.view.Close()
	}
	if agent := s.hello.GetAgent(); t.byAgent[agent] == s {
		delete(t.byAgent, agent)
		t.log.Info().Str("agent", agent).AnErr("cause", cause).Msg("agent disconnected")
	}
	if s.phase >= sessionAttaching {
		t.upstream.forward(&ttirv1.Request{Id: s.id, Leave: true})
	}
}

// receive takes a message from the agent.
func (t *sessions) receive(s *session, m *ttirv1.AgentMessage) {
	if s.err != nil {
		return
	}
	t.counters.AgentMessagesIn++
	var err error
	switch {
	case s.phase == sessionOpened && m.GetHello() != nil:
		err = t.greet(s, m.GetHello())
	case s.phase >= sessionSyncing && m.GetUpdate() != nil && s.update == nil && s.reply == nil:
		if err = s.takeUpdate(t.replica, m.GetUpdate()); err == nil {
			t.upstream.forward(&ttirv1.Request{Id: s.id, Update: s.update})
		}
	default:
		err = errors.New("a message came out of turn")
	}
	if err != nil {
		t.close(s, fmt.Errorf("%w: %w", errProtocol, err))
	}
}

func (t *sessions) greet(s *session, hello *ttirv1.Hello) error {
	if hello.GetProtocol() != dp.Protocol {
		return fmt.Errorf("the agent speaks TTIR-DP version %d and node %s version %d: run the same release on both", hello.GetProtocol(), t.self.Name, dp.Protocol)
	}
	if err := dp.CheckAgentName(hello.GetAgent()); err != nil {
		return err
	}
	s.hello, s.phase = hello, sessionWaiting
	if t.upstream.stranded() {
		t.close(s, t.upstream.noLeader())
		return nil
	}
	t.attach(s)
	return nil
}

func (t *sessions) attach(s *session) {
	if t.replica != nil && s.phase == sessionWaiting {
		s.phase = sessionAttaching
		t.upstream.forward(&ttirv1.Request{Id: s.id, Attach: &ttirv1.Hello{
			Agent: s.hello.GetAgent(), Incarnation: s.hello.GetIncarnation(), Inherit: s.hello.GetInherit(),
			Drains: dp.DecodeEnds(s.hello.GetDrains(), s.began).Encode(t.now),
		}})
	}
}

// answer takes the leader's reply, if it is to a session. The replica already has what was committed.
func (t *sessions) answer(reply *ttirv1.Reply) {
	s := t.byID[reply.GetId()]
	switch {
	case s == nil:
		return
	case reply.GetError() != "":
		t.close(s, errors.New(reply.GetError()))
		return
	case s.phase == sessionAttaching:
		t.admit(s)
	case s.update != nil:
		if s.update.GetSynced() && s.phase == sessionSyncing {
			s.phase, s.syncedDue, s.rulesDue = sessionLive, true, true
		}
		t.monitor.introduced(s.update, t.now.Sub(s.updateSent), t.now)
		// A participant that moved here may have a probe waiting.
		s.rulesDue = s.rulesDue || len(reply.GetMoved()) > 0
		s.update, s.reply = nil, reply
	}
	s.wake()
}

func (t *sessions) admit(s *session) {
	agent := s.hello.GetAgent()
	if old := t.byAgent[agent]; old != nil {
		t.close(old, errReplaced)
	}
	t.byAgent[agent] = s
	t.log.Info().Str("agent", agent).Msg("agent connected")
	s.phase, s.began = sessionAttached, t.now
}

// next returns the message to send to a session's agent, or nil.
func (t *sessions) next(s *session) *ttirv1.NodeMessage {
	m := s.next(t.replica, t.departures)
	if s.err == nil && s.phase == sessionLive && s.listing == nil {
		if adopted, changed := s.marks.Adopted(t.replica.tree, s.view); changed {
			t.upstream.forwardAdoption(&ttirv1.Adoption{Session: s.id, Prefixes: dp.EncodePrefixes(adopted)})
		}
	}
	return m
}

// findOrphans makes every session look for orphans in its view.
func (t *sessions) findOrphans() {
	for _, s := range inOrder(t.byAgent) {
		s.marks.Rescan()
		s.wake()
	}
}

// reviewOrphans makes the sessions that know of orphans look at them again, at the next tick.
func (t *sessions) reviewOrphans() { t.review = true }

// resendRules tells agents the rules as they are now.
func (t *sessions) resendRules(due routing.RulesDue) {
	if due.All {
		due.Agents = slices.Collect(maps.Keys(t.byAgent))
	}
	slices.Sort(due.Agents)
	for _, agent := range slices.Compact(due.Agents) {
		if s := t.byAgent[agent]; s != nil {
			s.rulesDue = true
			s.wake()
		}
	}
}

// recheckViews looks again at the records that were kept for an agent that had yet to resynchronise.
func (t *sessions) recheckViews() {
	for _, s := range t.byAgent {
		if s.view != nil {
			s.view.Recheck()
		}
	}
}

// wakeStale wakes the sessions whose views of the tree may have changed.
func (t *sessions) wakeStale(tree *topictree.Tree) {
	stale := tree.StaleViews()
	slices.SortFunc(stale, func(a, b *topictree.View) int { return strings.Compare(a.Agent(), b.Agent()) })
	for _, v := range stale {
		if s := t.byAgent[v.Agent()]; s.phase == sessionLive {
			s.wake()
		}
	}
}

func (t *sessions) tick() {
	for _, s := range inOrder(t.byID) {
		t.tickOne(s)
		if t.review && s.marks.Waiting() {
			s.wake()
		}
	}
	t.review = false
}

func (t *sessions) tickOne(s *session) {
	age := t.now.Sub(s.began)
	switch {
	case s.phase == sessionOpened && age > leaderWait:
		t.close(s, fmt.Errorf("%w: no Hello came", errProtocol))
	case s.phase == sessionWaiting && age > leaderWait:
		returning := !s.hello.GetInherit() && s.hello.GetViewDigest() != 0
		if !returning || age > loadWait || !t.upstream.leaderLoads() {
			t.close(s, t.upstream.noLeader())
		}
	case s.phase == sessionLive && !s.settled && age >= t.grace:
		s.settled = true
		s.view.Recheck()
		s.wake()
	}
}
