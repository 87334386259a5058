package repo

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The methods here go to the leader, from any node. They return once the change is
// durable and this node's replica has it. With no leader they return ErrNoLeader at
// once. If the leader is lost meanwhile, they ask the next one what happened, or
// return ErrOutcomeUnknown, which is an ErrNoLeader too. The caller names who asks,
// for the audit trail.

// MaxWait bounds a drain's wait.
const MaxWait = 24 * time.Hour

// ApplyRoutes adds or replaces routes. If one is invalid, or would be weakened under
// active drains without override, none is stored.
func (n *Node) ApplyRoutes(ctx context.Context, caller string, routes []linklock.Route, override bool) ([]AppliedRoute, error) {
	o, err := n.call(ctx, command{Action: actionApply, Caller: caller, Routes: routes, Override: override})
	return o.Applied, err
}

// DeleteRoute deletes a route. Under active drains it needs override.
func (n *Node) DeleteRoute(ctx context.Context, caller, name string, override bool) error {
	_, err := n.call(ctx, command{Action: actionDelete, Caller: caller, Name: name, Override: override})
	return err
}

// ChangePolicies sets some policies and removes those of some branches, all or nothing.
func (n *Node) ChangePolicies(ctx context.Context, caller string, set []topictree.Policy, remove []string) error {
	_, err := n.call(ctx, command{Action: actionPolicies, Caller: caller, Policies: set, RemovePolicies: remove})
	return err
}

// Drain judges a request, whose ID it chooses, and stores a grant unless dryRun is set.
// A refusal is a decision with blockers, and no error. With wait, a refused request
// stays queued for that long, or until ctx ends. Just after a change of leader it may
// take a few seconds more, while agents confirm their providers.
func (n *Node) Drain(ctx context.Context, r linklock.Request, wait time.Duration, dryRun bool) (linklock.Decision, error) {
	var id [6]byte
	rand.Read(id[:])
	r.ID = hex.EncodeToString(id[:])
	if err := r.Validate(); err != nil {
		return linklock.Decision{}, err
	}
	if i := slices.IndexFunc(r.Topics, func(name string) bool { return !utf8.ValidString(name) }); i >= 0 {
		return linklock.Decision{}, fmt.Errorf("%w: the topic %q is not UTF-8; drain its participants instead", linklock.ErrInvalid, r.Topics[i])
	}
	if wait < 0 || wait > MaxWait {
		return linklock.Decision{}, fmt.Errorf("%w: the wait %v is not between 0 and %v", linklock.ErrInvalid, wait, MaxWait)
	}
	o, err := n.call(ctx, command{Action: actionDrain, Caller: r.Caller, Request: r, Wait: wait, DryRun: dryRun})
	return o.Decision, err
}

// Renew makes a drain last ttl from now, or its own TTL if that is zero.
func (n *Node) Renew(ctx context.Context, caller, id string, ttl time.Duration) (linklock.Drain, error) {
	o, err := n.call(ctx, command{Action: actionRenew, Caller: caller, Name: id, TTL: ttl})
	return o.Decision.Drain, err
}

// Release ends a drain. It waits up to two seconds for the providers to prove that
// they are back, so that a drain which follows finds them counted.
func (n *Node) Release(ctx context.Context, caller, id string) error {
	_, err := n.call(ctx, command{Action: actionRelease, Caller: caller, Name: id})
	return err
}

// Waiters lists the queued drains in order. Only the leader knows them.
func (n *Node) Waiters(ctx context.Context) ([]linklock.Waiter, error) {
	o, err := n.call(ctx, command{Action: actionWaiters})
	return o.Waiters, err
}

func (n *Node) call(ctx context.Context, cmd command) (result outcome, err error) {
	done := make(chan struct{})
	var k *call
	n.do(func(c *core) {
		k = c.openCall(cmd, func(o outcome, failed error) {
			result, err = o, failed
			close(done)
		})
	})
	var cause error
	select {
	case <-done:
		return result, err
	case <-ctx.Done():
		cause = ctx.Err()
	case <-n.stopped.Done():
		cause = errors.Join(ErrOutcomeUnknown, ErrNoLeader, errStopping)
	}
	n.do(func(c *core) {
		if c.calls[k.id] != nil {
			c.leaveCall(k)
			err = cause
		}
	})
	return result, err
}

// Locks returns the routes and drains, for reading only. Without a leader no provider counts.
func (s State) Locks() *linklock.State { return s.core.replica.routing.locks }

// Settled reports whether the routes' states can be trusted. They cannot without a
// leader, nor for a few seconds after a node is lost, while agents come back.
func (s State) Settled() bool { return s.core.current && s.core.settled }

// Policies lists the branch policies by branch, for reading only.
func (s State) Policies() []topictree.Policy { return s.core.replica.routing.policies }

// Audit returns the audit trail, newest first: the last 500 requests, and the last
// 100 times that a route broke or healed.
func (s State) Audit() []AuditEntry { return s.core.replica.routing.trail.entries() }
