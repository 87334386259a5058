package arbiter

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	// maxRouteBytes bounds a route's JSON, which a batch holds twice.
	maxRouteBytes = 200 << 10
	// routeSlack is room in a batch for an audit entry, a receipt, the recovery, the remount marker and arrivals.
	routeSlack = 96<<10 + routing.ArrivalsBytes
)

func applyRoutes(t *turn, r *pending) (*routeChange, error) {
	locks := t.State.Locks()
	entry := routing.AuditEntry{Action: "apply", Verdict: "done", Caller: r.Caller}
	var applied []AppliedRoute
	seen, total := map[string]bool{}, len(locks.Routes())
	for _, route := range r.Routes {
		if err := route.Validate(); err != nil {
			return nil, fmt.Errorf("%w route: %w", ErrInvalid, err)
		}
		_, exists := locks.Route(route.Name)
		if !exists {
			total++
		}
		switch {
		case seen[route.Name]:
			return nil, fmt.Errorf("%w routes: %q is given twice", ErrInvalid, route.Name)
		case len(routing.JSON(route)) > maxRouteBytes:
			return nil, fmt.Errorf("%w route: %q is over the limit of %d bytes as JSON", ErrInvalid, route.Name, maxRouteBytes)
		case total > linklock.MaxRoutes:
			return nil, fmt.Errorf("%w of %d routes: delete one first", linklock.ErrLimit, linklock.MaxRoutes)
		}
		seen[route.Name], entry.Routes = true, append(entry.Routes, route.Name)
		applied = append(applied, AppliedRoute{Name: route.Name, Created: !exists})
	}
	size := t.State.Bytes(func(path string) bool {
		name, _, _ := strings.Cut(strings.TrimPrefix(path, routing.RoutePath("")), "/")
		return !seen[name] && !strings.HasPrefix(name, "@")
	})
	for _, route := range r.Routes {
		if size += 2*len(routing.JSON(route)) + (len(route.Stages)+1)*len(routing.RoutePath(route.Name)); size > routing.MaxRoutesBytes {
			return nil, fmt.Errorf("%w of %d bytes of stored routes: delete some first", linklock.ErrLimit, routing.MaxRoutesBytes)
		}
		if err := checkWeakening(t, r, route, &entry); err != nil {
			return nil, err
		}
	}
	// Finding near names scans the tree, and agents wait meanwhile.
	for i, warned := 0, 0; i < len(r.Routes) && warned < routing.AuditListed; i++ {
		applied[i].Warnings = locks.Warnings(r.Routes[i])
		warned += len(applied[i].Warnings)
	}
	change := newRouteChange(t.State, r.Routes, entry, receiptOf(r.Request).with(applied), Answer{r.from, Outcome{Applied: applied}})
	change.vouched = r.Override
	return change, nil
}

func deleteRoute(t *turn, r *pending) (*routeChange, error) {
	_, exists := t.State.Locks().Route(r.Name)
	if !exists && (!t.State.Damaged(routing.RoutePath(r.Name)) || strings.Contains(r.Name, "/")) {
		if !r.Retried {
			return nil, fmt.Errorf("%w: %q", ErrNoRoute, r.Name)
		}
		// A leader of an earlier release may have deleted it, and left no receipt.
		receiptOf(r.Request).put(t)
		t.answer(r, Outcome{})
		return nil, nil
	}
	entry, none := routing.AuditEntry{Action: "delete", Verdict: "done", Caller: r.Caller, Routes: []string{r.Name}}, linklock.Route{Name: r.Name}
	if err := checkWeakening(t, r, none, &entry); err != nil {
		return nil, err
	}
	return newRouteChange(t.State, []linklock.Route{none}, entry, receiptOf(r.Request), Answer{To: r.from}), nil
}

// checkWeakening refuses to ask less of a route than its drains were granted under.
func checkWeakening(t *turn, r *pending, next linklock.Route, entry *routing.AuditEntry) error {
	var ids []string
	for _, d := range t.State.Locks().Weakens(next) {
		ids = append(ids, d.ID)
	}
	if len(ids) == 0 {
		return nil
	}
	entry.Verdict, entry.Detail = "overridden", fmt.Sprintf("%s has the active drains %s", next.Name, strings.Join(ids, ", "))
	if r.Override {
		return nil
	}
	entry.Verdict = "refused"
	t.audit(*entry)
	return fmt.Errorf("%w: %s", ErrDrainsActive, entry.Detail)
}

// routeChange is a change of routes that was allowed. It may take several batches, but no
// route is split over two.
type routeChange struct {
	// routes have yet to be stored. One with no stages is deleted.
	routes  []linklock.Route
	entry   routing.AuditEntry
	receipt receipt
	remount Remount
	vouched bool
}

func newRouteChange(state *routing.State, routes []linklock.Route, entry routing.AuditEntry, done receipt, answer Answer) *routeChange {
	var stale []rtps.GUID
	for _, route := range routes {
		old, _ := state.Locks().Route(route.Name)
		stale = appendEndpoints(appendEndpoints(stale, state, old), state, route)
	}
	return &routeChange{routes: routes, entry: entry, receipt: done, remount: Remount{stale, []Answer{answer}}}
}

// write adds routes until the batch is full, and reports whether all are written.
func (c *routeChange) write(t *turn) bool {
	if len(c.remount.Endpoints) > 0 {
		t.Writes.Put(routing.RemountMarker, nil)
	}
	arrivals := t.State.Arrivals()
	defer func() { t.Writes.PutArrivals(arrivals, t.Head.Revision) }()
	for first := true; len(c.routes) > 0; c.routes, first = c.routes[1:], false {
		route := c.routes[0]
		stage := store.Op{Path: routing.RoutePath(route.Name) + "/" + route.Name}
		if !first && !t.Writes.Fits(2*len(routing.JSON(route))+2*linklock.MaxStages*stage.Size()+routeSlack) {
			return false
		}
		t.Writes.PutRoute(route)
		if len(route.Stages) > 0 {
			t.applied = append(t.applied, route.Name)
		}
		// Nobody has asked whether the users of a topic that is new to the route have its providers.
		old, _ := t.State.Locks().Route(route.Name)
		arrivals.AddProviders(route, func(topic string) bool {
			return old.Domain != route.Domain || old.Tag != route.Tag ||
				!slices.ContainsFunc(old.Stages, func(s linklock.Stage) bool { return slices.Contains(s.Topics, topic) })
		})
	}
	c.receipt.put(t)
	t.audit(c.entry)
	t.Remount, t.vouched = &c.remount, c.vouched
	return true
}

// appendEndpoints adds the endpoints on a route's topics.
func appendEndpoints(guids []rtps.GUID, state *routing.State, route linklock.Route) []rtps.GUID {
	for _, stage := range route.Stages {
		for _, topic := range stage.Topics {
			for e := range state.Tree().EndpointsOn(topic) {
				guids = append(guids, e.GUID)
			}
		}
	}
	return guids
}
