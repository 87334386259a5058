package routing

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Kind says what a Change is about.
type Kind string

// The kinds of changes.
const (
	KindRoute  Kind = "route"
	KindDrain  Kind = "drain"
	KindPolicy Kind = "policy"
)

// Change is what a document did to a route, a drain or a policy.
type Change struct {
	Kind Kind
	// Name is the route's, the drain's id or the policy's branch.
	Name string
	// State is "granted", "renewed" or "ended" for a drain, the scope of a policy, or "deleted".
	State string
}

// Apply takes committed documents. They are fresh if the leader has just committed them.
func (s *State) Apply(documents []*ttirv1.Document, fresh bool, now time.Time) {
	for _, doc := range documents {
		at := doc.GetPath()
		if doc.GetDeleted() {
			delete(s.documents, at)
		} else {
			s.documents[at] = doc.GetData()
		}
		if err := s.applyDocument(doc, fresh, now); err != nil {
			s.damaged[at] = err
		} else {
			delete(s.damaged, at)
		}
	}
}

// RulesDue says which agents need their rules again.
type RulesDue struct {
	All    bool
	Agents []string
}

// TakeChanges returns what Apply did since the last call, and who must be told.
func (s *State) TakeChanges() (changes []Change, due RulesDue) {
	changes, due = s.changes, s.due
	s.changes, s.due = nil, RulesDue{}
	return changes, due
}

func (s *State) applyDocument(doc *ttirv1.Document, fresh bool, now time.Time) error {
	at := doc.GetPath()
	switch dir, name := store.Parent(at), path.Base(at); {
	case dir == DrainsDir:
		return s.applyDrain(name, doc, fresh, now)
	case dir == ProbationsDir:
		return s.applyProbation(name, doc, now)
	case IsAudit(at):
		s.trail.apply(doc)
	case dir == absentDir:
		s.absent.apply(doc)
	case dir == receiptsDir:
		s.receipts.apply(doc)
	case at == RestoredPath:
		s.due.All = s.due.All || s.recovery.Incomplete()
		s.recovery = DecodeRecovery(doc.GetData())
	case at == PoliciesPath:
		s.applyPolicies(doc)
	case IsRoute(at):
		return s.applyRoute(name, doc)
	}
	return nil
}

func (s *State) applyProbation(id string, doc *ttirv1.Document, now time.Time) (err error) {
	p := linklock.Probation{Drain: id}
	if !doc.GetDeleted() {
		p, err = decodeProbation(id, doc.GetData(), now)
	}
	// Only a new probe is worth a message.
	for _, prefix := range slices.Concat(p.Participants, p.Users) {
		if record, present := s.tree.Participant(prefix); present && !slices.Contains(s.locks.Awaiting(prefix), id) {
			s.due.Agents = append(s.due.Agents, record.Agent)
		}
	}
	s.locks.PutProbation(p)
	return err
}

func (s *State) applyRoute(name string, doc *ttirv1.Document) error {
	if doc.GetDeleted() {
		s.locks.RemoveRoute(name)
		s.changes = append(s.changes, Change{Kind: KindRoute, Name: name, State: "deleted"})
		return nil
	}
	route, err := DecodeRoute(doc.GetData())
	if err != nil {
		return err
	}
	if route.Name != name {
		return fmt.Errorf("it holds the route %q", route.Name)
	}
	return s.locks.PutRoute(route)
}

func (s *State) applyDrain(id string, doc *ttirv1.Document, fresh bool, now time.Time) error {
	change := Change{Kind: KindDrain, Name: id, State: "granted"}
	old, active := s.locks.Drain(id)
	if active {
		change.State = "renewed"
	}
	delete(s.dates.latest, id)
	if doc.GetDeleted() {
		change.State = "ended"
		s.locks.RemoveDrain(id)
	} else {
		d, age, err := DecodeDrain(id, doc.GetData(), now)
		if err != nil {
			return err
		}
		if !fresh {
			s.dates.latest[id], d.Expires = d.Expires, d.Expires.Add(-age)
		}
		s.locks.PutDrain(d)
		if active && len(d.Enforcers) > len(old.Enforcers) {
			return nil // That is news to nobody.
		}
	}
	s.changes, s.due.All = append(s.changes, change), true
	return nil
}

// applyPolicies reads a damaged document or an unknown scope as global, which hides nobody.
func (s *State) applyPolicies(doc *ttirv1.Document) {
	scopes, _ := fromJSON[map[string]string](doc.GetData())
	for _, old := range s.policies {
		if _, kept := scopes[old.Branch]; !kept {
			s.changes = append(s.changes, Change{Kind: KindPolicy, Name: old.Branch, State: "deleted"})
		}
	}
	var policies []topictree.Policy
	for _, branch := range slices.Sorted(maps.Keys(scopes)) {
		scope, _ := topictree.ParseScope(scopes[branch])
		p := topictree.Policy{Branch: branch, Scope: scope}
		policies = append(policies, p)
		if !slices.Contains(s.policies, p) {
			s.changes = append(s.changes, Change{Kind: KindPolicy, Name: branch, State: scope.String()})
		}
	}
	s.policies, s.due.All = policies, true
	s.locks.SetPolicies(policies)
}
