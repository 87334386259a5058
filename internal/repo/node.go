// Package repo is a node of the repository. It keeps a replica of the topic tree,
// serves agents over TTIR-DP, and either leads, as the store's only writer, or
// follows the node that does.
//
// The logic is in core and the types that it owns, and has no sockets or clocks.
// Node drives it from gRPC streams, the store and a ticker.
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

// DefaultGrace is how long a silent agent's participants stay.
const DefaultGrace = 15 * time.Second

var errStopping = errors.New("the node is stopping")

// Config sets up a Node.
type Config struct {
	// Self names the node, and gives the address at which other nodes reach its gRPC
	// server. Both must be unique in the cluster.
	Self  store.Member
	Store store.Store
	// Grace is how long an agent may be away unnoticed. A longer one rides out longer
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
	// stopped ends every stream and call.
	stopped    context.Context
	stop       context.CancelCauseFunc
	wakeFollow chan struct{}

	// agents admits one agent's stream at a time to mu, so that the cluster, the store,
	// the ticker and operators never wait behind thousands.
	agents sync.Mutex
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
	n.agents.Lock()
	defer n.agents.Unlock()
	n.do(f)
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
				k := newLink(n.stopped)
				l := c.beginTerm(k.signal)
				k.connect(&l.port)
				running.Go(func() { n.lead(k, l, s.Term) })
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

// link ties a port of the core to a goroutine. Its context ends when the port fails.
type link struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	wake   chan struct{}
	port   *port
}

func newLink(parent context.Context) *link {
	k := &link{wake: make(chan struct{}, 1)}
	k.ctx, k.cancel = context.WithCancelCause(parent)
	return k
}

// connect and signal run under the node's lock.
func (k *link) connect(p *port) {
	k.port = p
	k.signal()
}

func (k *link) signal() {
	if k.port != nil && k.port.err != nil {
		k.cancel(k.port.err)
	}
	dp.Signal(k.wake)
}

// lead serves one term: it loads the store, then commits one batch at a time.
func (n *Node) lead(k *link, l *leader, term store.Term) {
	go func() {
		select {
		case <-term.Done():
			n.do(func(c *core) { c.endTerm(l, store.ErrTermEnded) })
		case <-k.ctx.Done():
		}
	}()
	err := n.commitBatches(k, l, term)
	if !errors.Is(err, store.ErrTermEnded) && !errors.Is(context.Cause(k.ctx), errStopping) {
		n.config.Log.Error().Err(err).Msg("giving up leadership")
	}
	n.do(func(c *core) { c.endTerm(l, err) })
	term.Resign()
	dp.Signal(n.wakeFollow)
}

func (n *Node) commitBatches(k *link, l *leader, term store.Term) error {
	var since store.Head
	n.do(func(c *core) { since = c.warmHead() })
	read, err := load(k.ctx, term, since, time.Now)
	if err != nil {
		return err
	}
	n.do(func(*core) { l.start(read) })
	for {
		var batch store.Batch
		var due bool
		n.do(func(*core) { batch, due = l.nextBatch() })
		if !due {
			select {
			case <-k.wake:
				continue
			case <-k.ctx.Done():
				return context.Cause(k.ctx)
			}
		}
		head, err := term.Commit(k.ctx, batch)
		if err != nil {
			return err
		}
		n.do(func(*core) { l.committed(head) })
	}
}
