// Package client speaks TTIR-DP to the repository, as an agent does.
//
// A Client registers participants, publishes their writers and subscribes their
// readers. In return it is told of their counterparts at other agents. It holds one
// stream to one node, moves to another when that fails, and resynchronises by
// difference. Losing the repository removes nothing.
//
// To learn what each participant should see, put its records and the updates into
// a topictree.Tree, with the drains and policies, and open a view.
package client

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// ErrClosed is returned by a Client or a Participant that was closed.
var ErrClosed = errors.New("closed")

// Config sets up a Client.
type Config struct {
	// Nodes lists any nodes of the repository, as HOST:PORT. Clients spread over them.
	Nodes []string
	// Name is the agent's, and unique in the repository. While one client is connected
	// under a name, another is refused.
	Name string
	// Inherit takes over the participants that the repository still holds under Name,
	// so that a restart withdraws nobody. They come in Update.Inherited, and stay
	// until they are closed. Without it, the first connection withdraws them.
	Inherit bool
	// Probe passes the repository's probes on in Update.Probes. Without it, every
	// registered participant is confirmed at once.
	Probe bool
	// Drains are those that the agent still enforces from an earlier run. The repository
	// asks for them, so that a node with a wrong clock ends none early.
	Drains []Drain
	// TLS is nil for plain text.
	TLS *tls.Config
	// Token, if set, returns the bearer token. It is called for each connection.
	Token func() string
	// Dial, if set, replaces the operating system's TCP.
	Dial func(ctx context.Context, address string) (net.Conn, error)
}

// Client is a connection to the repository. It is safe for concurrent use, and
// only Flush and Close wait.
type Client struct {
	config  Config
	stop    func()
	done    <-chan struct{}
	running sync.WaitGroup
	updates chan Update
	// wakeSender and wakeDelivery say that the agent may have a message, or news.
	wakeSender, wakeDelivery chan struct{}

	mu           sync.Mutex
	agent        *dp.Agent
	participants map[rtps.GUIDPrefix]*Participant
	// busy counts the participants' loops that have work, and awaited those that the next update waits for.
	busy, awaited int
	status        Status
	// progress is closed when Flush may be done. It is nil while nobody waits.
	progress chan struct{}
}

// New returns a client that connects in the background, and keeps trying until it is closed.
func New(config Config) (*Client, error) {
	if err := dp.CheckAgentName(config.Name); err != nil {
		return nil, err
	}
	if len(config.Nodes) == 0 {
		return nil, errors.New("no node of the repository is given")
	}
	for _, node := range config.Nodes {
		if host, port, err := net.SplitHostPort(node); err != nil || host == "" || port == "" {
			return nil, fmt.Errorf("%q is not a node's address: want HOST:PORT, such as 127.0.0.1:7370", node)
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	c := &Client{
		config: config, stop: stop, done: ctx.Done(),
		updates:      make(chan Update),
		wakeSender:   make(chan struct{}, 1),
		wakeDelivery: make(chan struct{}, 1),
		agent:        dp.NewAgent(config.Name, rand.Uint64(), config.Inherit),
		participants: map[rtps.GUIDPrefix]*Participant{},
	}
	ends := dp.Ends{}
	for _, d := range config.Drains {
		ends[d.ID] = d.Expires
	}
	c.agent.SetEnds(ends)
	c.running.Go(func() { c.connect(ctx) })
	c.running.Go(c.deliver)
	return c, nil
}

// Close ends the connection and closes Updates. It withdraws nobody: the repository
// does that after its grace period, unless a client of the same name returns or another adopts them.
func (c *Client) Close() {
	c.mu.Lock()
	c.stop()
	c.mu.Unlock()
	c.running.Wait()
}

func (c *Client) closed() bool {
	select {
	case <-c.done:
		return true
	default:
		return false
	}
}

// SetProtocols tells operators which discovery protocols the agent speaks, best first.
func (c *Client) SetProtocols(protocols ...string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.agent.SetProtocols(protocols)
	dp.Signal(c.wakeSender)
}

// SetAddresses tells the repository the IPv4 addresses of the agent's host, of which 24 count.
// A drain of the agent then holds the stock applications there too.
func (c *Client) SetAddresses(addresses []netip.Addr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.agent.SetAddresses(addresses)
	dp.Signal(c.wakeSender)
}

// SetHeard names the agents that this one hears by other means, and that lack the repository. Link
// locks go on protecting their readers. At most 256 count, and only until the connection ends.
func (c *Client) SetHeard(agents []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.agent.SetHeard(agents)
	dp.Signal(c.wakeSender)
}

// Flush waits until the repository has durably stored, or refused, every change so
// far, and the counterparts that those changes found are on their way to Updates.
func (c *Client) Flush(ctx context.Context) error {
	for {
		c.mu.Lock()
		if c.busy == 0 && c.agent.Settled() {
			c.mu.Unlock()
			return nil
		}
		if c.progress == nil {
			c.progress = make(chan struct{})
		}
		progress := c.progress
		c.mu.Unlock()
		select {
		case <-progress:
		case <-c.done:
			return ErrClosed
		case <-ctx.Done():
			return errors.Join(ctx.Err(), c.Status().Err)
		}
	}
}

// progressed wakes the callers of Flush. The caller holds mu.
func (c *Client) progressed() {
	if c.progress != nil && c.busy == 0 && c.agent.Settled() {
		close(c.progress)
		c.progress = nil
	}
}
