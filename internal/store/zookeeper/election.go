package zookeeper

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-zookeeper/zk"
	"golang.org/x/time/rate"

	"github.com/ttir-dds/ttir/internal/backoff"
	"github.com/ttir-dds/ttir/internal/store"
)

const (
	minBackoff, maxBackoff = 25 * time.Millisecond, 400 * time.Millisecond
	// maxConflicts is how often in a row a step may lose a race before that is a problem.
	maxConflicts = 10
	// turnedAway is how long a term outlasts servers that all refuse it, as they do while they elect their own leader.
	turnedAway = time.Second
	// adriftSessions is how many session timeouts it outlasts servers that are slow to take it back.
	adriftSessions = 2
)

// elector is the state of one Run. A seat is the path of an election znode.
type elector struct {
	dialer
	herald
	self store.Member

	term    *term
	members map[string]store.Member // by seat
	// adrift ends the term, and is set while that has no connection. brokeAt is since when.
	adrift   *time.Timer
	brokeAt  time.Time
	vacate   string // the seat that was resigned
	joined   bool   // whether this Run ever took a seat
	access   access
	holdouts holdouts
	pauses   backoff.Backoff
	// pace keeps terms that fail at once from spinning.
	pace *rate.Limiter
}

// Run implements store.Store.
func (s *Store) Run(ctx context.Context, self store.Member, notify func(store.Standing)) error {
	e := &elector{dialer: dialer{Store: s}, herald: herald{notify: notify}, self: self, pace: rate.NewLimiter(50, 20)}
	e.access.owner, e.holdouts.wait = s.owner, s.config.CloseAfter
	e.pauses = backoff.Backoff{Min: minBackoff, Max: maxBackoff, FirstAtOnce: true}
	for {
		err := e.attend(ctx)
		select {
		case <-ctx.Done():
			e.endTerm()
			e.publish(store.Standing{Problem: errors.New("this node is stopping")})
			return nil
		default:
		}
		if e.term != nil && e.term.ctx.Err() == nil && !errors.Is(err, errUnusable) && time.Since(e.brokeAt) < min(turnedAway, s.config.SessionTimeout/2) {
			s.config.Log.Info().Err(err).Msg("leading on, since the ZooKeeper session may live")
		} else {
			e.endTerm()
			e.publish(store.Standing{Problem: err})
		}
		if errors.Is(err, errUnusable) {
			return err
		}
		select {
		case <-time.After(e.pauses.Next()):
		case <-ctx.Done():
		}
	}
}

// attend takes part in the election for as long as one connection lasts.
func (e *elector) attend(ctx context.Context) error {
	socket, err := e.dial(ctx)
	if err != nil {
		return err
	}
	c, err := newConnection(e.Store, socket)
	if err != nil {
		return err
	}
	err = e.follow(ctx, c)
	if ctx.Err() != nil || c.ctx.Err() == nil {
		e.endTerm()
	} else if e.term != nil && e.adrift == nil {
		e.setAdrift(socket)
	}
	e.holdouts.interrupt()
	if errors.Is(err, zk.ErrNoAuth) || errors.Is(err, zk.ErrAuthFailed) {
		err = fmt.Errorf("%w at %s: its ACLs deny access: give the credentials that the other nodes use, "+
			"with --zookeeper-auth-file", errUnusable, cmp.Or(e.chroot, "/"))
	}
	if ctx.Err() != nil || errors.Is(err, errUnusable) {
		c.leave()
		return err
	}
	c.drop()
	return e.lost(err)
}

func (e *elector) lost(cause error) error {
	return fmt.Errorf("lost ZooKeeper at %s: %w; reconnecting", e.last, cause)
}

// setAdrift keeps the term for a while after its connection broke. No other node can lead while the
// session lives, and the store fences every write if it does not. A node that is cut off gives up
// when the session would expire, so that its agents are free for the next leader.
func (e *elector) setAdrift(broken *greeted) {
	// A server that hangs up may have been cut off from the others for some time already.
	limit := broken.timeout / 2
	if broken.silence.cutOff.Load() {
		limit = broken.timeout / 3
	} else if broken.silence.slow.Load() {
		limit = adriftSessions * broken.timeout
	}
	t, problem := e.term, e.lost(errDisconnected)
	e.brokeAt, e.adrift = time.Now(), time.AfterFunc(limit, func() {
		t.end(errDisconnected)
		e.abandon(t, problem)
	})
}

