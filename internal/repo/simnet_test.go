package repo

import (
	"container/heap"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/store"
)

type simEvent struct {
	at    time.Time
	order int
	run   func()
}

type simQueue []simEvent

func (q simQueue) Len() int      { return len(q) }
func (q simQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q simQueue) Less(i, j int) bool {
	if c := q[i].at.Compare(q[j].at); c != 0 {
		return c < 0
	}
	return q[i].order < q[j].order
}
func (q *simQueue) Push(x any) { *q = append(*q, x.(simEvent)) }
func (q *simQueue) Pop() any {
	last := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return last
}

func (s *sim) after(d time.Duration, run func()) {
	s.events++
	heap.Push(&s.queue, simEvent{s.now.Add(d), s.events, run})
}

func (s *sim) runFor(d time.Duration) {
	end := s.now.Add(d)
	for len(s.queue) > 0 && !s.queue[0].at.After(end) {
		e := heap.Pop(&s.queue).(simEvent)
		s.now = e.at
		e.run()
	}
	s.now = end
}

func (s *sim) upTo(d time.Duration) time.Duration { return time.Duration(s.random.Int64N(int64(d))) }

func (s *sim) latency() time.Duration {
	if s.random.IntN(20) == 0 {
		return s.upTo(300 * time.Millisecond)
	}
	return s.upTo(5 * time.Millisecond)
}

// simHost is a process on the network.
type simHost struct {
	sim    *sim
	dead   bool
	cut    bool
	thawAt time.Time
	// skew is how far its wall clock is ahead.
	skew time.Duration
	// enter runs before each of its events.
	enter func()
	ends  []*simEnd
}

func (h *simHost) now() time.Time { return h.sim.now.Add(h.skew) }

// anySkew is mostly none.
func (s *sim) anySkew() time.Duration {
	return pick(s, []time.Duration{0, 0, 0, 11 * time.Minute, -11 * time.Minute, 8 * time.Second})
}

func (h *simHost) frozen() bool { return h.sim.now.Before(h.thawAt) }

// after runs f in the process: never if it is dead by then, and late if it is frozen.
func (h *simHost) after(d time.Duration, f func()) {
	h.sim.after(d, func() {
		switch {
		case h.dead:
		case h.frozen():
			h.after(h.thawAt.Sub(h.sim.now), f)
		default:
			h.enter()
			f()
		}
	})
}

// sever silences the host's streams. Each end notices by its own timeout.
func (h *simHost) sever() {
	for _, e := range h.ends {
		for _, end := range []*simEnd{e, e.peer} {
			if end != nil {
				end.severed = true
				end.host.after(dp.SilenceLimit-h.sim.upTo(dp.HeartbeatPeriod), func() { end.close(dp.ErrSilent) })
			}
		}
	}
}

func (h *simHost) kill() {
	for _, e := range slices.Clone(h.ends) {
		e.closed = nil
		e.close(nil)
	}
	h.dead = true
}

// simEnd is one end of an ordered stream.
type simEnd struct {
	host *simHost
	peer *simEnd
	port *port

	next    func() []byte
	receive func([]byte)
	closed  func(error)

	over, severed, sending bool
	arrival                time.Time
}

func (e *simEnd) wake() {
	e.host.after(0, func() {
		if e.port != nil && e.port.err != nil {
			e.close(e.port.err)
		}
		if e.over || e.sending || e.peer == nil {
			return
		}
		if data := e.next(); data != nil {
			e.sending = true
			e.carry(func() { e.peer.receive(data) })
			e.host.after(e.host.sim.latency(), func() {
				e.sending = false
				e.wake()
			})
		}
	})
}

func (e *simEnd) carry(arrive func()) {
	s := e.host.sim
	e.arrival = slices.MaxFunc([]time.Time{e.arrival, s.now.Add(s.latency())}, time.Time.Compare)
	if e.severed {
		return
	}
	e.peer.host.after(e.arrival.Sub(s.now), func() {
		if !e.peer.over {
			arrive()
		}
	})
}

func (e *simEnd) close(cause error) {
	if e.over {
		return
	}
	e.over = true
	e.host.ends = slices.DeleteFunc(e.host.ends, func(other *simEnd) bool { return other == e })
	if e.peer != nil {
		e.carry(func() { e.peer.close(errors.New("closed by the other side")) })
	}
	if e.closed != nil {
		e.closed(cause)
	}
}

