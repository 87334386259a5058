package repo

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/ttir-dds/ttir/api/ttirv1"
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
	n, k := v.node, newLink(v.node.stopped)
	var s *session
	n.doForAgent(func(c *core) {
		s = c.openSession(k.signal)
		k.connect(&s.port)
	})
	err := pump(n, n.doForAgent, k, stream, true, s, (*core).nextForAgent, func(c *core, s *session, m *ttirv1.AgentMessage) {
		if m.GetHello() != nil && n.config.MayBeAgent != nil {
			if err := n.config.MayBeAgent(stream.Context(), m.GetHello().GetAgent()); err != nil {
				c.closeSession(s, status.Error(codes.PermissionDenied, dp.Plain(err).Error()))
			}
		}
		c.receiveSession(s, m)
	})
	n.doForAgent(func(c *core) { c.closeSession(s, dp.Plain(err)) })
	return toStatus(err)
}

// Follow serves a follower.
func (v services) Follow(stream frameStream) error {
	n, k := v.node, newLink(v.node.stopped)
	var f *follower
	n.do(func(c *core) {
		f = c.openFollower(k.signal)
		k.connect(&f.port)
	})
	err := pump(n, n.do, k, stream, true, f, (*core).nextForFollower, (*core).receiveFollower)
	n.do(func(c *core) { c.closeFollower(f, dp.Plain(err)) })
	return toStatus(err)
}

// pump moves messages between a stream and its end in the core, until either fails.
func pump[End, In, Out any, PIn dp.Message[In], POut dp.Message[Out]](
	n *Node, do func(func(*core)), k *link, stream dp.Stream, answering bool,
	end End, next func(*core, End) POut, receive func(*core, End, PIn),
) error {
	return dp.Pump[In, Out, PIn, POut]{
		Stream: stream, Answering: answering, Wake: k.wake, Stuck: n.stuck,
		Next: func() (m POut, _ error) {
			do(func(c *core) { m = next(c, end) })
			return m, nil
		},
		Receive: func(m PIn) error {
			do(func(c *core) { receive(c, end, m) })
			return nil
		},
	}.Run(k.ctx)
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
	pause := minFollowPause
	for n.stopped.Err() == nil {
		k := newLink(n.stopped)
		var u *uplink
		n.do(func(c *core) {
			if leader, ok := c.leaderToFollow(); ok {
				u = c.openUplink(leader, k.signal)
				k.connect(&u.port)
			}
		})
		var retry <-chan time.Time
		if u != nil {
			err := dp.Plain(n.followLeader(k, u, u.leader))
			n.do(func(c *core) {
				if c.uplink == u && c.current {
					pause = minFollowPause
				}
				c.closeUplink(u, err)
				if pause == maxFollowPause && n.stopped.Err() == nil {
					c.cannotFollow(u.leader, err)
				}
			})
			retry = time.After(pause/2 + rand.N(pause/2))
			pause = min(2*pause, maxFollowPause)
		}
		k.cancel(nil)
		select {
		case <-n.stopped.Done():
		case <-retry:
		case <-n.wakeFollow:
			pause = minFollowPause
		}
	}
}

func (n *Node) followLeader(k *link, u *uplink, leader store.Member) error {
	conn, err := n.config.Peers.Connect(leader.Address)
	if err != nil {
		return err
	}
	defer conn.Close()
	stream, cancel, err := dp.Open(k.ctx, n.config.Peers, ttirv1.NewClusterClient(conn).Follow)
	if err != nil {
		return errors.Join(context.Cause(k.ctx), dp.Plain(err))
	}
	defer cancel()
	return pump(n, n.do, k, stream, false, u, (*core).nextForLeader, (*core).receiveUplink)
}
