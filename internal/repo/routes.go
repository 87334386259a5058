package repo

import (
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// maxRouteBytes bounds a route's JSON, which a batch holds twice.
	maxRouteBytes = 200 << 10
	// maxPolicyBytes bounds the JSON of all policies.
	maxPolicyBytes = 256 << 10
	// routeSlack is room in a batch for an audit entry and the remount marker.
	routeSlack = 96 << 10
)

// checkWeakening refuses to ask less of a route than its drains were granted under.
func (k *locks) checkWeakening(p *plan, o *order, next linklock.Route, entry *AuditEntry) error {
	var ids []string
	for _, d := range k.routing().locks.Weakens(next) {
		ids = append(ids, d.ID)
	}
	if len(ids) == 0 {
		return nil
	}
	entry.Verdict, entry.Detail = "overridden", fmt.Sprintf("%s has the active drains %s", next.Name, strings.Join(ids, ", "))
	if o.Override {
		return nil
	}
	entry.Verdict = "refused"
	p.audit(*entry)
	return fmt.Errorf("%w: %s", ErrDrainsActive, entry.Detail)
}

func (k *locks) applyRoutes(p *plan, o *order) (job, error) {
	state := k.routing().locks
	entry := AuditEntry{Action: "apply", Verdict: "done", Caller: o.Caller}
	var applied []AppliedRoute
	seen, total := map[string]bool{}, len(state.Routes())
	for _, route := range o.Routes {
		if err := route.Validate(); err != nil {
			return nil, fmt.Errorf("%w route: %w", ErrInvalid, err)
		}
		_, exists := state.Route(route.Name)
		switch total += int(bit(!exists)); {
		case seen[route.Name]:
			return nil, fmt.Errorf("%w routes: %q is given twice", ErrInvalid, route.Name)
		case len(toJSON(route)) > maxRouteBytes:
			return nil, fmt.Errorf("%w route: %q is over the limit of %d bytes as JSON", ErrInvalid, route.Name, maxRouteBytes)
		case total > linklock.MaxRoutes:
			return nil, fmt.Errorf("%w of %d routes: delete one first", linklock.ErrLimit, linklock.MaxRoutes)
		}
		seen[route.Name], entry.Routes = true, append(entry.Routes, route.Name)
		applied = append(applied, AppliedRoute{Name: route.Name, Created: !exists})
	}
	size := k.leader.core.replica.bytesOf(func(path string) bool {
		name, _, _ := strings.Cut(strings.TrimPrefix(path, routePath("")), "/")
		return !seen[name] && !strings.HasPrefix(name, "@")
	})
	for _, route := range o.Routes {
		if size += 2*len(toJSON(route)) + (len(route.Stages)+1)*len(routePath(route.Name)); size > maxRoutesBytes {
			return nil, fmt.Errorf("%w of %d bytes of stored routes: delete some first", linklock.ErrLimit, maxRoutesBytes)
		}
		if err := k.checkWeakening(p, o, route, &entry); err != nil {
			return nil, err
		}
	}
	// Finding near names scans the tree, and agents wait meanwhile.
	for i, warned := 0, 0; i < len(o.Routes) && warned < auditListed; i++ {
		applied[i].Warnings = state.Warnings(o.Routes[i])
		warned += len(applied[i].Warnings)
	}
	return k.changeRoutes(o.Routes, entry, func() { k.answer(o, outcome{Applied: applied}) }), nil
}

func (k *locks) deleteRoute(p *plan, o *order) (job, error) {
	_, exists := k.routing().locks.Route(o.Name)
	if !exists && (k.routing().damaged[routePath(o.Name)] == nil || strings.Contains(o.Name, "/")) {
		if !o.Retried {
			return nil, fmt.Errorf("%w: %q", ErrNoRoute, o.Name)
		}
		p.then(func() { k.answer(o, outcome{}) })
		return nil, nil
	}
	entry, none := AuditEntry{Action: "delete", Verdict: "done", Caller: o.Caller, Routes: []string{o.Name}}, linklock.Route{Name: o.Name}
	if err := k.checkWeakening(p, o, none, &entry); err != nil {
		return nil, err
	}
	return k.changeRoutes([]linklock.Route{none}, entry, func() { k.answer(o, outcome{}) }), nil
}