// speak makes an end pass messages through their wire form, so that nothing is shared.
func speak[In, Out any, PIn dp.Message[In], POut dp.Message[Out]](e *simEnd, next func() POut, receive func(PIn)) {
	e.next = func() []byte {
		m := next()
		if m == nil {
			return nil
		}
		data, err := proto.Marshal(m)
		if err != nil || len(data) == 0 {
			e.host.sim.fail("cannot send %v: %v", m, err)
		}
		return data
	}
	e.receive = func(data []byte) {
		m := PIn(new(In))
		if err := proto.Unmarshal(data, m); err != nil {
			e.host.sim.fail("cannot read a message: %v", err)
		}
		receive(m)
	}
}

// dial connects an end to a node, where accept sets up the other.
func (e *simEnd) dial(to *simNode, accept func(*simEnd)) {
	from, s := e.host, e.host.sim
	from.ends = append(from.ends, e)
	from.after(dp.SilenceLimit, func() {
		if e.peer == nil {
			e.close(dp.ErrSilent)
		}
	})
	if from.cut || to.cut {
		return
	}
	if to.dead {
		from.after(s.latency(), func() { e.close(errors.New("connection refused")) })
	}
	to.after(s.latency(), func() {
		if !e.over && !e.severed && !from.cut && !to.cut {
			e.peer = &simEnd{host: &to.simHost, peer: e}
			to.ends = append(to.ends, e.peer)
			accept(e.peer)
			e.peer.wake()
			e.wake()
		}
	})
}

// simNode drives a core as Node does.
type simNode struct {
	simHost
	core         *core
	cutFromStore bool
	term         *simTerm
}

func (s *sim) startNode(i int) {
	name, skew := fmt.Sprint("node", i), s.anySkew()
	n := &simNode{core: newCore(store.Member{Name: name, Address: name}, DefaultGrace, s.log.With().Str("at", name).Logger(), s.now.Add(skew))}
	n.simHost = simHost{sim: s, skew: skew, enter: func() { n.core.advance(n.now()) }}
	s.nodes[i] = n
	var tick func()
	tick = func() {
		n.core.tick()
		n.after(tickPeriod, tick)
	}
	n.after(s.upTo(tickPeriod), tick)
	n.after(s.latency(), func() { s.store.join(n) })
}

func (n *simNode) reachesStore() bool { return !n.dead && !n.cutFromStore && !n.frozen() }

func (n *simNode) endTerm(cause error) {
	n.core.endTerm(n.term.leader, cause)
	n.term = nil
}

func (n *simNode) lead(t *simTerm) {
	s, committing := n.sim, false
	var work func()
	t.leader = n.core.beginTerm(func() { n.after(0, work) })
	work = func() {
		if n.term != t || committing {
			return
		}
		if t.leader.err != nil {
			n.endTerm(t.leader.err)
			s.store.unseat(n)
			s.store.join(n)
			return
		}
		batch, due := t.leader.nextBatch()
		if t.leader.wantsIndex() {
			read, _ := readIndex(context.Background(), t)
			n.after(s.upTo(time.Second), func() { t.leader.indexRead(read) })
		}
		if committing = due; !due {
			return
		}
		s.after(s.latency(), func() {
			err := store.ErrTermEnded
			if !n.cutFromStore {
				err = s.store.commit(t, batch)
			}
			if err == nil && s.faulty && s.random.IntN(40) == 0 {
				err = errors.New("the reply was lost")
			}
			head := s.store.head
			n.after(s.latency(), func() {
				if committing = false; n.term == t && err != nil {
					n.endTerm(err)
					s.store.notify(n)
				} else if n.term == t {
					t.leader.committed(head, 0)
					work()
				}
			})
		})
	}
	read, err := load(context.Background(), t, n.core.warmHead(), n.now)
	if err != nil {
		s.fail("cannot load: %v", err)
	}
	n.after(s.latency(), func() { n.core.startTerm(t.leader, read) })
}

func (n *simNode) follow() {
	leader, ok := n.core.leaderToFollow()
	if !ok {
		return
	}
	s, e := n.sim, &simEnd{host: &n.simHost}
	u := n.core.openUplink(leader, e.wake)
	e.port = &u.port
	speak(e, func() *ttirv1.FollowerMessage { return n.core.nextForLeader(u) }, func(m *ttirv1.LeaderMessage) { n.core.receiveUplink(u, m) })
	e.closed = func(cause error) {
		n.core.closeUplink(u, cause)
		n.after(s.upTo(maxFollowPause), n.follow)
	}
	to := s.nodes[slices.IndexFunc(s.nodes, func(other *simNode) bool { return other.core.self == leader })]
	e.dial(to, func(e *simEnd) {
		f := to.core.openFollower(e.wake)
		e.port, e.closed = &f.port, func(cause error) { to.core.closeFollower(f, cause) }
		speak(e, func() *ttirv1.LeaderMessage { return f.next() }, func(m *ttirv1.FollowerMessage) { to.core.receiveFollower(f, m) })
	})
}
