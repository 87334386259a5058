package repo

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// locks is the leader's side of operators' commands. Each step has a batch to itself
// and starts from committed state, which puts all decisions in one order.
type locks struct {
	leader *leader
	// newStore is set if the term began on an empty store.
	newStore bool

	// Every order is in one of these, or in the plan being committed. The origin nodes bound them.
	inbox     []*order
	waiting   map[string]*order
	releasing []*order
	queue     linklock.Queue
	current   *order

	proved map[dp.Probe]bool
	// entries wait to be written to the audit trail.
	entries []AuditEntry
	// due says that something changed since the last step, and scheduled that one is queued.
	due, scheduled bool
	// remounts counts the jobs that need remountMarker.
	remounts int
}

// order is a command at the leader.
type order struct {
	command
	from *follower
	id   uint64
	// left is set when the caller is known to have gone.
	left bool
	// deadline ends a drain's wait, or that of a release.
	deadline time.Time
}

func newLocks(l *leader) *locks {
	return &locks{leader: l, waiting: map[string]*order{}, proved: map[dp.Probe]bool{}}
}

func (k *locks) routing() *routing { return k.leader.core.replica.routing }
func (k *locks) now() time.Time    { return k.leader.core.now }

func (k *locks) start(head store.Head) { k.newStore = head.Revision == 0 }

func (k *locks) command(from *follower, id uint64, data []byte) {
	cmd, err := fromJSON[command](data)
	o := &order{command: cmd, from: from, id: id, deadline: k.now().Add(cmd.Wait)}
	switch {
	case err != nil:
		k.answer(o, failure(err))
	case cmd.Action == actionWaiters:
		k.answer(o, outcome{Waiters: k.queue.Waiters()})
	default:
		k.inbox, k.due = append(k.inbox, o), true
	}
}

func (k *locks) answer(o *order, result outcome) {
	k.leader.reply(o.from, &ttirv1.Reply{Id: o.id, Outcome: result.encode()})
}

// dropCall forgets the order of a caller that left.
func (k *locks) dropCall(from *follower, id uint64) {
	k.drop(func(o *order) bool { return o.from == from && o.id == id }, true)
}

// dropCallsOf forgets the orders of a lost follower, which will send them again.
func (k *locks) dropCallsOf(from *follower) {
	k.drop(func(o *order) bool { return o.from == from }, false)
}

func (k *locks) drop(matches func(*order) bool, left bool) {
	k.inbox = slices.DeleteFunc(k.inbox, matches)
	if k.current != nil && matches(k.current) {
		k.current.left = left
	}
	for _, o := range inOrder(k.waiting) {
		if matches(o) {
			delete(k.waiting, o.Request.ID)
			k.queue.Leave(o.Request.ID)
			if k.due = true; left {
				k.note(auditOf("drain", "abandoned", o.Request, nil))
			}
		}
	}
}

// confirm takes an agent's proofs that its participants are alive.
func (k *locks) confirm(agent string, probes []dp.Probe) {
	if len(probes) == 0 {
		return
	}
	for _, asked := range k.routing().rulesFor(agent).Probes {
		if slices.Contains(probes, asked) {
			k.proved[asked], k.due = true, true
		}
	}
}

// routeChanged records that a route broke or healed. A crash cannot be refused.
func (k *locks) routeChanged(c linklock.Change) {
	if c.From == "" || c.From != linklock.Broken && c.To != linklock.Broken {
		return
	}
	e := AuditEntry{Action: "state", Verdict: string(c.To), Routes: []string{c.Route}}
	if c.To == linklock.Broken {
		e.Detail = "below the minimum: " + strings.Join(c.Broken, ", ")
		k.leader.core.log.Warn().Str("route", c.Route).Strs("stages", c.Broken).Msg("route is broken")
	}
	k.note(e)
}

// note queues an audit entry. A flood of them would only overwrite itself.
func (k *locks) note(e AuditEntry) {
	if len(k.entries) < incidentSlots {
		k.entries, k.due = append(k.entries, e), true
		k.leader.wake()
	}
}

