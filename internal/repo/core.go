package repo

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// ErrNoLeader means that the node cannot serve, because it has no leader now.
var ErrNoLeader = errors.New("the repository has no leader")

// core is a node's logic. It takes messages and time, and has no sockets, clocks or
// goroutines: the Node drives it under one lock, and so does the simulation.
//
// Output is pulled. Each stream has a port, which the core wakes, and the driver asks
// for the next message when the stream can take one. A slow stream so delays nobody.
type core struct {
	self  store.Member
	grace time.Duration
	log   zerolog.Logger
	now   time.Time
	// protected is Config.Protected.
	protected func(agent string) bool

	replica *replica
	// unsaved holds documents that a wiped store lost, until a leader has them.
	unsaved map[string][]byte
	// suspect is set when the store proved to differ from the replica.
	suspect bool

	members []store.Member
	// problem says why the store, or the leader, is out of reach.
	problem error
	nodes   []*ttirv1.NodeState

	// At most one of leader and uplink is set.
	leader *leader
	uplink *uplink
	// current means that the node has a leader, and all that it has committed so far.
	current bool
	// settled is set once the agents have had their time to come back, since the
	// leader changed or a node was lost.
	settled       bool
	settlingSince time.Time
	// lonely is set when the node gave up a term because no follower reached it.
	lonely bool

	lastID   uint64
	sessions map[uint64]*session
	byAgent  map[string]*session
	calls    map[uint64]*call

	watchers watchers
	monitor  monitor
	counters Counters
}

// port connects the core to a stream or to the store.
type port struct {
	// wake says that there may be output, or that err was set. It must not block.
	wake func()
	// err, once set, is why the stream must end.
	err error
}

func (p *port) fail(err error) {
	if p.err == nil {
		p.err = err
		p.wake()
	}
}

func newCore(self store.Member, grace time.Duration, log zerolog.Logger, now time.Time) *core {
	return &core{
		self: self, grace: grace, log: log, now: now, replica: newReplica(), protected: func(string) bool { return false },
		sessions: map[uint64]*session{}, byAgent: map[string]*session{}, calls: map[uint64]*call{}, watchers: watchers{},
	}
}

// advance moves time forward. The driver calls it before everything else that it calls.
func (c *core) advance(now time.Time) {
	gap := now.Sub(c.now)
	c.now = now
	if gap <= dp.SilenceLimit {
		return
	}
	// Ticks come far more often, so the process was frozen, or this busy. Its peers may have given
	// up on it by now, and what it knows of them is stale.
	c.log.Warn().Dur("for", gap).Msg("this node stood still, and drops its streams")
	err := dp.ErrStuck
	for _, s := range inOrder(c.sessions) {
		c.closeSession(s, err)
	}
	if c.leader != nil {
		for _, f := range slices.Clone(c.leader.followers) {
			c.closeFollower(f, err)
		}
	}
	if c.uplink != nil {
		c.closeUplink(c.uplink, err)
	}
}

// tick does what is due. The driver calls it every tickPeriod.
func (c *core) tick() {
	for _, s := range inOrder(c.sessions) {
		c.tickSession(s)
	}
	for _, call := range inOrder(c.calls) {
		c.tickCall(call)
	}
	if c.leader != nil && c.current {
		c.leader.tick()
	}
	if c.uplink != nil {
		c.uplink.tick(c)
	}
	c.afterRouting()
	c.monitor.tick(c.now)
}

// tickPeriod is the precision of grace periods and of drains' ends.
const tickPeriod = 100 * time.Millisecond

// stop leaves the cluster before the streams end, so that their ending is neither
// logged as trouble nor recorded as agents falling silent.
func (c *core) stop() {
	c.log = c.log.Level(zerolog.ErrorLevel)
	if c.leader != nil {
		c.endTerm(c.leader, errStopping)
	}
	if c.uplink != nil {
		c.closeUplink(c.uplink, errStopping)
	}
}

// setMembers takes the store's word on who is in the election.
func (c *core) setMembers(members []store.Member, problem error) {
	if problem != nil && (c.problem == nil || c.problem.Error() != problem.Error()) {
		c.log.Warn().Err(problem).Msg("the store is out of reach")
	}
	c.members, c.problem = members, problem
	// A leader that still talks to us still has the store, even while we do not.
	if c.uplink != nil && len(members) > 0 && members[0].Address != c.uplink.leader.Address {
		c.closeUplink(c.uplink, errors.New("another node leads"))
	}
}

// leaderToFollow returns the node to dial, if there is one and no link to it.
func (c *core) leaderToFollow() (store.Member, bool) {
	if c.leader != nil || c.uplink != nil || len(c.members) == 0 || c.members[0].Address == c.self.Address {
		return store.Member{}, false
	}
	return c.members[0], true
}

