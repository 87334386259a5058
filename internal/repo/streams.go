package repo

import (
	"context"
	"errors"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/backoff"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/store"
)

// The pause between attempts to follow doubles between these bounds. The first
// attempt often comes a moment before the leader knows that it leads.
const (
	minFollowPause = 10 * time.Millisecond
	maxFollowPause = 500 * time.Millisecond
)

// Register adds the node's two services to a server made with dp.ServerOptions.
func (n *Node) Register(server grpc.ServiceRegistrar) {
	ttirv1.RegisterDiscoveryServer(server, services{node: n})
	ttirv1.RegisterClusterServer(server, services{node: n})
}

type services struct {
	ttirv1.UnimplementedDiscoveryServer
	ttirv1.UnimplementedClusterServer
	node *Node
}

type frameStream = grpc.BidiStreamingServer[ttirv1.Frame, ttirv1.Frame]

// Session serves an agent.
func (v services) Session(stream frameStream) error {
	n, w := v.node, newWaker(v.node.stopped)
	// The session opens in the stream's first turn. In a crowd that may be long in coming, and if the
	// heartbeats waited for it, agents would give up and come again, which makes the crowd larger.
	var s *session
	open := func(c *core) {
		if s == nil {
			s = c.sessions.open(w.signal)
			w.connect(&s.port)
		}
	}
	next := func(c *core) *ttirv1.NodeMessage {
		open(c)
		return c.sessions.next(s)
	}
	err := pump(n, w, stream, toAgent, next, func(c *core, m *ttirv1.AgentMessage) {
		open(c)
		if m.GetHello() != nil && n.config.MayBeAgent != nil {
			if err := n.config.MayBeAgent(stream.Context(), m.GetHello().GetAgent()); err != nil {
				c.sessions.close(s, status.Error(codes.PermissionDenied, dp.Plain(err).Error()))
			}
		}
		c.sessions.receive(s, m)
	})
	n.doForAgent(func(c *core) {
		open(c)
		c.sessions.close(s, dp.Plain(err))
	})
	return toStatus(err)
}

// Follow serves a follower.
func (v services) Follow(stream frameStream) error {
	n, w := v.node, newWaker(v.node.stopped)
	var f *follower
	n.do(func(c *core) {
		f = c.openFollower(w.signal)
		w.connect(&f.port)
	})
	err := pump(n, w, stream, toFollower,
		func(*core) *ttirv1.LeaderMessage { return f.next() },
		func(c *core, m *ttirv1.FollowerMessage) { c.receiveFollower(f, m) })
	n.do(func(c *core) { c.closeFollower(f, dp.Plain(err)) })
	return toStatus(err)
}

// contextStream is either end of a gRPC stream.
type contextStream interface {
	dp.Stream
	Context() context.Context
}

// peerKind says who is at the other end of a stream.
type peerKind uint8

const (
	toAgent peerKind = iota
	toFollower
	toLeader
)

// pump moves messages between a stream and its end in the core, until either fails.
func pump[In, Out any, PIn dp.Message[In], POut dp.Message[Out]](
	n *Node, w *waker, stream contextStream, to peerKind,
	next func(*core) POut, receive func(*core, PIn),
) error {
	do := n.do
	if to == toAgent {
		do = n.doForAgent
	}
	// A change of the rules wakes every stream at once. Each that allocated before its turn would first help the
	// collector for a while, and heartbeats would wait behind them all. So the closure is made only once.
	var taken POut
	take := func(c *core) { taken = next(c) }
	return dp.Pump[In, Out, PIn, POut]{
		Stream: stream, Answering: to != toLeader, Urgent: to != toAgent, Member: dp.MemberOf(stream.Context()), Wake: w.wake, Stuck: n.stuck,
		Next: func() (m POut, _ error) {
			do(take)
			m, taken = taken, nil
			return m, nil
		},
		Receive: func(m PIn) error {
			do(func(c *core) { receive(c, m) })
			return nil
		},
	}.Run(w.ctx)
}

func toStatus(err error) error {
	if status.Code(err) == codes.PermissionDenied {
		return err
	}
	if errors.Is(err, errProtocol) || errors.Is(err, dp.ErrMalformed) {
		return status.Error(codes.FailedPrecondition, err.Error())
	}
	return status.Error(codes.Unavailable, dp.Plain(err).Error())
}

// follow keeps a stream open to the leader whenever that is another node.
func (n *Node) follow() {
	pause := backoff.Backoff{Min: minFollowPause, Max: maxFollowPause}
	for n.stopped.Err() == nil {
		w := newWaker(n.stopped)
		var u *uplink
		n.do(func(c *core) {
			if leader, ok := c.leaderToFollow(); ok {
				u = c.openUplink(leader, w.signal)
				w.connect(&u.port)
			}
		})
		var retry <-chan time.Time
		if u != nil {
			err := dp.Plain(n.followLeader(w, u, u.leader))
			n.do(func(c *core) {
				if c.uplink == u && c.current {
					pause.Reset()
				}
				c.closeUplink(u, err)
				if pause.AtMax() && n.stopped.Err() == nil {
					c.cannotFollow(u.leader, err)
				}
			})
			retry = time.After(pause.Next())
		}
		w.cancel(nil)
		select {
		case <-n.stopped.Done():
		case <-retry:
		case <-n.wakeFollow:
			pause.Reset()
		}
	}
}

func (n *Node) followLeader(w *waker, u *uplink, leader store.Member) error {
	conn, err := n.config.Peers.Connect(leader.Address)
	if err != nil {
		return err
	}
	defer conn.Close()
	stream, cancel, err := dp.Open(w.ctx, n.config.Peers, ttirv1.NewClusterClient(conn).Follow)
	if err != nil {
		return errors.Join(context.Cause(w.ctx), dp.Plain(err))
	}
	defer cancel()
	return pump(n, w, stream, toLeader,
		func(c *core) *ttirv1.FollowerMessage { return c.nextForLeader(u) },
		func(c *core, m *ttirv1.LeaderMessage) { c.receiveUplink(u, m) })
}
