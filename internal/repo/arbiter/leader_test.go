package arbiter_test

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var start = time.Unix(1_000_000_000, 0)

// node is where every request comes from.
const node = 1

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// leader drives an arbiter as a node's leader does, and prints what comes of it.
type leader struct {
	t *testing.T
	arbiter.Facts
	arbiter *arbiter.Arbiter
	// asked holds the requests so far. The id of each is its number.
	asked []arbiter.Request
	// committing is a step that waits while the store is paused.
	committing *arbiter.Step
	paused     bool
	// heard are the agents that others hear in the fallback.
	heard  []string
	copies map[string]func() routing.Copy
	out    strings.Builder
}

func newLeader(t *testing.T) *leader {
	l := &leader{t: t, Facts: arbiter.Facts{Now: start}, copies: map[string]func() routing.Copy{"none": func() routing.Copy { return routing.Copy{} }}}
	l.MayRun = func(agent string) bool { return slices.Contains(l.heard, agent) }
	l.beginTerm(true)
	l.NewStore = false
	return l
}

func (l *leader) beginTerm(wiped bool) {
	l.arbiter, l.committing, l.paused, l.SettlingSince, l.NewStore = arbiter.New(zerolog.Nop()), nil, false, l.Now, wiped
	if wiped {
		l.State, l.Head = routing.New(topictree.New()), store.Head{Store: l.Head.Store + 1}
	}
}

// register stores a participant, and the probation of its arrival with it.
func (l *leader) register(p topictree.Participant, role rtps.Role, topics []string) {
	d, arrivals := topictree.Delta{Participants: []topictree.Participant{p}}, l.State.Arrivals()
	for i, topic := range topics {
		e := topictree.Endpoint{GUID: rtps.GUID{Prefix: p.Prefix, Entity: rtps.EntityID(i+1)<<8 | 2}, Role: role, Topic: topic}
		d.Endpoints = append(d.Endpoints, e)
		if l.State.Routed(p, e) {
			arrivals.Add(p, e)
		}
	}
	must(l.t, l.State.ApplyRecords(d))
	step := arbiter.Step{Writes: l.State.Draft()}
	step.Writes.PutArrivals(arrivals, l.Head.Revision)
	l.commit(step)
}

// read returns another node's state with the same documents. They are fresh if it has followed each commit.
func (l *leader) read(tree *topictree.Tree, fresh bool) *routing.State {
	state, documents := routing.New(tree), l.State.Documents()
	if fresh {
		documents = l.State.Copy(l.Now)
	}
	draft := state.Draft()
	for _, at := range slices.Sorted(maps.Keys(documents)) {
		draft.Put(at, documents[at])
	}
	state.Apply(draft.Documents(), fresh, l.Now)
	return state
}

// submit passes a request through its wire form, as printAnswers does with outcomes.
func (l *leader) submit(r arbiter.Request) {
	r, err := arbiter.DecodeRequest(r.Encode())
	must(l.t, err)
	l.asked = append(l.asked, r)
	l.printAnswers(l.arbiter.Submit(arbiter.Origin{Node: node, ID: uint64(len(l.asked))}, r, l.Now))
}

// run takes steps until there is no work, or a commit has to wait.
func (l *leader) run() {
	for more := false; l.committing == nil || !l.paused; {
		if step := l.committing; step != nil {
			l.committing, more = nil, step.More
			l.commit(*step)
		}
		if !more && !l.poll() {
			return
		}
		step, found := l.arbiter.Step(l.Facts)
		if !found {
			return
		}
		l.committing = &step
	}
}

func (l *leader) poll() bool {
	if !l.AgentsAway {
		for _, change := range l.State.TakeHealth() {
			l.arbiter.RouteChanged(change)
		}
	}
	l.arbiter.Recheck()
	answers, work := l.arbiter.Poll(l.Facts)
	l.printAnswers(answers)
	return work
}

func (l *leader) restore(from routing.Copy, heard []string) {
	restoration := l.arbiter.Restore(from, heard)
	for more := true; more; {
		step := restoration.Step(l.Facts)
		l.commit(step)
		more = step.More
	}
}

