package linklock

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Limits on drains.
const (
	// DefaultTTL is how long a drain lasts unless its request says otherwise.
	DefaultTTL = 10 * time.Minute
	// MaxTTL bounds the time between renewals.
	MaxTTL = 30 * 24 * time.Hour
	// MaxDrains bounds the active drains.
	MaxDrains = 1000
	// MaxRequestBytes bounds a request's selectors and texts, counting 4 more for each.
	MaxRequestBytes = 32 << 10
)

var (
	// ErrInvalid means that a request is malformed.
	ErrInvalid = errors.New("invalid drain request")
	// ErrNothingSelected means that one of a request's selectors matches no endpoint.
	ErrNothingSelected = errors.New("the drain selects nothing")
	// ErrKeyReused means that an active drain has the request's key, but other selectors.
	ErrKeyReused = errors.New("the idempotency key belongs to a different request")
	// ErrNoDrain means that there is no such drain, or no longer.
	ErrNoDrain = errors.New("no such drain")
	// ErrLimit means that there is no room for another route, drain or waiter.
	ErrLimit = errors.New("at the limit")
)

// Request asks to take endpoints out of service.
type Request struct {
	// ID names the request, and the drain if it is granted. The caller makes it unique.
	ID string
	// Topics selects each topic's providers: the endpoints of the role of the stages
	// that name it, and its writers in a domain where none does.
	Topics       []string
	Participants []rtps.GUIDPrefix
	Agents       []string
	// Apps selects applications as NAME or NAME@AGENT, and so holds them through their restarts.
	Apps []string `json:",omitempty"`
	// TTL is DefaultTTL if zero.
	TTL time.Duration
	// Key, if set, makes a retry return the drain already granted, while that is active.
	Key            string
	Reason, Caller string
}

// Drain is a granted request.
type Drain struct {
	Request
	// Hold is what the selectors came to when it was granted.
	Hold topictree.Hold
	// Found are the participants that the Apps then had, and that the hold lists beside those of the request.
	Found []rtps.GUIDPrefix `json:",omitempty"`
	// Stages are those that it touched then.
	Stages           []StageID
	Granted, Expires time.Time
	// Latest, if it is after Expires, is an end that some agent may have been told instead.
	Latest time.Time
	// Enforcers are agents whose users it hides providers from, though they may have left the tree.
	Enforcers []string
}

func checkTTL(ttl time.Duration) error {
	if ttl < 0 || ttl > MaxTTL {
		return fmt.Errorf("%w: the TTL %v is not between 0 and %v", ErrInvalid, ttl, MaxTTL)
	}
	return nil
}

// Validate returns why the request would be refused whatever the state, or nil.
func (r Request) Validate() error {
	size := len(r.Participants) * (len(rtps.GUIDPrefix{}) + 4)
	for _, text := range slices.Concat(r.Topics, r.Agents, r.Apps, []string{r.ID, r.Key, r.Reason, r.Caller}) {
		size += len(text) + 4
	}
	for _, app := range r.Apps {
		if err := checkApp(app); err != nil {
			return err
		}
	}
	switch {
	case len(r.Topics)+len(r.Participants)+len(r.Agents)+len(r.Apps) == 0:
		return fmt.Errorf("%w: name a topic, an application, a participant or an agent", ErrInvalid)
	case slices.Contains(r.Topics, "") || slices.Contains(r.Agents, ""):
		return fmt.Errorf("%w: a topic or agent has an empty name", ErrInvalid)
	case size > MaxRequestBytes:
		return fmt.Errorf("%w: its selectors and texts are over the limit of %d bytes", ErrInvalid, MaxRequestBytes)
	}
	return checkTTL(r.TTL)
}

// normalized makes equal selections compare equal.
func (r Request) normalized() Request {
	r.Topics, r.Agents, r.Apps = distinct(r.Topics), distinct(r.Agents), distinct(r.Apps)
	r.Participants = distinctPrefixes(r.Participants)
	r.TTL = cmp.Or(r.TTL, DefaultTTL)
	return r
}

func (r Request) selectsAs(other Request) bool {
	return slices.Equal(r.Topics, other.Topics) && slices.Equal(r.Participants, other.Participants) && slices.Equal(r.Agents, other.Agents) &&
		slices.Equal(r.Apps, other.Apps)
}

// PutDrain applies a grant or a renewal, without judging it.
func (s *State) PutDrain(d Drain) {
	s.RemoveDrain(d.ID)
	s.drains[d.ID] = &d
	s.held.add(&d)
	if d.Key != "" {
		s.byKey.add(d.Key, &d)
	}
	for _, id := range d.Stages {
		s.byStage.add(id, &d)
	}
	s.routes.touchDrain(&d)
}

// RemoveDrain applies a release or an expiry. Put the drain's probation with it.
func (s *State) RemoveDrain(id string) {
	d := s.drains[id]
	if d == nil {
		return
	}
	delete(s.drains, id)
	s.held.remove(d)
	s.byKey.remove(d.Key, d)
	for _, id := range d.Stages {
		s.byStage.remove(id, d)
	}
	s.routes.touchDrain(d)
}

// Drain looks up an active drain.
func (s *State) Drain(id string) (Drain, bool) {
	if d := s.drains[id]; d != nil {
		return *d, true
	}
	return Drain{}, false
}

// Drains lists the active drains, the first to expire first. A drain that is past
// its time holds until it is removed.
func (s *State) Drains() []Drain {
	drains := make([]Drain, len(s.drains))
	for i, d := range inOrder(s.drains) {
		drains[i] = *d
	}
	slices.SortStableFunc(drains, func(a, b Drain) int { return a.Expires.Compare(b.Expires) })
	return drains
}

// Renewed returns a drain that expires ttl from now, for PutDrain. A zero ttl
// stands for the drain's own. One that is past its time cannot be renewed: its
// endpoints may be back in use.
func (s *State) Renewed(id string, ttl time.Duration, now time.Time) (Drain, error) {
	if err := checkTTL(ttl); err != nil {
		return Drain{}, err
	}
	d, ok := s.Drain(id)
	if !ok || !now.Before(d.Expires) {
		return Drain{}, fmt.Errorf("%w: %q was released, has expired, or never existed", ErrNoDrain, id)
	}
	d.TTL = cmp.Or(ttl, d.TTL)
	d.Expires, d.Latest = now.Add(d.TTL), deadline.Latest(d.Expires, d.Latest)
	return d, nil
}
