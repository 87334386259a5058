package arbiter

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

const (
	// releaseWait is how long a release waits for its providers to be confirmed.
	releaseWait = 2 * time.Second
	// holdLag is how much later an agent's hold may end than its drain, since the rules
	// took two streams to reach it. One that delayed them for longer would have been given up.
	holdLag = 2 * dp.SilenceLimit
	// keyLife is how long an idempotency key stays used after its grant, while the audit trail reaches back.
	keyLife = 24 * time.Hour
	// maxDrainBytes bounds a stored drain, which lists every stage that it touches.
	maxDrainBytes = 512 << 10
)

func (a *Arbiter) drain(t *turn, r *pending) {
	decision, err := a.judge(t.Facts, r.Drain)
	if err == nil && !decision.Granted() && !r.DryRun && t.Now.Before(r.deadline) {
		if err = a.queue.Join(r.Drain, r.deadline); err == nil {
			a.waiting[r.Drain.ID] = r
			e := auditOf("drain", "queued", r.Drain, decision.Drain.Stages)
			e.Detail = describeBlockers(t.State.Locks(), decision.Blockers)
			t.audit(e)
			return
		}
	}
	a.conclude(t, r, decision, err)
}

// serveWaiter ends the first wait that has a verdict, and reports whether one had.
func (a *Arbiter) serveWaiter(t *turn) bool {
	next, ok := a.queue.Next(t.State.Locks(), t.Now)
	if ok {
		a.current, t.Fence = a.waiting[next.Waiter.ID], true
		delete(a.waiting, next.Waiter.ID)
		a.conclude(t, a.current, next.Decision, next.Err)
	}
	return ok
}

func (a *Arbiter) judge(f Facts, request linklock.Request) (linklock.Decision, error) {
	locks := f.State.Locks()
	if d, ok := locks.Drain(request.ID); ok {
		// The last leader granted this very request, and was lost before it answered.
		return linklock.Decision{Drain: d}, nil
	}
	earlier, ok := f.State.LastGrant(request.ID, request.Key, keyLife, f.Now)
	if _, active := locks.Drain(earlier.Drain); ok && !active {
		return linklock.Decision{}, fmt.Errorf("%w: it was granted as drain %s, which has ended; use a new key to drain again", linklock.ErrKeyReused, earlier.Drain)
	}
	if err := cmp.Or(f.State.Damage(), checkEnforced(f, request)); err != nil {
		return linklock.Decision{}, err
	}
	return locks.Decide(request, &a.queue, f.Now)
}

// conclude stores a verdict, with the drain if it is a grant, and answers.
func (a *Arbiter) conclude(t *turn, r *pending, decision linklock.Decision, err error) {
	d := decision.Drain
	_, stored := t.State.Locks().Drain(d.ID)
	data := routing.EncodeDrain(d, t.Now)
	if !stored && (err != nil || !slices.ContainsFunc(decision.Blockers, func(b linklock.Impact) bool { return !b.Pending })) {
		// A refusal is safe whatever the lost store held. But agents are asked nothing until
		// the locks are back, so one that waits for their answers would name the wrong cause.
		err = cmp.Or(checkRecovered(t.State), err)
	}
	if err == nil && !stored && decision.Granted() {
		err = cmp.Or(checkEnforced(t.Facts, d.Request), checkRoom(t.State, d, len(data)))
	}
	outcome, entry := Outcome{Decision: decision}, auditOf("drain", "refused", r.Drain, d.Stages)
	switch {
	case err != nil:
		outcome, entry.Detail = Failure(err), err.Error()
	case !decision.Granted():
		entry.Detail = describeBlockers(t.State.Locks(), decision.Blockers)
	case !r.DryRun && !stored:
		entry.Verdict = "granted"
		t.Writes.Put(routing.DrainPath(d.ID), data)
		a.log.Info().Strs("apps", d.Apps).Str("drain", d.ID).Str("caller", r.Caller).Msg("granting a drain")
		t.onCommit = func(time.Time) {
			// Nobody can learn this drain's id, or ask again for it.
			if r.left && d.Key == "" {
				a.inbox = append(a.inbox, &pending{Request: Request{Action: ActionRelease, Name: d.ID, Caller: r.Caller}, from: r.from})
			}
		}
	}
	if !r.DryRun && !stored {
		t.audit(entry)
	}
	t.answer(r, outcome)
}