func (l *leader) commit(step arbiter.Step) {
	if ops := step.Writes.Ops(); len(ops) > 0 || step.Fence {
		must(l.t, store.Batch{Ops: ops}.Check())
		l.Head.Revision++
		l.printf("commit")
		for _, op := range ops {
			l.printOp(op)
		}
	}
	answers := l.arbiter.Committed(step, l.Now)
	l.State.Apply(step.Writes.Documents(), true, l.Now)
	l.printAnswers(answers)
	if r := step.Remount; r != nil {
		if len(r.Endpoints) > 0 != l.State.Has(routing.RemountMarker) {
			l.t.Errorf("%d endpoints are to be remounted, and the marker says otherwise", len(r.Endpoints))
		}
		draft := l.State.Draft()
		draft.Delete(routing.RemountMarker)
		l.State.Apply(draft.Documents(), true, l.Now)
		if len(r.Endpoints) > 0 {
			l.printf("remount")
		}
		l.printAnswers(r.Answers)
	}
}

func (l *leader) printf(format string, args ...any) { fmt.Fprintf(&l.out, format+"\n", args...) }

var verbs = map[store.OpKind]string{store.Create: "create", store.Set: "set", store.Delete: "delete"}

// printOp shows an audit entry by what it says, and leaves out the znodes that hold nothing.
func (l *leader) printOp(op store.Op) {
	var e routing.AuditEntry
	switch dir := path.Base(store.Parent(op.Path)); {
	case op.Kind == store.Create && len(op.Data) == 0, op.Kind == store.Delete && routing.IsAudit(op.Path):
	case dir == "@done":
		l.printf("  receipt")
	case dir == "@audit" || dir == "@incidents":
		must(l.t, json.Unmarshal(op.Data, &e))
		l.printf("  %s", strings.TrimSuffix(fmt.Sprintf("audit %s %s: %s", e.Action, strings.TrimSpace(cmp.Or(e.Drain, strings.Join(e.Routes, ","))+" "+e.Verdict), e.Detail), ": "))
	default:
		l.printf("  %s %s", verbs[op.Kind], op.Path)
	}
}

func (l *leader) printAnswers(answers []arbiter.Answer) {
	for _, a := range answers {
		o, err := arbiter.DecodeOutcome(a.Outcome.Encode())
		must(l.t, err)
		l.printf("#%d %s", a.To.ID, l.describe(l.asked[a.To.ID-1].Action, o))
	}
}

func (l *leader) describe(action arbiter.Action, o arbiter.Outcome) string {
	if err := o.Err(); err != nil {
		if kind := errors.Unwrap(err); kind != nil {
			return "fails with [" + kind.Error() + "]" + strings.TrimPrefix(err.Error(), kind.Error())
		}
		return "fails: " + err.Error()
	}
	var parts []string
	for _, b := range o.Decision.Blockers {
		parts = append(parts, fmt.Sprintf("refused: %s/%s would keep %d of %d", b.Route, b.Stage, b.Remaining, b.Min))
		for _, s := range b.Stranded {
			parts = append(parts, s.Reason)
		}
	}
	if d := o.Decision.Drain; d.ID != "" && o.Decision.Granted() {
		parts = append(parts, fmt.Sprintf("granted: %s for %v", d.ID, d.Expires.Sub(l.Now)))
	}
	if o.Decision.Repeated {
		parts = append(parts, "repeated")
	}
	for _, r := range o.Applied {
		parts = append(append(parts, map[bool]string{true: "created ", false: "replaced "}[r.Created]+r.Name), r.Warnings...)
	}
	for _, w := range o.Waiters {
		parts = append(parts, w.ID+" waits")
	}
	if len(parts) == 0 && action == arbiter.ActionWaiters {
		return "nobody waits"
	}
	return cmp.Or(strings.Join(parts, "; "), "done")
}

func (l *leader) show() {
	locks := l.State.Locks()
	for _, route := range locks.Routes() {
		status, _ := locks.Status(route.Name)
		l.printf("route %s is %s", route.Name, status.Health)
		for _, stage := range status.Stages {
			l.printf("  %s has %d of %d:%s", stage.Name, stage.Count, stage.Min, describeProviders(stage.Providers))
		}
	}
	for _, d := range locks.Drains() {
		l.printf("drain %s has %v left", d.ID, d.Expires.Sub(l.Now))
	}
	for _, p := range locks.Probations() {
		l.printf("probation %s awaits %d", p.Drain, len(p.Participants)+len(p.Users))
	}
	for _, p := range l.State.Policies() {
		l.printf("policy %s is %s", p.Branch, p.Scope)
	}
}

func describeProviders(providers []linklock.Provider) (text string) {
	for _, p := range providers {
		text += fmt.Sprintf(" p%d=%s", p.Participant[1], p.Standing)
		if p.Reason != "" {
			text += " (" + p.Reason + ")"
		}
	}
	return text
}
