// Package routing is the replicated state of link locks: the routes, drains, probations,
// policies and audit trail, and the documents below /routing that store them.
//
// Every node has a State, which changes only by committed documents. The leader writes
// documents in a Draft. The package decides nothing, and has no sockets or clocks.
package routing

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// ErrDamaged means that a stored route or drain cannot be read, so no drain can be judged.
var ErrDamaged = errors.New("the store holds a damaged lock")

// State is a replica's documents, and what they mean. What its methods return is for reading only.
type State struct {
	documents map[string][]byte

	tree     *topictree.Tree
	locks    *linklock.State
	policies []topictree.Policy
	trail    trail
	receipts receipts
	dates    Dates
	absent   Absent
	recovery Recovery
	// damaged holds the routes and drains that cannot be read, by path. While there are
	// any, no drain is granted.
	damaged map[string]error

	// What TakeChanges returns next.
	changes []Change
	due     RulesDue
}

// New returns a state with no documents. From now on, change the tree's records through ApplyRecords.
func New(tree *topictree.Tree) *State {
	locks := linklock.New(tree)
	return &State{
		documents: map[string][]byte{}, tree: tree, locks: locks, dates: Dates{locks, map[string]time.Time{}},
		absent: Absent{tree, locks, map[string]absentAgent{}}, trail: trail{}, receipts: receipts{}, damaged: map[string]error{},
	}
}

// ApplyRecords applies committed records to the tree.
func (s *State) ApplyRecords(d topictree.Delta) error { return s.locks.Apply(d) }

// SetLive says whether an agent's providers may count.
func (s *State) SetLive(agent string, live bool) { s.locks.SetLive(agent, live) }

// Absent returns the users that the locks keep for agents that are away.
func (s *State) Absent() *Absent { return &s.absent }

// Dates returns what is known of the drains' ends.
func (s *State) Dates() *Dates { return &s.dates }

// TakeHealth returns the net changes in the routes' health since the last call.
func (s *State) TakeHealth() []linklock.Change { return s.locks.Changes() }

// Tree returns the records.
func (s *State) Tree() *topictree.Tree { return s.tree }

// Locks returns the routes, drains and probations.
func (s *State) Locks() *linklock.State { return s.locks }

// Policies lists the policies by branch.
func (s *State) Policies() []topictree.Policy { return s.policies }

// Documents returns the znodes below /routing, by path.
func (s *State) Documents() map[string][]byte { return s.documents }

// Has reports whether a document is stored, even one that cannot be read.
func (s *State) Has(at string) bool {
	_, stored := s.documents[at]
	return stored
}

// Damaged reports whether a document is stored, and cannot be read.
func (s *State) Damaged(at string) bool { return s.damaged[at] != nil }

// Bytes sums the documents whose path is chosen.
func (s *State) Bytes(chosen func(at string) bool) (size int) {
	for at, data := range s.documents {
		if chosen(at) {
			size += len(at) + len(data)
		}
	}
	return size
}

// StagesOf returns the znodes of the stages that an endpoint provides.
func (s *State) StagesOf(p topictree.Participant, e topictree.Endpoint) []string {
	var paths []string
	for _, id := range s.locks.StagesOf(p, e) {
		paths = append(paths, id.Path())
	}
	return paths
}

// Damage returns why the routes and drains cannot be trusted, or nil.
func (s *State) Damage() error {
	var errs []error
	for _, at := range slices.Sorted(maps.Keys(s.damaged)) {
		errs = append(errs, fmt.Errorf("%w: %s: %w; apply or delete that route, or release that drain", ErrDamaged, at, s.damaged[at]))
	}
	return errors.Join(errs...)
}

// RulesFor returns what an agent must enforce, and which of its participants it must probe.
func (s *State) RulesFor(agent string) dp.Rules {
	rules := dp.Rules{Policies: s.policies}
	for _, d := range s.locks.Drains() {
		rules.Drains = append(rules.Drains, dp.Drain{ID: d.ID, Hold: d.Hold, Expires: d.Expires})
	}
	for p := range s.tree.ParticipantsOf(agent) {
		for _, token := range s.locks.Awaiting(p.Prefix) {
			rules.Probes = append(rules.Probes, dp.Probe{Prefix: p.Prefix, Token: token})
		}
	}
	slices.SortStableFunc(rules.Probes, func(a, b dp.Probe) int { return a.Prefix.Compare(b.Prefix) })
	return rules
}
