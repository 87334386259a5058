// Package arbiter makes the leader's decisions on routes, drains and policies. It takes
// requests, the committed state and the time, and returns writes and answers. It never
// changes the state, and has no sockets or clocks.
//
// Each step has a batch to itself and starts from committed state, which puts all decisions
// in one order. The leader drives it so:
//
//  1. Pass on what happens: Submit, Leave, LoseNode, Confirm, RouteChanged and Recheck.
//  2. Between batches, call Poll, and send its answers.
//  3. If it found work, call Step, and commit the writes.
//  4. Call Committed, apply the writes to the state, and send the answers.
//
// If a commit fails, the term is over, and so is its Arbiter. The scripts in testdata
// show each kind of decision.
package arbiter

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// notesPerStep bounds the audit entries that one step catches up on.
const notesPerStep = 4

// Arbiter holds the requests of one term. It is not safe for concurrent use.
type Arbiter struct {
	log zerolog.Logger

	// Every request is in one of these. The nodes that they came from bound them.
	inbox     []*pending
	waiting   map[string]*pending
	releasing []*pending
	current   *pending

	// queue orders the drains in waiting.
	queue linklock.Queue
	// unwritten is the rest of a change of routes that filled its batch.
	unwritten *routeChange
	// confirmed holds the probes that were answered, until their probations have lost them.
	confirmed map[dp.Probe]bool
	// notes wait to be written to the audit trail.
	notes []routing.AuditEntry
	// due says that something changed since the last step.
	due bool
}

// pending is a request that has yet to be answered.
type pending struct {
	Request
	from Origin
	// left is set when the caller is known to have gone.
	left bool
	// deadline ends a drain's wait, or that of a release.
	deadline time.Time
	// patience ends the wait for confirmations that are on their way.
	patience time.Time
}

// New returns the arbiter of a term that has just begun.
func New(log zerolog.Logger) *Arbiter {
	return &Arbiter{log: log, waiting: map[string]*pending{}, confirmed: map[dp.Probe]bool{}}
}

// Submit takes a request. It answers at once only one that needs no step.
func (a *Arbiter) Submit(from Origin, r Request, now time.Time) []Answer {
	if r.Action == ActionWaiters {
		return []Answer{{from, Outcome{Waiters: a.queue.Waiters()}}}
	}
	a.inbox, a.due = append(a.inbox, &pending{Request: r, from: from, deadline: now.Add(r.Wait), patience: now.Add(confirmationWait)}), true
	return nil
}

// Leave forgets the request of a caller that left.
func (a *Arbiter) Leave(from Origin) {
	a.drop(func(r *pending) bool { return r.from == from }, true)
}

// LoseNode forgets the requests of a lost node, which will send them again.
func (a *Arbiter) LoseNode(node uint64) {
	a.drop(func(r *pending) bool { return r.from.Node == node }, false)
}

func (a *Arbiter) drop(matches func(*pending) bool, left bool) {
	a.inbox = slices.DeleteFunc(a.inbox, matches)
	if a.current != nil && matches(a.current) {
		a.current.left = left
	}
	for _, id := range slices.Sorted(maps.Keys(a.waiting)) {
		if r := a.waiting[id]; matches(r) {
			delete(a.waiting, id)
			a.queue.Leave(id)
			a.due = true
			if left {
				a.note(auditOf("drain", "abandoned", r.Drain, nil))
			}
		}
	}
}

// RouteChanged records that a route broke or healed, since a crash cannot be refused.
// It reports whether that left work for a step.
func (a *Arbiter) RouteChanged(c linklock.Change) bool {
	if c.From == "" || c.From != linklock.Broken && c.To != linklock.Broken {
		return false
	}
	e := routing.AuditEntry{Action: "state", Verdict: string(c.To), Routes: []string{c.Route}}
	if c.To == linklock.Broken {
		e.Detail = "below the minimum: " + strings.Join(c.Broken, ", ")
		a.log.Warn().Str("route", c.Route).Strs("stages", c.Broken).Msg("route is broken")
	}
	a.note(e)
	return true
}

// note queues an audit entry. A flood of them would only overwrite itself.
func (a *Arbiter) note(e routing.AuditEntry) {
	if len(a.notes) < routing.IncidentSlots {
		a.notes, a.due = append(a.notes, e), true
	}
}

// Recheck says that the facts have changed, if only by the passing of time.
func (a *Arbiter) Recheck() { a.due = true }

// Poll returns the answers that need no commit, and reports whether a step may find work.
// After it has, do not call it again until that work is committed.
func (a *Arbiter) Poll(f Facts) (answers []Answer, work bool) {
	if !a.due {
		return nil, false
	}
	a.due = false
	_, expired := f.firstExpired()
	return a.answerReleases(f.State, f.Now), expired || len(a.inbox)+len(a.waiting)+len(a.notes)+len(a.review(f)) > 0
}

