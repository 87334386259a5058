package repo

import (
	"errors"
	"fmt"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/orphan"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// ErrNoLeader means that the node cannot serve, because it has no leader now.
var ErrNoLeader = errors.New("the repository has no leader")

// core is a node's logic. It takes messages and time, and has no sockets, clocks or
// goroutines: the Node drives it under one lock, and so does the simulation.
//
// It knows who leads, and passes what happens between its parts.
//
// Output is pulled. Each stream has a port, which the core wakes, and the driver asks
// for the next message when the stream can take one. A slow stream so delays nobody.
type core struct {
	*env
	replica *replica
	// departures outlasts the replicas that saw them.
	departures *orphan.Departures
	// unsaved holds documents that a wiped store lost, until a leader has them.
	unsaved routing.Copy
	// suspect is set when the store proved to differ from the replica.
	suspect bool

	members []store.Member
	// problem says why the store, or the leader, is out of reach.
	problem error

	// At most one of leader and uplink is set.
	leader *leader
	uplink *uplink
	// current means that the node has a leader, and all that it has committed so far.
	current bool
	// lonely is set when the node gave up a term because no follower reached it.
	lonely bool

	sessions *sessions
	requests *requests
	events   *events
	monitor  *monitor
}

func newCore(self store.Member, grace time.Duration, log zerolog.Logger, now time.Time) *core {
	e := &env{self: self, grace: grace, log: log, now: now, protected: func(string) bool { return false }}
	c := &core{env: e, replica: newReplica(), departures: orphan.NewDepartures(), monitor: &monitor{}}
	c.sessions, c.requests, c.events = newSessions(e, c, c.monitor, c.departures), newRequests(e, c), newEvents(e, c.monitor)
	return c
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
	c.sessions.closeAll(err)
	if c.leader != nil {
		c.leader.followers.closeAll(err)
	}
	if c.uplink != nil {
		c.closeUplink(c.uplink, err)
	}
}

// tick does what is due. The driver calls it every tickPeriod.
func (c *core) tick() {
	if r := c.replica; c.current && r.absences.Tick(c.now, r.settlingSince, c.grace) {
		c.sessions.findOrphans()
	}
	c.sessions.tick()
	c.requests.tick()
	if c.leader != nil && c.current {
		if err := c.leader.tick(); err != nil {
			c.endTerm(c.leader, err)
		}
	}
	if c.uplink != nil && c.current {
		c.uplink.tick(c.replica.head.Revision)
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
	if c.leader != nil {
		c.leader.setMembers(members)
	}
	// A leader that still talks to us still has the store, even while we do not.
	if c.uplink != nil && len(members) > 0 && members[0].Address != c.uplink.leader.Address {
		c.closeUplink(c.uplink, errors.New("another node leads"))
	}
}

// leaderToFollow returns the node to dial, if there is one and no uplink to it.
func (c *core) leaderToFollow() (store.Member, bool) {
	if c.leader != nil || c.uplink != nil || len(c.members) == 0 || c.members[0].Address == c.self.Address {
		return store.Member{}, false
	}
	return c.members[0], true
}

func (c *core) stranded() bool { return !c.current && c.problem != nil && len(c.members) == 0 }

func (c *core) leaderLoads() bool {
	return !c.current && (c.leader != nil || c.uplink != nil && c.uplink.join == nil && c.uplink.incoming == nil)
}

// noLeader says why the node is not current, or is nil.
func (c *core) noLeader() error {
	switch {
	case c.current:
		return nil
	case c.problem != nil:
		return fmt.Errorf("%w: %w", ErrNoLeader, c.problem)
	case c.leader != nil:
		return fmt.Errorf("%w yet: node %s is loading the store", ErrNoLeader, c.self.Name)
	case c.uplink != nil:
		return fmt.Errorf("%w yet: node %s is catching up with %s", ErrNoLeader, c.self.Name, c.uplink.leader.Name)
	}
	return fmt.Errorf("%w: an election is under way", ErrNoLeader)
}

// becomeCurrent starts serving the sessions and requests that waited for a leader.
func (c *core) becomeCurrent() {
	c.current = true
	c.replica.unsettle(c.now)
	leader := c.leaderMember()
	c.log.Info().Str("leader", leader.Name).Uint64("revision", c.replica.head.Revision).Bool("leading", c.leader != nil).Msg("ready")
	c.events.emit(c.replica, Event{Type: EventLeader, Node: leader.Name})
	c.sessions.serve(c.replica)
	c.requests.sendAll()
}

// loseLeader ends what depended on the leader. Agents resynchronise with the next one.
func (c *core) loseLeader(cause error) {
	if !c.current {
		return
	}
	c.current = false
	c.log.Warn().Err(cause).Msg("lost the leader")
	c.events.emit(c.replica, Event{Type: EventLeader})
	c.sessions.loseLeader(cause)
	c.requests.loseLeader()
	c.replica.forgetLeader()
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

func (c *core) forward(r *ttirv1.Request) {
	switch {
	case !c.current:
	case c.leader != nil:
		c.leader.receiveLocal(r)
	default:
		c.uplink.send(r)
	}
}

func (c *core) forwardAdoption(a *ttirv1.Adoption) {
	switch {
	case !c.current:
	case c.leader != nil:
		c.leader.adoptLocal(a)
	default:
		c.uplink.sendAdoption(a)
	}
}

// apply takes a commit, presences or replies from the leader, which may be this node.
func (c *core) apply(m *ttirv1.LeaderMessage) error {
	r := c.replica
	if m.GetHead() != nil {
		if err := c.applyCommit(m); err != nil {
			return err
		}
	}
	confirmed := false
	for _, p := range m.GetPresences() {
		c.events.presence(r, p)
		r.applyPresence(p, c.now)
		confirmed = confirmed || r.isLive(p.GetAgent())
	}
	if len(m.GetNodes()) > 0 {
		r.applyNodes(m.GetNodes(), c.now)
	}
	r.routing.Dates().Adopt(dp.DecodeEnds(m.GetDrains(), c.now))
	c.afterRouting()
	for _, reply := range m.GetReplies() {
		c.sessions.answer(reply)
		c.requests.answer(reply)
	}
	if confirmed {
		c.sessions.recheckViews()
	}
	c.sessions.wakeStale(r.tree)
	c.sessions.reviewOrphans()
	return nil
}

func (c *core) applyCommit(m *ttirv1.LeaderMessage) error {
	r := c.replica
	d, changesErr := dp.Decode(m.GetChanges())
	expired, expiredErr := dp.DecodePrefixes(m.GetExpired())
	if err := errors.Join(changesErr, expiredErr); err != nil {
		return err
	}
	r.remember(m)
	c.events.records(r, d)
	// An older leader does not say which removals are expiries.
	c.departures.Note(r.tree, d, func(p topictree.Participant) bool { return expired[p.Prefix] || r.absences.Mute(p.Agent) })
	if err := r.applyRecords(d); err != nil {
		c.suspect = true
		return fmt.Errorf("revision %d does not fit the replica: %w", r.head.Revision, err)
	}
	r.applyDocuments(m.GetDocuments(), c.current, c.now)
	return nil
}

// afterRouting passes on what the documents and the records did to rules and routes.
func (c *core) afterRouting() {
	r := c.replica
	changes, due := r.routing.TakeChanges()
	c.events.routing(r, changes)
	c.sessions.resendRules(due)
	if !c.current || !r.settle(c.now) {
		return
	}
	for _, change := range r.routing.TakeHealth() {
		c.events.emit(r, Event{Type: EventRoute, Name: change.Route, State: string(change.To), Stages: change.Broken})
		if c.leader != nil {
			c.leader.routeChanged(change)
		}
	}
}

// replaceReplica installs a replica that was read whole.
func (c *core) replaceReplica(r *replica) {
	r.peers = c.replica.peers
	c.replica, c.suspect = r, false
	c.departures.Skipped()
	r.routing.TakeChanges() // The reset event stands for them.
	if err := r.routing.Damage(); err != nil {
		c.log.Error().Err(err).Msg("no drain will be granted")
	}
	c.events.emit(c.replica, Event{Type: EventReset})
}

// remembered returns all that the node would write back to a wiped store.
func (c *core) remembered() routing.Copy {
	r := c.replica
	held := routing.Copy{Documents: r.routing.Copy(c.now), Head: r.head, Peers: r.peers}
	if c.unsaved.Documents != nil {
		held.Head, held.Peers = c.unsaved.Head, c.unsaved.Peers
		for at, data := range c.unsaved.Documents {
			if _, later := held.Documents[at]; !later {
				held.Documents[at] = data
			}
		}
	}
	return held
}
