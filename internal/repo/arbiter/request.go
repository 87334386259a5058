package arbiter

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The errors of requests, besides routing.ErrDamaged and those of package linklock.
var (
	// ErrNoRoute means that there is no route of that name.
	ErrNoRoute = errors.New("no such route")
	// ErrNoPolicy means that the branch has no policy.
	ErrNoPolicy = errors.New("no such policy")
	// ErrDrainsActive means that a route would be deleted or weakened under active drains.
	ErrDrainsActive = errors.New("drains are active on the route")
	// ErrInvalid means that a route or a policy is malformed.
	ErrInvalid = errors.New("invalid")
	// ErrRecovering means that the store was wiped, and that what was written back may be out of date.
	ErrRecovering = errors.New("the locks are not all back")
	// ErrTooOld means that an agent or a node would ignore a part of the request.
	ErrTooOld = errors.New("too old")
)

// knownErrors keep their identity on the way from the leader. Their texts name them.
var knownErrors = []error{
	ErrNoRoute, ErrNoPolicy, ErrDrainsActive, ErrInvalid, ErrRecovering, ErrTooOld, routing.ErrDamaged,
	linklock.ErrInvalid, linklock.ErrNothingSelected, linklock.ErrKeyReused, linklock.ErrNoDrain, linklock.ErrLimit,
}

// Action says what a Request asks for.
type Action string

// The actions.
const (
	ActionApply    Action = "apply"
	ActionDelete   Action = "delete"
	ActionPolicies Action = "policies"
	ActionDrain    Action = "drain"
	ActionRenew    Action = "renew"
	ActionRelease  Action = "release"
	ActionWaiters  Action = "waiters"
	// ActionTryPolicies goes with DryRun, which a leader of an earlier release would ignore on ActionPolicies.
	ActionTryPolicies Action = "try-policies"
	// actionDrainApps is how ActionDrain travels if it has applications, which a leader of an earlier release would ignore.
	actionDrainApps Action = "drain-apps"
)

// Request is what an operator asks of the leader. Each may be sent again after a change
// of leader, and then finds out whether it took effect. Its JSON passes between nodes of
// different releases, as does that of an Outcome.
type Request struct {
	Action Action
	// Asked orders the requests that were waiting when the leader changed.
	Asked   time.Time
	Retried bool `json:",omitempty"`
	Caller  string
	// Key, if set, is the caller's own name for a change other than a drain. It takes effect once under that name.
	Key string `json:",omitempty"`
	// Digest, if set, stands for the Routes, which two nodes may have read from the same words in different ways.
	Digest string `json:",omitempty"`

	// Name is a route's, or a drain's id.
	Name     string           `json:",omitempty"`
	Routes   []linklock.Route `json:",omitempty"`
	Override bool             `json:",omitempty"`

	Policies       []topictree.Policy `json:",omitempty"`
	RemovePolicies []string           `json:",omitempty"`

	Drain  linklock.Request `json:"Request,omitzero"`
	Wait   time.Duration    `json:",omitempty"`
	DryRun bool             `json:",omitempty"`
	TTL    time.Duration    `json:",omitempty"`
}

// Encode returns the request as it travels to the leader.
func (r Request) Encode() []byte {
	if r.Action == ActionDrain && len(r.Drain.Apps) > 0 {
		r.Action = actionDrainApps
	}
	return routing.JSON(r)
}

// DecodeRequest reads what Encode returned.
func DecodeRequest(data []byte) (r Request, err error) {
	err = json.Unmarshal(data, &r)
	if r.Action == actionDrainApps {
		r.Action = ActionDrain
	}
	return r, err
}

// Outcome is what became of a request.
type Outcome struct {
	Error, Kind string            `json:",omitempty"`
	Decision    linklock.Decision `json:",omitzero"`
	Applied     []AppliedRoute    `json:",omitempty"`
	Waiters     []linklock.Waiter `json:",omitempty"`
}

// AppliedRoute says what became of a route that was applied.
type AppliedRoute struct {
	Name    string
	Created bool
	// Warnings describes the topics that nobody provides yet.
	Warnings []string
}

// Failure returns the outcome of a request that failed.
func Failure(err error) Outcome {
	o := Outcome{Error: err.Error()}
	for _, known := range knownErrors {
		if errors.Is(err, known) {
			o.Kind = known.Error()
		}
	}
	return o
}

// Err returns why the request failed, or nil. A refused drain or policy has not failed.
func (o Outcome) Err() error {
	if o.Error == "" {
		return nil
	}
	if o.Kind == "" && strings.Contains(o.Error, strconv.Quote(string(actionDrainApps))) {
		return tooOld([]string{"the leader"})
	}
	err := leaderError{text: o.Error}
	for _, known := range knownErrors {
		if known.Error() == o.Kind {
			err.kind = known
		}
	}
	return err
}

type leaderError struct {
	text string
	kind error
}

func (e leaderError) Error() string { return e.text }
func (e leaderError) Unwrap() error { return e.kind }

// maxOutcomeBytes is the size past which an outcome loses its longest lists.
const maxOutcomeBytes = 1 << 20

// DecodeOutcome reads what Encode returned.
func DecodeOutcome(data []byte) (o Outcome, err error) {
	err = json.Unmarshal(data, &o)
	return o, err
}

// Encode returns the outcome as it travels from the leader.
func (o Outcome) Encode() []byte {
	if data := routing.JSON(o); len(data) <= maxOutcomeBytes {
		return data
	}
	const most = 20
	blockers := o.Decision.Blockers[:min(len(o.Decision.Blockers), 10*most)]
	o.Decision.Impacts, o.Decision.Blockers = nil, nil
	for _, b := range blockers {
		b.Providers, b.Holders, b.Waiters = b.Providers[:min(len(b.Providers), most)], nil, nil
		o.Decision.Blockers = append(o.Decision.Blockers, b)
	}
	for i := range o.Applied {
		o.Applied[i].Warnings = o.Applied[i].Warnings[:min(len(o.Applied[i].Warnings), most/(i+1))]
	}
	o.Waiters = o.Waiters[:min(len(o.Waiters), most)]
	return routing.JSON(o)
}
