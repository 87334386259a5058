package repo

import (
	"errors"
	"time"

	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The errors of operators' calls, besides ErrNoLeader and those of package linklock.
var (
	// ErrOutcomeUnknown means that the leader was lost with the call under way, and no
	// other came in time. The call may have taken effect.
	ErrOutcomeUnknown = errors.New("the leader was lost before it answered, so the outcome is unknown")
	// ErrNoRoute means that there is no route of that name.
	ErrNoRoute = errors.New("no such route")
	// ErrNoPolicy means that the branch has no policy.
	ErrNoPolicy = errors.New("no such policy")
	// ErrDrainsActive means that a route would be deleted or weakened under active drains.
	ErrDrainsActive = errors.New("drains are active on the route")
	// ErrInvalid means that a route or a policy is malformed.
	ErrInvalid = errors.New("invalid")
	// ErrDamaged means that a stored route or drain cannot be read, so no drain can be judged.
	ErrDamaged = errors.New("the store holds a damaged lock")
)

// knownErrors keep their identity on the way from the leader. Their texts name them.
var knownErrors = []error{
	ErrNoRoute, ErrNoPolicy, ErrDrainsActive, ErrInvalid, ErrDamaged,
	linklock.ErrInvalid, linklock.ErrNothingSelected, linklock.ErrKeyReused, linklock.ErrNoDrain, linklock.ErrLimit,
}

type action string

const (
	actionApply    action = "apply"
	actionDelete   action = "delete"
	actionPolicies action = "policies"
	actionDrain    action = "drain"
	actionRenew    action = "renew"
	actionRelease  action = "release"
	actionWaiters  action = "waiters"
)

// command is an operator's call, as the leader gets it. Each may be sent again after
// a change of leader, and then finds out whether it took effect.
type command struct {
	Action action
	// Asked orders the commands that were waiting when the leader changed.
	Asked   time.Time
	Retried bool `json:",omitempty"`
	Caller  string

	// Name is a route's, or a drain's id.
	Name     string           `json:",omitempty"`
	Routes   []linklock.Route `json:",omitempty"`
	Override bool             `json:",omitempty"`

	Policies       []topictree.Policy `json:",omitempty"`
	RemovePolicies []string           `json:",omitempty"`

	Request linklock.Request `json:",omitzero"`
	Wait    time.Duration    `json:",omitempty"`
	DryRun  bool             `json:",omitempty"`
	TTL     time.Duration    `json:",omitempty"`
}

// outcome answers a command.
type outcome struct {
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

func failure(err error) outcome {
	o := outcome{Error: err.Error()}
	for _, known := range knownErrors {
		if errors.Is(err, known) {
			o.Kind = known.Error()
		}
	}
	return o
}

func (o outcome) err() error {
	if o.Error == "" {
		return nil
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

func (o outcome) encode() []byte {
	if data := toJSON(o); len(data) <= maxOutcomeBytes {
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
	return toJSON(o)
}
