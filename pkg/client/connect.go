package client

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/backoff"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/dp"
)

// The pause after trying every node doubles between these bounds, and is jittered.
// The upper one is short because each second without the repository delays matches.
const (
	minBackoff = 50 * time.Millisecond
	maxBackoff = time.Second
)

// clockCheckPeriod is how soon an idle agent reports that its clock was set.
const clockCheckPeriod = time.Minute

// connect keeps a session open until ctx ends.
func (c *Client) connect(ctx context.Context) {
	dialer := dp.Dialer{TLS: c.config.TLS, Token: c.config.Token, Dial: c.config.Dial}
	pauses := backoff.Backoff{Min: minBackoff, Max: maxBackoff}
	for ctx.Err() == nil {
		for _, i := range rand.Perm(len(c.config.Nodes)) {
			began := time.Now()
			if c.useNode(ctx, dialer, c.config.Nodes[i]) && time.Since(began) > maxBackoff {
				pauses.Reset()
			}
		}
		pause(ctx, pauses.Next())
	}
}

func pause(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-ctx.Done():
	case <-timer.C:
	}
}

// useNode runs sessions on one node until it fails, and reports whether any worked.
func (c *Client) useNode(ctx context.Context, dialer dp.Dialer, node string) (worked bool) {
	conn, err := dialer.Connect(node)
	if err != nil {
		c.disconnected(node, err)
		return false
	}
	defer conn.Close()
	for ctx.Err() == nil {
		err := c.session(ctx, dialer, conn, node)
		wasLive := c.disconnected(node, err)
		worked = worked || wasLive
		// A node ends its sessions when the leader changes. Staying keeps the agents
		// spread, and saves a handshake.
		if _, fromNode := status.FromError(err); !wasLive || !fromNode {
			break
		}
		pause(ctx, backoff.Jitter(minBackoff))
	}
	return worked
}

func (c *Client) disconnected(node string, err error) (wasLive bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	wasLive = c.agent.Live()
	c.agent.Close()
	c.status = Status{Node: node, Err: fmt.Errorf("node %s: %w", node, dp.Plain(err))}
	dp.Signal(c.wakeDelivery)
	return wasLive
}

var errSessionOver = errors.New("the session is over")

func (c *Client) session(ctx context.Context, dialer dp.Dialer, conn *grpc.ClientConn, node string) error {
	stream, cancel, err := dp.Open(ctx, dialer, ttirv1.NewDiscoveryClient(conn).Session)
	if err != nil {
		return err
	}
	defer cancel()
	retry := time.AfterFunc(time.Hour, func() { dp.Signal(c.wakeSender) })
	defer retry.Stop()

	// The pump's goroutines may outlive it for a moment. over keeps them off the next session.
	over := false
	c.mu.Lock()
	c.agent.Open()
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		over = true
		c.mu.Unlock()
	}()
	return dp.Pump[ttirv1.NodeMessage, ttirv1.AgentMessage, *ttirv1.NodeMessage, *ttirv1.AgentMessage]{
		Stream: stream,
		Wake:   c.wakeSender,
		Next: func() (*ttirv1.AgentMessage, error) {
			c.mu.Lock()
			defer c.mu.Unlock()
			if over {
				dp.Signal(c.wakeSender)
				return nil, errSessionOver
			}
			if c.awaited > 0 {
				return nil, nil // Each of those loops wakes the sender.
			}
			m := c.agent.Next(time.Now())
			retry.Reset(time.Until(deadline.Earliest(c.agent.RetryAt(), time.Now().Add(clockCheckPeriod))))
			c.progressed()
			return m, nil
		},
		Receive: func(m *ttirv1.NodeMessage) error {
			c.mu.Lock()
			defer c.mu.Unlock()
			if over {
				return errSessionOver
			}
			return c.receive(m, node)
		},
	}.Run(ctx)
}

// receive handles a message. The caller holds mu.
func (c *Client) receive(m *ttirv1.NodeMessage, node string) error {
	if err := c.agent.Receive(m, time.Now()); err != nil {
		return err
	}
	if !c.config.Probe {
		// Receive has checked their form.
		probes, _ := dp.DecodeProbes(m.GetRules().GetProbes())
		for _, p := range probes {
			if _, own := c.agent.Own().Participant(p.Prefix); own {
				c.agent.Confirm(p)
			}
		}
	}
	if c.agent.Live() {
		c.status = Status{Connected: true, Node: node}
	}
	c.progressed()
	dp.Signal(c.wakeSender)
	dp.Signal(c.wakeDelivery)
	return nil
}