// schedule queues a step, if one may find work.
func (k *locks) schedule() {
	if !k.due || k.scheduled {
		return
	}
	k.due = false
	k.answerReleases()
	if _, expired := k.expired(); !expired && len(k.inbox)+len(k.waiting)+len(k.entries)+len(k.review()) == 0 {
		return
	}
	k.scheduled = true
	var rest job
	k.leader.jobs = append(k.leader.jobs, func(p *plan) bool {
		if rest == nil && !p.empty() {
			return false
		}
		if rest == nil {
			rest = k.step(p)
		}
		if rest != nil && !rest(p) {
			return false
		}
		p.closed = p.commits()
		p.onApplied = append(p.onApplied, func() { k.scheduled, k.current = false, nil })
		return true
	})
}

// step does the most urgent piece of work. It may return a job that must follow at once.
func (k *locks) step(p *plan) job {
	more := true
	defer func() { k.due = k.due || more }()
	if d, expired := k.expired(); expired {
		k.endDrain(p, d, auditOf("expire", "done", d.Request, d.Stages))
		return nil
	}
	if changed := k.review(); len(changed) > 0 {
		p.putProbation(changed[0])
		p.then(func() { k.forgetProofs(changed[0]) })
		return nil
	}
	if len(k.entries) > 0 {
		n := min(len(k.entries), 4)
		for _, e := range k.entries[:n] {
			p.audit(e)
		}
		k.entries = k.entries[n:]
		return nil
	}
	judging := k.mayJudge()
	if judging {
		if answer, ok := k.queue.Next(k.routing().locks, k.now()); ok {
			k.current = k.waiting[answer.Waiter.ID]
			delete(k.waiting, answer.Waiter.ID)
			k.conclude(p, k.current, answer.Decision, answer.Err)
			return nil
		}
	}
	// Calls that were under way at a change of leader come again in any order.
	slices.SortStableFunc(k.inbox, func(a, b *order) int {
		if a.Retried && b.Retried {
			return a.Asked.Compare(b.Asked)
		}
		return int(bit(b.Retried)) - int(bit(a.Retried))
	})
	i := slices.IndexFunc(k.inbox, func(o *order) bool { return judging || o.Action != actionDrain })
	if more = i >= 0; !more {
		return nil
	}
	k.current = k.inbox[i]
	k.inbox = slices.Delete(k.inbox, i, i+1)
	return k.execute(p, k.current)
}

func bit(set bool) uint8 {
	if set {
		return 1
	}
	return 0
}

func (k *locks) execute(p *plan, o *order) job {
	var rest job
	var err error
	switch o.Action {
	case actionDrain:
		k.drain(p, o)
	case actionRenew:
		err = k.renew(p, o)
	case actionRelease:
		err = k.release(p, o)
	case actionApply:
		rest, err = k.applyRoutes(p, o)
	case actionDelete:
		rest, err = k.deleteRoute(p, o)
	case actionPolicies:
		err = k.changePolicies(p, o)
	default:
		err = fmt.Errorf("the leader does not know the command %q: run the same release on every node", o.Action)
	}
	// Even an answer that stores nothing must come from a node that still leads.
	p.fence = !o.DryRun
	if err != nil {
		p.then(func() { k.answer(o, failure(err)) })
	}
	return rest
}

// mayJudge reports whether enough is known to judge drains. Unconfirmed providers never
// count, so waiting for agents only spares needless refusals. But after a wipe, a node
// that has yet to join may hold routes that this one lacks.
func (k *locks) mayJudge() bool {
	c := k.leader.core
	if c.now.Sub(c.settlingSince) >= settleLimit {
		return true
	}
	fed := 1
	for _, f := range k.leader.followers {
		fed += int(bit(f.fed))
	}
	return !c.settling() && fed >= len(c.members) && (!k.newStore || len(k.routing().locks.Routes()) > 0)
}

func (k *locks) expired() (linklock.Drain, bool) {
	if drains := k.routing().locks.Drains(); len(drains) > 0 && !k.now().Before(drains[0].Expires) {
		return drains[0], true
	}
	return linklock.Drain{}, false
}

func (k *locks) review() []linklock.Probation {
	return k.routing().locks.Review(func(drain string, prefix rtps.GUIDPrefix) bool {
		return k.proved[dp.Probe{Prefix: prefix, Token: drain}]
	})
}

func (k *locks) forgetProofs(left linklock.Probation) {
	for probe := range k.proved {
		if probe.Token == left.Drain && !slices.Contains(left.Participants, probe.Prefix) {
			delete(k.proved, probe)
		}
	}
}