func (e *elector) stopDrifting() {
	if e.adrift != nil {
		e.adrift.Stop()
		e.adrift = nil
	}
}

func (e *elector) follow(ctx context.Context, c *connection) error {
	if err := e.enter(ctx, c); err != nil {
		return err
	}
	for conflicts := 0; ; {
		time.Sleep(e.pace.Reserve().Delay())
		err := e.step(ctx, c)
		if conflict(err) && conflicts < maxConflicts {
			conflicts++
			continue
		}
		if err != nil {
			return err
		}
		conflicts = 0
		e.pauses.Reset()
		var termEnded <-chan struct{}
		if e.term != nil {
			termEnded = e.term.Done()
		}
		var closeDue <-chan time.Time
		if at, ever := e.closeAt(); ever {
			// No watch reports a change of ACL, so a follower looks until the leader has closed the store.
			closeDue = time.After(max(time.Until(at), maxBackoff))
		}
		select {
		case <-closeDue:
		case <-c.changed:
		case <-termEnded:
		case <-c.ctx.Done():
			return context.Cause(c.ctx)
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (e *elector) enter(ctx context.Context, c *connection) error {
	e.config.Log.Info().Str("server", e.last).Msg("connected to ZooKeeper")
	if e.term != nil && e.term.session != c.socket.session.id {
		e.endTerm()
	}
	if granted := c.socket.timeout; granted != e.config.SessionTimeout && !e.joined {
		e.config.Log.Warn().Msgf("ZooKeeper grants sessions of %v, not %v, and a failover takes that long; "+
			"change its tickTime, minSessionTimeout or maxSessionTimeout", granted, e.config.SessionTimeout)
	}
	if e.config.Digest != "" {
		if err := c.do(ctx, func() error { return c.conn.AddAuth("digest", []byte(e.config.Digest)) }); err != nil {
			return err
		}
	}
	if err := c.sync(ctx); err != nil {
		return err
	}
	if _, err := c.inspect(ctx); err != nil || e.term == nil {
		return err
	}
	if err := e.term.resume(ctx, c); err != nil {
		return err
	}
	e.stopDrifting()
	return nil
}

// step brings the standing into line with the store.
func (e *elector) step(ctx context.Context, c *connection) error {
	if e.term != nil && !e.term.holds() {
		e.endTerm()
		e.stepDown()
	}
	seats, own, err := e.sit(ctx, c)
	if err != nil {
		return err
	}
	if e.term != nil && e.term.seat != seats[0] {
		e.endTerm()
	}
	var standing store.Standing
	for _, seat := range seats {
		standing.Members = append(standing.Members, e.members[seat])
	}
	if err := e.reviewAccess(ctx, c, seats); err != nil {
		return err
	}
	if own == seats[0] {
		if err := e.lead(ctx, c, own); err != nil {
			return err
		}
		standing.Term = e.term
	}
	e.publish(standing)
	return nil
}

// lead begins a term if there is none. Closing the store takes a new one, so that no write with the old ACL is under way.
func (e *elector) lead(ctx context.Context, c *connection, seat string) (err error) {
	if at, ever := e.closeAt(); ever && !time.Now().Before(at) {
		e.endTerm()
		e.stepDown()
		if err := e.access.close(ctx, c); err != nil {
			return err
		}
	}
	if e.term == nil {
		e.term, err = beginTerm(ctx, c, seat, e.access)
	}
	return err
}

func (e *elector) closeAt() (at time.Time, ever bool) {
	at, ever = e.holdouts.closeAt()
	return at, ever && e.access.closing()
}

// reviewAccess notes which nodes keep an open store from being closed. A follower does so too, for when it leads.
func (e *elector) reviewAccess(ctx context.Context, c *connection, seats []string) error {
	if err := e.access.look(ctx, c); err != nil || !e.access.closing() {
		return err
	}
	var having, lacking []string
	for _, seat := range seats {
		shares, err := c.sharesCredentials(ctx, seat)
		if err != nil {
			return err
		}
		if shares {
			having = append(having, e.members[seat].Name)
		} else {
			lacking = append(lacking, e.members[seat].Name)
		}
	}
	before, _ := e.holdouts.closeAt()
	changed := !slices.Equal(lacking, e.holdouts.present)
	e.holdouts.observe(time.Now(), having, lacking)
	if at, ever := e.holdouts.closeAt(); ever && !at.Equal(before) {
		e.config.Log.Warn().Time("until", at).Msg("the ZooKeeper store stays open to all for now, in case a node without the credentials returns")
	} else if !ever && changed {
		e.config.Log.Warn().Strs("lacking", lacking).Msg("the ZooKeeper store stays open to all until every node has the same --zookeeper-auth-file")
	}
	return nil
}

func (e *elector) endTerm() {
	if e.term == nil {
		return
	}
	e.stopDrifting()
	e.term.end(store.ErrTermEnded)
	if errors.Is(context.Cause(e.term.ctx), errResigned) {
		e.vacate = e.term.seat
	}
	e.term = nil
}

// sit returns the seats in order of succession, once exactly one is this node's.
// A seat is named after its session, so it is found even if the reply that
// created it was lost.
func (e *elector) sit(ctx context.Context, c *connection) (seats []string, own string, err error) {
	prefix := fmt.Sprintf("%s/%016x-", electionPath, uint64(e.session.id))
	for {
		if seats, err = e.listSeats(ctx, c); err != nil {
			return nil, "", err
		}
		own = ""
		stale := txn{connection: c}
		for _, seat := range seats {
			switch mine := strings.HasPrefix(seat, prefix); {
			case mine && own == "" && seat != e.vacate:
				own = seat
			case mine, !e.joined && e.members[seat] == e.self:
				// The latter was left by this node's crashed predecessor.
				stale.delete(seat)
			}
		}
		switch {
		case len(stale.ops) > 0:
			err = stale.commit(ctx)
		case own == "":
			e.endTerm()
			err = e.takeSeat(ctx, c, prefix)
		default:
			return seats, own, nil
		}
		if err != nil {
			return nil, "", err
		}
	}
}

// occupant is the data of a seat.
type occupant struct {
	Name    string `json:"name"`
	Address string `json:"address"`
}

func (e *elector) takeSeat(ctx context.Context, c *connection, prefix string) error {
	if err := c.prepareElection(ctx, e.access.acl()); err != nil {
		return err
	}
	if err := e.access.look(ctx, c); err != nil {
		return err
	}
	data, err := json.Marshal(occupant(e.self))
	if err != nil {
		return err
	}
	e.joined, e.vacate = true, ""
	return c.do(ctx, func() error {
		_, err := c.conn.Create(c.chroot+prefix, data, zk.FlagEphemeralSequential, e.access.seatACL())
		return err
	})
}

func (e *elector) listSeats(ctx context.Context, c *connection) ([]string, error) {
	err := c.watch(ctx, electionPath, func(path string) error {
		_, _, _, err := c.conn.ChildrenW(path)
		return err
	})
	if errors.Is(err, zk.ErrNoNode) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	names, err := c.children(ctx, electionPath)
	if err != nil {
		return nil, err
	}
	sequence := func(name string) string { return name[strings.LastIndexByte(name, '-')+1:] }
	slices.SortFunc(names, func(a, b string) int { return strings.Compare(sequence(a), sequence(b)) })

	var seats []string
	members := map[string]store.Member{}
	for _, name := range names {
		seat := electionPath + "/" + name
		member, known := e.members[seat]
		if !known {
			if member, known, err = c.occupantOf(ctx, seat); err != nil {
				return nil, err
			}
		}
		if !known {
			continue
		}
		seats, members[seat] = append(seats, seat), member
	}
	e.members = members
	return seats, nil
}

// occupantOf finds nobody in a seat that is gone already, or was made by hand.
func (c *connection) occupantOf(ctx context.Context, seat string) (member store.Member, found bool, err error) {
	z, err := c.get(ctx, seat)
	if errors.Is(err, zk.ErrNoAuth) {
		// The first release hides its seat even in an open store. It still has its place in the succession.
		return store.Member{Name: "(a node with other ZooKeeper credentials)"}, true, nil
	}
	var o occupant
	found = err == nil && z.stat != nil && z.stat.EphemeralOwner != 0 && json.Unmarshal(z.data, &o) == nil
	return store.Member(o), found, err
}