// Step does the most urgent piece of work, and reports whether there was any.
func (a *Arbiter) Step(f Facts) (Step, bool) {
	t := newTurn(f)
	if a.unwritten == nil && !a.keepHouse(t) && !a.serve(t) {
		return Step{}, false
	}
	if a.unwritten != nil && a.unwritten.write(t) {
		a.unwritten = nil
	}
	t.Writes.NoteChanges(t.applied, t.vouched)
	t.More, a.due = a.unwritten != nil, true
	return t.Step, true
}

// Committed takes the word that a step is durable, or needed no commit, and returns its answers.
// Their nodes must have applied the writes by the time that they get them.
func (a *Arbiter) Committed(s Step, now time.Time) []Answer {
	if s.onCommit != nil {
		s.onCommit(now)
	}
	a.current = nil
	return s.answers
}

// keepHouse does a piece of the work that nobody asks for, and reports whether there was any.
// It goes ahead of requests, so that they are judged on a state that is up to date.
func (a *Arbiter) keepHouse(t *turn) bool {
	if d, expired := t.firstExpired(); expired {
		a.endDrain(t, d, auditOf("expire", "done", d.Request, d.Stages))
		return true
	}
	if changed := a.review(t.Facts); len(changed) > 0 {
		a.shortenProbations(t, changed)
		return true
	}
	n := min(len(a.notes), notesPerStep)
	for _, e := range a.notes[:n] {
		t.audit(e)
	}
	a.notes = a.notes[n:]
	return n > 0
}

// serve takes up one request, and reports whether any could be.
func (a *Arbiter) serve(t *turn) bool {
	if t.mayJudge() && a.serveWaiter(t) {
		return true
	}
	slices.SortStableFunc(a.inbox, retriedFirst)
	i := slices.IndexFunc(a.inbox, func(r *pending) bool { return a.ripe(t.Facts, r) })
	if i < 0 {
		return false
	}
	r := a.inbox[i]
	a.current, a.inbox = r, slices.Delete(a.inbox, i, i+1)
	// Even an answer that stores nothing must come from a node that still leads.
	t.Fence = !r.DryRun
	if err := a.decide(t, r); err != nil {
		t.answer(r, Failure(err))
	}
	return true
}

// confirmationWait is how long a request that would be refused waits for live agents to confirm new matches.
const confirmationWait = 4 * time.Second

// ripe reports whether enough is known to decide a request.
func (a *Arbiter) ripe(f Facts, r *pending) bool {
	if d, active := f.State.Locks().Drain(r.Name); r.Action == ActionRenew && active && f.WitnessesAway && f.inDoubt(d) {
		return false
	}
	var decision linklock.Decision
	switch {
	case slices.Contains([]Action{ActionRenew, ActionRelease, ActionApply, ActionDelete}, r.Action):
		return f.mayJudge() || !f.State.Recovery().Incomplete()
	case !f.mayJudge():
		return false
	case !f.Now.Before(r.patience) || r.Override || f.Now.Before(r.deadline) && !r.DryRun:
	case r.Action == ActionDrain:
		decision, _ = a.judge(f, r.Drain) // An error is its answer.
	default:
		if policies, _, err := nextPolicies(f.State, r.Request); err == nil {
			decision = f.State.Locks().DecidePolicies(policies)
		}
	}
	return decision.Granted() || slices.ContainsFunc(decision.Blockers, func(i linklock.Impact) bool { return !i.Pending })
}

// retriedFirst puts back in order the requests that were under way at a change of leader.
func retriedFirst(a, b *pending) int {
	switch {
	case a.Retried && b.Retried:
		return a.Asked.Compare(b.Asked)
	case a.Retried:
		return -1
	case b.Retried:
		return 1
	}
	return 0
}

func (a *Arbiter) decide(t *turn, r *pending) (err error) {
	if r.Action == ActionDrain {
		a.drain(t, r)
		return nil
	}
	if repeated, err := repeat(t, r); repeated {
		return err
	}
	if err := checkRecovered(t.State); err != nil && r.Action != ActionApply {
		return err
	}
	switch r.Action {
	case ActionRenew:
		err = renew(t, r)
	case ActionRelease:
		err = a.release(t, r)
	case ActionApply:
		a.unwritten, err = applyRoutes(t, r)
	case ActionDelete:
		a.unwritten, err = deleteRoute(t, r)
	case ActionPolicies, ActionTryPolicies:
		err = changePolicies(t, r)
	default:
		err = fmt.Errorf("the leader does not know the command %q: run the same release on every node", r.Action)
	}
	return err
}
