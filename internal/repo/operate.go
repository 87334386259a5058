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

	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The methods here go to the leader, from any node. They return once the change is
// durable and this node's replica has it. With no leader they return ErrNoLeader at
// once. If the leader is lost meanwhile, they ask the next one what happened, or
// return ErrOutcomeUnknown, which is an ErrNoLeader too.

// Caller says who asks for a change.
type Caller struct {
	// Name is for the audit trail.
	Name string
	// Key, if set, makes the change take effect once, however often and at whichever nodes it is asked for.
	Key string
	// Words, if set, is the request as the caller put it, where each node may read that otherwise.
	Words []byte
}

func (c Caller) digest() string {
	if c.Words == nil {
		return ""
	}
	return routing.Digest(c.Words)
}

// MaxWait bounds a drain's wait.
const MaxWait = 24 * time.Hour

// ApplyRoutes adds or replaces routes. If one is invalid, or would be weakened under
// active drains without override, none is stored.
func (n *Node) ApplyRoutes(ctx context.Context, caller Caller, routes []linklock.Route, override bool) ([]arbiter.AppliedRoute, error) {
	o, err := n.request(ctx, arbiter.Request{Action: arbiter.ActionApply, Caller: caller.Name, Key: caller.Key, Routes: routes, Override: override, Digest: caller.digest()})
	return o.Applied, err
}

// DeleteRoute deletes a route. Under active drains it needs override.
func (n *Node) DeleteRoute(ctx context.Context, caller Caller, name string, override bool) error {
	_, err := n.request(ctx, arbiter.Request{Action: arbiter.ActionDelete, Caller: caller.Name, Key: caller.Key, Name: name, Override: override})
	return err
}

// PolicyChange sets some policies and removes those of some branches, all or nothing.
type PolicyChange struct {
	Set    []topictree.Policy
	Remove []string
	// Override makes it even if that cuts a route.
	Override, DryRun bool
}

// ChangePolicies judges a change, and stores it unless it is a dry run. A refusal is a decision with blockers, and no error.
func (n *Node) ChangePolicies(ctx context.Context, caller Caller, c PolicyChange) (linklock.Decision, error) {
	r := arbiter.Request{Action: arbiter.ActionPolicies, Caller: caller.Name, Key: caller.Key, Policies: c.Set, RemovePolicies: c.Remove, Override: c.Override}
	if c.DryRun {
		r.Action, r.DryRun, r.Key = arbiter.ActionTryPolicies, true, ""
	}
	o, err := n.request(ctx, r)
	return o.Decision, err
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
	o, err := n.request(ctx, arbiter.Request{Action: arbiter.ActionDrain, Caller: r.Caller, Drain: r, Wait: wait, DryRun: dryRun})
	return o.Decision, err
}

// Renew makes a drain last ttl from now, or its own TTL if that is zero.
func (n *Node) Renew(ctx context.Context, caller Caller, id string, ttl time.Duration) (linklock.Drain, error) {
	o, err := n.request(ctx, arbiter.Request{Action: arbiter.ActionRenew, Caller: caller.Name, Key: caller.Key, Name: id, TTL: ttl})
	return o.Decision.Drain, err
}

// Release ends a drain. It waits up to two seconds for the providers to be
// confirmed, so that a drain which follows finds them counted.
func (n *Node) Release(ctx context.Context, caller Caller, id string) error {
	_, err := n.request(ctx, arbiter.Request{Action: arbiter.ActionRelease, Caller: caller.Name, Key: caller.Key, Name: id})
	return err
}

// Waiters lists the queued drains in order. Only the leader knows them.
func (n *Node) Waiters(ctx context.Context) ([]linklock.Waiter, error) {
	o, err := n.request(ctx, arbiter.Request{Action: arbiter.ActionWaiters})
	return o.Waiters, err
}

func (n *Node) request(ctx context.Context, r arbiter.Request) (result arbiter.Outcome, err error) {
	done := make(chan struct{})
	var id uint64
	n.do(func(c *core) {
		id = c.requests.open(r, func(o arbiter.Outcome, failed error) {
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
		if c.requests.leave(id) {
			err = cause
		}
	})
	return result, err
}
