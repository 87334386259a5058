// Package repo is a node of the repository. It keeps a replica of the topic tree,
// serves agents over TTIR-DP, and either leads, as the store's only writer, or
// follows the node that does.
//
// Node drives the logic from gRPC streams, the store and a ticker. The logic has no
// sockets or clocks. It is a core, which knows who leads, and the parts that it owns:
//
//   - replica is the node's copy of the store. Package routing holds its routes and drains.
//   - sessions serves this node's agents, requests its operators, and events its watchers.
//   - uplink is the stream to the leader, while the node follows.
//   - leader is a term, while it leads. Its table of agents turns their updates into tasks,
//     and package arbiter decides operators' requests. Tasks fill a plan, which the store
//     commits as one batch. The leader then sends that to its followers.
//     Its indexer keeps /topic in step.
//
// A part calls what it owns. What it needs of any other, it is handed.
package repo

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/store"
)

// DefaultGrace is how long a silent agent's participants stay, unless they are adopted.
const DefaultGrace = 15 * time.Second

var errStopping = errors.New("the node is stopping")

// Config sets up a Node.
type Config struct {
	// Self names the node, and gives the address at which other nodes reach its gRPC
	// server. Both must be unique in the cluster.
	Self  store.Member
	Store store.Store
	// Grace is how long a silent agent's participants stay unadopted. A longer one rides out longer
	// restarts, and leaves the participants of a dead host longer. Zero means DefaultGrace.
	// Every node of a cluster should have the same.
	Grace time.Duration
	// Peers says how to reach the leader.
	Peers dp.Dialer
	// MayBeAgent, if set, says whether a stream may use an agent's name. It is asked
	// before the name is taken.
	MayBeAgent func(stream context.Context, name string) error
	// Protected, if set, says whether an agent's managed participants stay its own while it is silent.
	Protected func(agent string) bool
	Log       zerolog.Logger
}

// Node is one node of the repository. It is safe for concurrent use.
type Node struct {
	config Config
	// stopped ends every stream and request.
	stopped    context.Context
	stop       context.CancelCauseFunc
	wakeFollow chan struct{}

	// agents admits one agent's stream at a time to mu, so that the cluster, the store,
	// the ticker and operators never wait behind thousands.
	agents dp.Turns
	// lastRun is when mu was last taken for the core, as time since started.
	lastRun atomic.Int64
	started time.Time

	mu   sync.RWMutex
	core *core
}

// New returns a node that has no leader until it runs.
func New(config Config) *Node {
	if config.Grace == 0 {
		config.Grace = DefaultGrace
	}
	n := &Node{config: config, started: time.Now(), wakeFollow: make(chan struct{}, 1), core: newCore(config.Self, config.Grace, config.Log, time.Now())}
	if config.Protected != nil {
		n.core.protected = config.Protected
	}
	n.stopped, n.stop = context.WithCancelCause(context.Background())
	return n
}

// do runs f on the core, at the present time.
func (n *Node) do(f func(*core)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	now := time.Now()
	n.lastRun.Store(int64(now.Sub(n.started)))
	n.core.advance(now)
	f(n.core)
}

func (n *Node) doForAgent(f func(*core)) {
	n.agents.Take(func() { n.do(f) })
}

// stuck reports, without the lock, that even the ticker has not had it for too long.
func (n *Node) stuck() bool {
	return time.Since(n.started)-time.Duration(n.lastRun.Load()) > dp.SilenceLimit
}

// Run takes part in the cluster until ctx ends. It then ends the node's streams and
// hands over leadership. It returns an error only for a store that must not be used.
// The caller closes the store afterwards.
func (n *Node) Run(ctx context.Context) error {
	var running sync.WaitGroup
	defer running.Wait()
	defer n.stop(errStopping)
	defer context.AfterFunc(ctx, func() {
		n.do((*core).stop)
		n.stop(errStopping)
	})()
	running.Go(n.tick)
	running.Go(n.follow)

	var term store.Term
	return n.config.Store.Run(n.stopped, n.config.Self, func(s store.Standing) {
		n.do(func(c *core) {
			c.setMembers(s.Members, s.Problem)
			if s.Term != nil && s.Term != term {
				term = s.Term
				w := newWaker(n.stopped)
				l := c.beginTerm(w.signal)
				w.connect(&l.port)
				running.Go(func() { n.lead(w, l, s.Term) })
			}
		})
		dp.Signal(n.wakeFollow)
	})
}

func (n *Node) tick() {
	ticker := time.NewTicker(tickPeriod)
	defer ticker.Stop()
	for {
		select {
		case <-n.stopped.Done():
			return
		case <-ticker.C:
			n.do((*core).tick)
		}
	}
}

// waker ties a port of the core to a goroutine. Its context ends when the port fails.
type waker struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	wake   chan struct{}
	port   *port
}

func newWaker(parent context.Context) *waker {
	w := &waker{wake: make(chan struct{}, 1)}
	w.ctx, w.cancel = context.WithCancelCause(parent)
	return w
}

// connect and signal run under the node's lock.
func (w *waker) connect(p *port) {
	w.port = p
	w.signal()
}

func (w *waker) signal() {
	if w.port != nil && w.port.err != nil {
		w.cancel(w.port.err)
	}
	dp.Signal(w.wake)
}

// lead serves one term: it loads the store, then commits one batch at a time.
func (n *Node) lead(w *waker, l *leader, term store.Term) {
	go func() {
		select {
		case <-term.Done():
			n.do(func(c *core) { c.endTerm(l, store.ErrTermEnded) })
		case <-w.ctx.Done():
		}
	}()
	err := n.commitBatches(w, l, term)
	if !errors.Is(err, store.ErrTermEnded) && !errors.Is(context.Cause(w.ctx), errStopping) {
		n.config.Log.Error().Err(err).Msg("giving up leadership")
	}
	n.do(func(c *core) { c.endTerm(l, err) })
	term.Resign()
	dp.Signal(n.wakeFollow)
}

func (n *Node) readIndex(ctx context.Context, l *leader, term store.Term) {
	read, err := readIndex(ctx, term)
	n.do(func(c *core) {
		if err != nil {
			c.endTerm(l, err)
		} else {
			l.indexRead(read)
		}
	})
}

func (n *Node) commitBatches(w *waker, l *leader, term store.Term) error {
	var since store.Head
	n.do(func(c *core) { since = c.warmHead() })
	read, err := load(w.ctx, term, since, time.Now)
	if err != nil {
		return err
	}
	n.do(func(c *core) { c.startTerm(l, read) })
	for {
		var batch store.Batch
		var due, wantsIndex bool
		n.do(func(*core) {
			batch, due = l.nextBatch()
			wantsIndex = l.wantsIndex()
		})
		if wantsIndex {
			go n.readIndex(w.ctx, l, term)
		}
		if !due {
			select {
			case <-w.wake:
				continue
			case <-w.ctx.Done():
				return context.Cause(w.ctx)
			}
		}
		began := time.Now()
		head, err := term.Commit(w.ctx, batch)
		if err != nil {
			return err
		}
		var rest time.Duration
		took := time.Since(began)
		n.do(func(*core) { rest = l.committed(head, took) })
		select {
		case <-time.After(rest):
		case <-w.ctx.Done():
		}
	}
}
