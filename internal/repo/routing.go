package repo

import (
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// settleLimit is how long after the loss of a node the link locks wait for agents and
// nodes to come back. Until then an absent provider says nothing about its route.
const settleLimit = 4 * time.Second

// routing is what a replica's documents mean.
type routing struct {
	tree     *topictree.Tree
	locks    *linklock.State
	policies []topictree.Policy
	trail    trail
	// damaged holds the routes and drains that cannot be read, by path. While there are
	// any, no drain is granted.
	damaged map[string]error

	// What changed since the core last asked.
	events       []Event
	rulesChanged bool
}

func newRouting(tree *topictree.Tree) *routing {
	return &routing{tree: tree, locks: linklock.New(tree), trail: trail{}, damaged: map[string]error{}}
}

func (r *routing) applyDocument(doc *ttirv1.Document, fresh bool, now time.Time) {
	at := doc.GetPath()
	var err error
	switch dir, name := store.Parent(at), path.Base(at); {
	case dir == drainsDir:
		err = r.applyDrain(name, doc, fresh, now)
	case dir == returningDir:
		var d returningDocument
		if !doc.GetDeleted() {
			d, err = fromJSON[returningDocument](doc.GetData())
		}
		r.locks.PutProbation(linklock.Probation{Drain: name, Hold: d.Hold.hold(), Participants: convert[rtps.GUIDPrefix](d.Awaited)})
		r.rulesChanged = true
	case dir == auditDir || dir == incidentsDir:
		r.trail.apply(doc)
	case at == policiesPath:
		r.applyPolicies(doc)
	case dir == store.RoutingRoot && !strings.HasPrefix(name, "@"):
		err = r.applyRoute(name, doc)
	}
	if r.damaged[at] = err; err == nil {
		delete(r.damaged, at)
	}
}

func (r *routing) applyRoute(name string, doc *ttirv1.Document) error {
	if doc.GetDeleted() {
		r.locks.RemoveRoute(name)
		r.events = append(r.events, Event{Type: EventRoute, Name: name, State: "deleted"})
		return nil
	}
	route, err := fromJSON[linklock.Route](doc.GetData())
	if err != nil {
		return err
	}
	if route.Name != name {
		return fmt.Errorf("it holds the route %q", route.Name)
	}
	return r.locks.PutRoute(route)
}

func (r *routing) applyDrain(id string, doc *ttirv1.Document, fresh bool, now time.Time) error {
	event := Event{Type: EventDrain, Name: id, State: "granted"}
	if _, active := r.locks.Drain(id); active {
		event.State = "renewed"
	}
	if doc.GetDeleted() {
		event.State = "ended"
		r.locks.RemoveDrain(id)
	} else {
		d, err := decodeDrain(id, doc.GetData(), fresh, now)
		if err != nil {
			return err
		}
		r.locks.PutDrain(d)
	}
	r.events, r.rulesChanged = append(r.events, event), true
	return nil
}

// applyPolicies reads a damaged document or an unknown scope as global, which hides nobody.
func (r *routing) applyPolicies(doc *ttirv1.Document) {
	scopes, _ := fromJSON[map[string]string](doc.GetData())
	for _, old := range r.policies {
		if _, kept := scopes[old.Branch]; !kept {
			r.events = append(r.events, Event{Type: EventPolicy, Name: old.Branch, State: "deleted"})
		}
	}
	var policies []topictree.Policy
	for _, branch := range slices.Sorted(maps.Keys(scopes)) {
		scope, _ := topictree.ParseScope(scopes[branch])
		p := topictree.Policy{Branch: branch, Scope: scope}
		if policies = append(policies, p); !slices.Contains(r.policies, p) {
			r.events = append(r.events, Event{Type: EventPolicy, Name: branch, State: scope.String()})
		}
	}
	r.policies, r.rulesChanged = policies, true
	r.tree.SetPolicies(policies)
}

// stagesOf returns the znodes of the stages that an endpoint provides.
func (r *routing) stagesOf(p topictree.Participant, e topictree.Endpoint) []string {
	var paths []string
	for _, id := range r.locks.StagesOf(p, e) {
		paths = append(paths, id.Path())
	}
	return paths
}

// damage returns why the routes and drains cannot be trusted, or nil.
func (r *routing) damage() error {
	var errs []error
	for _, at := range slices.Sorted(maps.Keys(r.damaged)) {
		errs = append(errs, fmt.Errorf("%w: %s: %w; apply or delete that route, or release that drain", ErrDamaged, at, r.damaged[at]))
	}
	return errors.Join(errs...)
}

// rulesFor returns what an agent must enforce, and which of its participants it must probe.
func (r *routing) rulesFor(agent string) dp.Rules {
	rules := dp.Rules{Policies: r.policies}
	for _, d := range r.locks.Drains() {
		rules.Drains = append(rules.Drains, dp.Drain{ID: d.ID, Hold: d.Hold, Expires: d.Expires})
	}
	for _, probation := range r.locks.Probations() {
		for _, prefix := range probation.Participants {
			if p, _ := r.tree.Participant(prefix); p.Agent == agent {
				rules.Probes = append(rules.Probes, dp.Probe{Prefix: prefix, Token: probation.Drain})
			}
		}
	}
	return rules
}

// afterRouting passes on what the documents and the records did to rules and routes.
func (c *core) afterRouting() {
	r := c.replica.routing
	for _, e := range r.events {
		c.emit(e)
	}
	if r.rulesChanged {
		for _, s := range inOrder(c.byAgent) {
			s.rulesDue = true
			s.wake()
		}
	}
	r.events, r.rulesChanged = nil, false
	if !c.current || c.settling() {
		return
	}
	for _, change := range r.locks.Changes() {
		c.emit(Event{Type: EventRoute, Name: change.Route, State: string(change.To), Stages: change.Broken})
		if c.leader != nil {
			c.leader.locks.routeChanged(change)
		}
	}
}

// settling reports whether agents may still be on their way back from a lost node or leader.
func (c *core) settling() bool {
	if !c.settled && c.now.Sub(c.settlingSince) < settleLimit {
		for name := range c.replica.agents {
			if !c.replica.isLive(name) {
				return true
			}
		}
	}
	c.settled = true
	return false
}