// changeRoutes stores routes, each in one batch, and deletes those with no stages.
// Once the replica has them, it rewrites their providers' triples, and calls done.
func (k *locks) changeRoutes(routes []linklock.Route, entry AuditEntry, done func()) job {
	var stale []rtps.GUID
	for _, route := range routes {
		old, _ := k.routing().locks.Route(route.Name)
		stale = append(append(stale, k.endpointsOn(old)...), k.endpointsOn(route)...)
	}
	k.remounts++
	return func(p *plan) bool {
		if len(stale) > 0 {
			p.putDocument(remountMarker, nil)
		}
		for first := true; len(routes) > 0; routes, first = routes[1:], false {
			route := routes[0]
			data := toJSON(route)
			if !first && !p.fits(2*len(data)+2*linklock.MaxStages*store.Op{Path: routePath(route.Name) + "/" + route.Name}.Size()+routeSlack) {
				return false
			}
			k.writeRoute(p, route, data)
		}
		p.audit(entry)
		p.onApplied = append(p.onApplied, func() { k.remount(stale, done) })
		return true
	}
}

func (k *locks) writeRoute(p *plan, route linklock.Route, data []byte) {
	path := routePath(route.Name)
	var surplus []string
	if old, ok := k.routing().locks.Route(route.Name); ok && len(route.Stages) > 0 {
		for _, stage := range old.Stages {
			if !slices.ContainsFunc(route.Stages, func(s linklock.Stage) bool { return s.Name == stage.Name }) {
				surplus = append(surplus, path+"/"+stage.Name)
			}
		}
	} else if _, stored := p.document(path); stored {
		for below := range k.leader.core.replica.documents {
			if strings.HasPrefix(below, path+"/") {
				surplus = append(surplus, below)
			}
		}
	}
	slices.Sort(surplus)
	for _, below := range slices.Backward(surplus) {
		p.deleteDocument(below)
	}
	if len(route.Stages) == 0 {
		p.deleteDocument(path)
		return
	}
	p.putDocument(path, data)
	for _, stage := range route.Stages {
		p.putDocument(path+"/"+stage.Name, toJSON(stage))
	}
}

func (k *locks) endpointsOn(route linklock.Route) []rtps.GUID {
	var guids []rtps.GUID
	for _, stage := range route.Stages {
		for _, topic := range stage.Topics {
			for e := range k.routing().tree.EndpointsOn(topic) {
				guids = append(guids, e.GUID)
			}
		}
	}
	return guids
}

// remount queues the rewriting of triples. The caller has counted it in k.remounts.
func (k *locks) remount(guids []rtps.GUID, done func()) {
	slices.SortFunc(guids, rtps.GUID.Compare)
	guids = slices.Compact(guids)
	k.leader.jobs = append(k.leader.jobs, func(p *plan) bool {
		for ; len(guids) > 0; guids = guids[1:] {
			if !p.remount(guids[0]) {
				return false
			}
		}
		if !p.fits(store.Op{Path: remountMarker}.Size()) {
			return false
		}
		if k.remounts--; k.remounts == 0 {
			p.deleteDocument(remountMarker)
		}
		p.then(done)
		return true
	})
}

// remountParticipant rewrites the triples of a participant that changed its domain or tag.
func (k *locks) remountParticipant(p *plan, prefix rtps.GUIDPrefix) {
	var guids []rtps.GUID
	for _, e := range p.endpointsOf(prefix) {
		guids = append(guids, e.GUID)
	}
	k.remounts++
	p.putDocument(remountMarker, nil)
	k.remount(guids, func() {})
}

func (k *locks) changePolicies(p *plan, o *order) error {
	scopes := map[string]string{}
	for _, policy := range k.routing().policies {
		scopes[policy.Branch] = policy.Scope.String()
	}
	var changes []string
	for _, branch := range o.RemovePolicies {
		if _, ok := scopes[branch]; !ok && !o.Retried {
			return fmt.Errorf("%w: branch %q has none", ErrNoPolicy, branch)
		}
		delete(scopes, branch)
		changes = append(changes, branch+": none")
	}
	for _, policy := range o.Policies {
		if _, err := topictree.ParseScope(policy.Scope.String()); err != nil {
			return fmt.Errorf("%w policy: %w", ErrInvalid, err)
		}
		if policy.Branch == "" || len(policy.Branch) > topictree.MaxNameBytes || strings.ContainsRune(policy.Branch, utf8.RuneError) {
			return fmt.Errorf("%w policy: a branch is 1 to %d bytes of UTF-8", ErrInvalid, topictree.MaxNameBytes)
		}
		scopes[policy.Branch] = policy.Scope.String()
		changes = append(changes, policy.Branch+": "+policy.Scope.String())
	}
	data := toJSON(scopes)
	if len(data) > maxPolicyBytes {
		return fmt.Errorf("%w of %d bytes of policies: remove some first", linklock.ErrLimit, maxPolicyBytes)
	}
	p.putDocument(policiesPath, data)
	p.audit(AuditEntry{Action: "policy", Verdict: "done", Caller: o.Caller, Detail: strings.Join(changes, "; ")})
	p.then(func() { k.answer(o, outcome{}) })
	return nil
}
