package arbiter

import (
	"time"

	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// SettleLimit is how long after the loss of a node the link locks wait for agents and
// nodes to come back. Until then an absent provider says nothing about its route.
const SettleLimit = 4 * time.Second

// Facts is all that a step may rest on, besides the requests.
type Facts struct {
	// State has all that is committed, and Head names it.
	State *routing.State
	Head  store.Head
	Now   time.Time

	// SettlingSince is when the term began, or when it last lost a node.
	SettlingSince time.Time
	// AgentsAway is set until every known agent has resynchronised since then.
	AgentsAway bool
	// NodesAway is set while a node of the election does not follow the leader.
	NodesAway bool
	// NewStore is set if the term began on an empty store.
	NewStore bool
	// WitnessesAway is set until the agents and nodes that the term began with have said what they know of drains' ends.
	WitnessesAway bool
	// TooOldForApps, if set, describes the agents and nodes that would ignore the applications of a drain.
	TooOldForApps func() []string
	// MayRun reports whether a silent agent is taken to run, so that its holds end by themselves.
	MayRun func(agent string) bool
}

// mayJudge reports whether enough is known to judge drains and policies. Unconfirmed providers never
// count, so waiting for agents only spares needless refusals. But after a wipe, a node
// that has yet to join may hold routes that this one lacks.
func (f Facts) mayJudge() bool {
	if f.Now.Sub(f.SettlingSince) >= SettleLimit {
		return true
	}
	return !f.AgentsAway && !f.NodesAway && !f.State.Recovery().Incomplete() && (!f.NewStore || len(f.State.Locks().Routes()) > 0)
}

// Origin names a request by the way that it came.
type Origin struct {
	// Node stands for one stream of one node, and ID for the request among that node's.
	Node, ID uint64
}

// Answer is an outcome on its way back.
type Answer struct {
	To      Origin
	Outcome Outcome
}

// Step is one batch's worth of work. Nothing of it holds until it is committed.
type Step struct {
	Writes routing.Draft
	// Fence asks for a commit even with no writes, which proves that this node still leads.
	Fence bool
	// More says that the batch was full. The next step goes on, and must have the very next batch.
	More bool
	// Remount, if set, is due once the state has the writes.
	Remount *Remount

	// What Committed returns, and what it does to the arbiter.
	answers  []Answer
	onCommit func(now time.Time)
}

// Remount asks for the triples of some endpoints to be rewritten, because their routes changed.
// If there are any, the step wrote routing.RemountMarker, which the caller deletes afterwards.
type Remount struct {
	Endpoints []rtps.GUID
	// Answers are due once that is committed.
	Answers []Answer
}

// turn is a step being made.
type turn struct {
	Facts
	Step
	// applied names the routes that it stores for an operator.
	applied []string
	// vouched says that it completes an apply with an override.
	vouched bool
}

func newTurn(f Facts) *turn { return &turn{Facts: f, Step: Step{Writes: f.State.Draft()}} }

func (t *turn) audit(e routing.AuditEntry) {
	e.Names = namesFor(t.State, e)
	t.Writes.Audit(e, t.Now)
}

func (t *turn) answer(r *pending, o Outcome) { t.answers = append(t.answers, Answer{r.from, o}) }
