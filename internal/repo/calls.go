package repo

import (
	"errors"
	"fmt"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

const (
	// maxCalls bounds the operators' calls under way at one node.
	maxCalls = 1024
	// maxCommandBytes bounds a call, well under what a follower can forward.
	maxCommandBytes = 4 << 20
	// nextLeaderWait is how long a call whose leader was lost waits for another, to find out its outcome.
	nextLeaderWait = 10 * time.Second
)

// call is a command under way, at the node that the operator asked.
type call struct {
	id      uint64
	command command
	// done runs once, unless the caller leaves first.
	done func(outcome, error)
	// waitUntil ends a drain's wait. giveUp is set while the call has no leader.
	waitUntil, giveUp time.Time
}

func (c *core) openCall(cmd command, done func(outcome, error)) *call {
	cmd.Asked = c.now
	k := &call{id: c.newID(), command: cmd, done: done, waitUntil: c.now.Add(cmd.Wait)}
	switch {
	case !c.current:
		done(outcome{}, c.noLeader())
	case len(c.calls) >= maxCalls:
		done(outcome{}, fmt.Errorf("%w of %d calls under way at one node: try again later", linklock.ErrLimit, maxCalls))
	default:
		c.calls[k.id] = k
		c.sendCall(k)
	}
	return k
}

func (c *core) sendCall(k *call) {
	k.giveUp, k.command.Wait = time.Time{}, max(0, k.waitUntil.Sub(c.now))
	data := toJSON(k.command)
	if len(data) > maxCommandBytes {
		c.endCall(k, outcome{}, fmt.Errorf("%w: the request is over the limit of %d bytes", ErrInvalid, maxCommandBytes))
		return
	}
	k.command.Retried = true
	c.forward(&ttirv1.Request{Id: k.id, Command: data})
}

// leaveCall gives up a call, and so its place in the queue.
func (c *core) leaveCall(k *call) {
	if c.calls[k.id] != nil {
		delete(c.calls, k.id)
		c.forward(&ttirv1.Request{Id: k.id, Leave: true})
	}
}

func (k *call) lose(now time.Time) {
	if k.giveUp = now.Add(nextLeaderWait); k.waitUntil.After(k.giveUp) {
		k.giveUp = k.waitUntil
	}
}

func (c *core) tickCall(k *call) {
	if !k.giveUp.IsZero() && c.now.After(k.giveUp) {
		c.endCall(k, outcome{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, c.noLeader()))
	}
}

func (c *core) answerCall(k *call, reply *ttirv1.Reply) {
	o, err := fromJSON[outcome](reply.GetOutcome())
	if reply.GetError() != "" {
		err = errors.New(reply.GetError())
	} else if err == nil {
		err = o.err()
	}
	c.endCall(k, o, err)
}

func (c *core) endCall(k *call, o outcome, err error) {
	delete(c.calls, k.id)
	k.done(o, err)
}