// noLeader says why the node is not current.
func (c *core) noLeader() error {
	switch {
	case c.problem != nil:
		return fmt.Errorf("%w: %w", ErrNoLeader, c.problem)
	case c.leader != nil:
		return fmt.Errorf("%w yet: node %s is loading the store", ErrNoLeader, c.self.Name)
	case c.uplink != nil:
		return fmt.Errorf("%w yet: node %s is catching up with %s", ErrNoLeader, c.self.Name, c.uplink.leader.Name)
	}
	return fmt.Errorf("%w: an election is under way", ErrNoLeader)
}

// becomeCurrent starts serving the sessions and calls that waited for a leader.
func (c *core) becomeCurrent() {
	c.current, c.settlingSince, c.settled = true, c.now, false
	leader := c.leaderMember()
	c.log.Info().Str("leader", leader.Name).Uint64("revision", c.replica.head.Revision).Bool("leading", c.leader != nil).Msg("ready")
	c.emit(Event{Type: EventLeader, Node: leader.Name})
	for _, s := range inOrder(c.sessions) {
		c.attach(s)
	}
	for _, call := range inOrder(c.calls) {
		c.sendCall(call)
	}
}

// loseLeader ends what depended on the leader. Agents resynchronise with the next one.
func (c *core) loseLeader(cause error) {
	if !c.current {
		return
	}
	c.current, c.nodes = false, nil
	c.log.Warn().Err(cause).Msg("lost the leader")
	c.emit(Event{Type: EventLeader})
	for _, s := range inOrder(c.sessions) {
		c.closeSession(s, fmt.Errorf("%w: %w", ErrNoLeader, cause))
	}
	for _, call := range c.calls {
		call.lose(c.now)
	}
	c.replica.forgetAgents()
}

func (c *core) leaderMember() store.Member {
	switch {
	case !c.current:
		return store.Member{}
	case c.leader != nil:
		return c.self
	}
	return c.uplink.leader
}

// forward sends a request to the leader, which may be this node.
func (c *core) forward(r *ttirv1.Request) {
	switch {
	case !c.current:
	case c.leader != nil:
		c.leader.request(c.leader.local, r)
	default:
		c.uplink.send(r)
	}
}

// apply takes a commit, presences or replies from the leader, which may be this node.
func (c *core) apply(m *ttirv1.LeaderMessage) error {
	r := c.replica
	if m.GetHead() != nil {
		d, err := dp.Decode(m.GetChanges())
		if err != nil {
			return err
		}
		r.remember(m)
		c.observeRecords(d)
		if err := r.applyRecords(d); err != nil {
			c.suspect = true
			return fmt.Errorf("revision %d does not fit the replica: %w", r.head.Revision, err)
		}
		r.applyDocuments(m.GetDocuments(), c.current, c.now)
	}
	confirmed := false
	for _, p := range m.GetPresences() {
		c.observePresence(p)
		r.applyPresence(p)
		confirmed = confirmed || r.isLive(p.GetAgent())
	}
	if len(m.GetNodes()) > 0 {
		if len(m.GetNodes()) < len(c.nodes) {
			// The lost node's agents are silent through no fault of their own.
			c.settlingSince, c.settled = c.now, false
		}
		c.nodes = m.GetNodes()
	}
	c.afterRouting()
	for _, reply := range m.GetReplies() {
		if s := c.sessions[reply.GetId()]; s != nil {
			c.answerSession(s, reply)
		} else if call := c.calls[reply.GetId()]; call != nil {
			c.answerCall(call, reply)
		}
	}
	if confirmed {
		for _, s := range c.byAgent {
			if s.view != nil {
				s.view.Recheck()
			}
		}
	}
	stale := r.tree.StaleViews()
	slices.SortFunc(stale, func(a, b *topictree.View) int { return strings.Compare(a.Agent(), b.Agent()) })
	for _, v := range stale {
		c.byAgent[v.Agent()].wake()
	}
	return nil
}

// replaceReplica installs a replica that was read whole.
func (c *core) replaceReplica(r *replica) {
	c.replica, c.suspect, r.routing.events = r, false, nil
	if err := r.routing.damage(); err != nil {
		c.log.Error().Err(err).Msg("no drain will be granted")
	}
	c.emit(Event{Type: EventReset})
}

func (c *core) newID() uint64 {
	c.lastID++
	return c.lastID
}

// inOrder lists a map's values by key, so that a simulation repeats exactly.
func inOrder[K uint64 | string, V any](m map[K]V) []V {
	values := make([]V, 0, len(m))
	for _, key := range slices.Sorted(maps.Keys(m)) {
		values = append(values, m[key])
	}
	return values
}
