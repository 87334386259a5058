package repo

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/pkg/linklock"
)

const (
	// releaseWait is how long a release waits for its providers to prove that they are back.
	releaseWait = 2 * time.Second
	// keyLife is how long an idempotency key stays used after its grant, while the audit trail reaches back.
	keyLife = 24 * time.Hour
	// maxDrainBytes bounds a stored drain, which lists every stage that it touches.
	maxDrainBytes = 512 << 10
)

func (k *locks) drain(p *plan, o *order) {
	decision, err := k.judge(o)
	if err == nil && !decision.Granted() && !o.DryRun && k.now().Before(o.deadline) {
		if err = k.queue.Join(o.Request, o.deadline); err == nil {
			k.waiting[o.Request.ID] = o
			e := auditOf("drain", "queued", o.Request, decision.Drain.Stages)
			e.Detail = describeBlockers(decision.Blockers)
			p.audit(e)
			return
		}
	}
	k.conclude(p, o, decision, err)
}

func (k *locks) judge(o *order) (linklock.Decision, error) {
	r, request := k.routing(), o.Request
	if d, ok := r.locks.Drain(request.ID); ok {
		// The last leader granted this very call, and was lost before it answered.
		return linklock.Decision{Drain: d}, nil
	}
	earlier, ok := r.trail.granted(func(e AuditEntry) bool {
		return e.Drain == request.ID || request.Key != "" && e.Key == clip(request.Key) && k.now().Sub(e.Time) < keyLife
	})
	if _, active := r.locks.Drain(earlier.Drain); ok && !active {
		return linklock.Decision{}, fmt.Errorf("%w: it was granted as drain %s, which has ended; use a new key to drain again", linklock.ErrKeyReused, earlier.Drain)
	}
	if err := r.damage(); err != nil {
		return linklock.Decision{}, err
	}
	return r.locks.Decide(request, &k.queue, k.now())
}

// conclude stores a verdict, with the drain if it is a grant, and then answers.
func (k *locks) conclude(p *plan, o *order, decision linklock.Decision, err error) {
	d := decision.Drain
	_, stored := k.routing().locks.Drain(d.ID)
	data := encodeDrain(d, k.now())
	switch {
	case err != nil || stored || !decision.Granted():
	case len(data) > maxDrainBytes:
		err = fmt.Errorf("%w: it touches %d stages, too many to store; drain less at once", linklock.ErrInvalid, len(d.Stages))
	case len(data)+k.leader.core.replica.bytesOf(func(path string) bool { return strings.HasPrefix(path, drainsDir) }) > maxDrainsBytes:
		err = fmt.Errorf("%w of %d bytes of active drains: release one first", linklock.ErrLimit, maxDrainsBytes)
	}
	result, entry := outcome{Decision: decision}, auditOf("drain", "refused", o.Request, d.Stages)
	switch {
	case err != nil:
		result, entry.Detail = failure(err), err.Error()
	case !decision.Granted():
		entry.Detail = describeBlockers(decision.Blockers)
	case !o.DryRun && !stored:
		entry.Verdict = "granted"
		p.putDocument(drainsDir+"/"+d.ID, data)
		k.leader.core.log.Info().Str("drain", d.ID).Str("caller", o.Caller).Msg("granting a drain")
	}
	if p.fence = !o.DryRun; !o.DryRun && !stored {
		p.audit(entry)
	}
	p.then(func() {
		k.answer(o, result)
		// Nobody can learn this drain's id, or ask again for it.
		if entry.Verdict == "granted" && o.left && d.Key == "" {
			k.inbox = append(k.inbox, &order{command: command{Action: actionRelease, Name: d.ID, Caller: o.Caller}, from: o.from, id: o.id})
		}
	})
}

func (k *locks) renew(p *plan, o *order) error {
	d, err := k.routing().locks.Renewed(o.Name, o.TTL, k.now())
	if err != nil {
		return err
	}
	p.putDocument(drainsDir+"/"+d.ID, encodeDrain(d, k.now()))
	p.then(func() { k.answer(o, outcome{Decision: linklock.Decision{Drain: d}}) })
	return nil
}

func (k *locks) release(p *plan, o *order) error {
	r := k.routing()
	d, active := r.locks.Drain(o.Name)
	switch {
	case active:
		entry := auditOf("release", "done", d.Request, d.Stages)
		entry.Caller = o.Caller
		k.endDrain(p, d, entry)
	case r.damaged[drainsDir+"/"+o.Name] != nil || r.damaged[returningDir+"/"+o.Name] != nil:
		p.deleteDocument(drainsDir + "/" + o.Name)
		p.deleteDocument(returningDir + "/" + o.Name)
	case !o.Retried || !slices.ContainsFunc(r.trail.entries(), func(e AuditEntry) bool { return e.Action == "release" && e.Drain == o.Name }):
		return fmt.Errorf("%w: %q was released, has expired, or never existed", linklock.ErrNoDrain, o.Name)
	}
	p.then(func() {
		o.deadline = k.now().Add(releaseWait)
		k.releasing = append(k.releasing, o)
	})
	return nil
}

func (k *locks) endDrain(p *plan, d linklock.Drain, entry AuditEntry) {
	p.deleteDocument(drainsDir + "/" + d.ID)
	p.putProbation(k.routing().locks.ProbationFor(d.ID))
	p.audit(entry)
	k.leader.core.log.Info().Str("drain", d.ID).Str("by", entry.Action).Msg("ending a drain")
}

func (k *locks) answerReleases() {
	k.releasing = slices.DeleteFunc(k.releasing, func(o *order) bool {
		if _, returning := k.leader.core.replica.documents[returningDir+"/"+o.Name]; returning && k.now().Before(o.deadline) {
			return false
		}
		k.answer(o, outcome{})
		return true
	})
}
