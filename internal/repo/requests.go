package repo

import (
	"errors"
	"fmt"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

const (
	// maxRequests bounds the operators' requests under way at one node.
	maxRequests = 1024
	// maxRequestBytes bounds a request, well under what a follower can forward.
	maxRequestBytes = 4 << 20
	// nextLeaderWait is how long a request whose leader was lost waits for another, to find out its outcome.
	nextLeaderWait = 10 * time.Second
)

// ErrOutcomeUnknown means that the leader was lost with the request under way, and no
// other came in time. The request may have taken effect.
var ErrOutcomeUnknown = errors.New("the leader was lost before it answered, so the outcome is unknown")

// requests holds what operators asked of this node, until a leader answers.
type requests struct {
	*env
	upstream  upstream
	pending   map[uint64]*request
	lastAsked time.Time
}

type request struct {
	arbiter.Request
	id   uint64
	done func(arbiter.Outcome, error)
	// waitUntil ends a drain's wait. giveUp is set while the request has no leader.
	waitUntil, giveUp time.Time
}

func newRequests(e *env, up upstream) *requests {
	return &requests{env: e, upstream: up, pending: map[uint64]*request{}}
}

// open sends a request to the leader, and returns its id. done runs once, unless the caller leaves first.
func (t *requests) open(asked arbiter.Request, done func(arbiter.Outcome, error)) uint64 {
	// The time is the identity of a request that has no key, so no two may share it.
	asked.Asked = t.now
	if !asked.Asked.After(t.lastAsked) {
		asked.Asked = t.lastAsked.Add(time.Nanosecond)
	}
	t.lastAsked = asked.Asked
	r := &request{Request: asked, id: t.newID(), done: done, waitUntil: t.now.Add(asked.Wait)}
	switch err := t.upstream.noLeader(); {
	case err != nil:
		done(arbiter.Outcome{}, err)
	case len(t.pending) >= maxRequests:
		done(arbiter.Outcome{}, fmt.Errorf("%w of %d calls under way at one node: try again later", linklock.ErrLimit, maxRequests))
	default:
		t.pending[r.id] = r
		t.send(r)
	}
	return r.id
}

func (t *requests) send(r *request) {
	r.giveUp, r.Wait = time.Time{}, max(0, r.waitUntil.Sub(t.now))
	data := r.Encode()
	if len(data) > maxRequestBytes {
		t.end(r, arbiter.Outcome{}, fmt.Errorf("%w: the request is over the limit of %d bytes", arbiter.ErrInvalid, maxRequestBytes))
		return
	}
	r.Retried = true
	t.upstream.forward(&ttirv1.Request{Id: r.id, Command: data})
}

// sendAll asks a new leader.
func (t *requests) sendAll() {
	for _, r := range inOrder(t.pending) {
		t.send(r)
	}
}

// leave gives up a request, and so its place in the queue. It reports whether it was still under way.
func (t *requests) leave(id uint64) bool {
	if t.pending[id] == nil {
		return false
	}
	delete(t.pending, id)
	t.upstream.forward(&ttirv1.Request{Id: id, Leave: true})
	return true
}

func (t *requests) loseLeader() {
	for _, r := range t.pending {
		r.giveUp = t.now.Add(nextLeaderWait)
		if r.waitUntil.After(r.giveUp) {
			r.giveUp = r.waitUntil
		}
	}
}

func (t *requests) tick() {
	for _, r := range inOrder(t.pending) {
		if !r.giveUp.IsZero() && t.now.After(r.giveUp) {
			t.end(r, arbiter.Outcome{}, fmt.Errorf("%w: %w", ErrOutcomeUnknown, t.upstream.noLeader()))
		}
	}
}

// answer takes the leader's reply, if it is to a request.
func (t *requests) answer(reply *ttirv1.Reply) {
	r := t.pending[reply.GetId()]
	if r == nil {
		return
	}
	o, err := arbiter.DecodeOutcome(reply.GetOutcome())
	if reply.GetError() != "" {
		err = errors.New(reply.GetError())
	} else if err == nil {
		err = o.Err()
	}
	t.end(r, o, err)
}

func (t *requests) end(r *request, o arbiter.Outcome, err error) {
	delete(t.pending, r.id)
	r.done(o, err)
}