// checkRoom returns why a drain whose document has that size cannot be stored, or nil.
func checkRoom(state *routing.State, d linklock.Drain, size int) error {
	if size > maxDrainBytes {
		return fmt.Errorf("%w: it touches %d stages, too many to store; drain less at once", linklock.ErrInvalid, len(d.Stages))
	}
	if size+state.Bytes(func(at string) bool { return strings.HasPrefix(at, routing.DrainsDir) }) > routing.MaxDrainsBytes {
		return fmt.Errorf("%w of %d bytes of active drains: release one first", linklock.ErrLimit, routing.MaxDrainsBytes)
	}
	return nil
}

func renew(t *turn, r *pending) error {
	d, err := t.State.Locks().Renewed(r.Name, r.TTL, t.Now)
	if err != nil {
		return err
	}
	t.Writes.Put(routing.DrainPath(d.ID), routing.EncodeDrain(d, t.Now))
	receiptOf(r.Request).put(t)
	t.answer(r, Outcome{Decision: linklock.Decision{Drain: d}})
	return nil
}

func (a *Arbiter) release(t *turn, r *pending) error {
	d, active := t.State.Locks().Drain(r.Name)
	switch drain, probation := routing.DrainPath(r.Name), routing.ProbationPath(r.Name); {
	case active:
		entry := auditOf("release", "done", d.Request, d.Stages)
		entry.Caller = r.Caller
		a.endDrain(t, d, entry)
	case t.State.Damaged(drain) || t.State.Damaged(probation):
		t.Writes.Delete(drain)
		t.Writes.Delete(probation)
	case !r.Retried || !slices.ContainsFunc(t.State.Audit(), func(e routing.AuditEntry) bool { return e.Action == "release" && e.Drain == r.Name }):
		return fmt.Errorf("%w: %q was released, has expired, or never existed", linklock.ErrNoDrain, r.Name)
	}
	receiptOf(r.Request).put(t)
	t.onCommit = func(now time.Time) {
		r.deadline = now.Add(releaseWait)
		a.releasing = append(a.releasing, r)
	}
	return nil
}

// answerReleases answers the releases whose probation is over, or has had its time.
func (a *Arbiter) answerReleases(state *routing.State, now time.Time) (answers []Answer) {
	a.releasing = slices.DeleteFunc(a.releasing, func(r *pending) bool {
		if state.Has(routing.ProbationPath(r.Name)) && now.Before(r.deadline) {
			return false
		}
		answers = append(answers, Answer{To: r.from})
		return true
	})
	return answers
}

func (a *Arbiter) endDrain(t *turn, d linklock.Drain, entry routing.AuditEntry) {
	t.Writes.Delete(routing.DrainPath(d.ID))
	probation := t.State.Locks().ProbationFor(d.ID)
	probation.Until = probation.Until.Add(holdLag)
	t.Writes.PutProbation(probation, t.Now)
	arrivals := t.State.Arrivals()
	arrivals.AddUsers(d.Hold)
	t.Writes.PutArrivals(arrivals, t.Head.Revision)
	t.audit(entry)
	a.log.Info().Str("drain", d.ID).Str("by", entry.Action).Msg("ending a drain")
}

// auditOf describes a request that touches the given stages.
func auditOf(action, verdict string, r linklock.Request, stages []linklock.StageID) routing.AuditEntry {
	e := routing.AuditEntry{Action: action, Verdict: verdict, Caller: r.Caller, Reason: r.Reason, Drain: r.ID, Key: r.Key, Topics: r.Topics, Agents: r.Agents, Apps: r.Apps}
	for _, prefix := range r.Participants {
		e.Participants = append(e.Participants, prefix.String())
	}
	for _, id := range stages {
		e.Routes = append(e.Routes, id.Route)
	}
	e.Routes = slices.Compact(e.Routes)
	return e
}

func describeBlockers(locks *linklock.State, blockers []linklock.Impact) string {
	var parts []string
	for _, b := range blockers[:min(len(blockers), routing.AuditListed)] {
		parts = append(parts, fmt.Sprintf("%s/%s needs %d and would keep %d", b.Route, b.Stage, b.Min, b.Remaining))
		if len(b.Stranded) > 0 {
			parts[len(parts)-1] += " for " + cmp.Or(locks.Agents().NameOf(b.Stranded[0].Participant), b.Stranded[0].Participant.String())
		}
	}
	return strings.Join(parts, "; ")
}
