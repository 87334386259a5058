package arbiter

import (
	"bytes"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Restoration writes back a node's copy of documents that the store has lost, so that no lock
// vanishes with a wipe. A later copy of the same store replaces an earlier one, whichever comes
// first. What has been written to the new store by anyone else is left alone.
type Restoration struct {
	arbiter *Arbiter
	copy    routing.Copy
	heard   []string

	// The first step chooses what to do, since the state may change until then.
	chosen bool
	// outdated are the documents to delete, and missing those to write after that.
	outdated, missing []string
	// recovery is what the last step stores, unless it has no store.
	recovery routing.Recovery

	// What was written so far.
	routes []string
	drains int
	stale  []rtps.GUID
}

// Restore begins to write back a copy, which may be empty. heard has the addresses of the
// nodes that have no other. Its steps go between the arbiter's own, and to Committed like them.
func (a *Arbiter) Restore(c routing.Copy, heard []string) *Restoration {
	return &Restoration{arbiter: a, copy: c, heard: heard}
}

// Step writes back as much as fits in a batch.
func (r *Restoration) Step(f Facts) Step {
	if !r.chosen {
		r.choose(f)
	}
	t := newTurn(f)
	arrivals := f.State.Arrivals()
	t.More = !r.fill(t, &arrivals)
	t.Writes.PutArrivals(arrivals, f.Head.Revision)
	if recovery := r.recovery; recovery.Store != 0 {
		if t.More {
			// If this leader is lost now, the next one must take any copy for a later one.
			recovery.Revision, recovery.Awaited, recovery.Heard = 0, slices.Concat(recovery.Awaited, r.heard), nil
		}
		t.Writes.PutRecovery(recovery)
	}
	if t.More {
		return t.Step
	}
	if len(r.routes)+r.drains > 0 {
		detail := fmt.Sprintf("the store had lost %d routes and %d drains, which were written back from memory", len(r.routes), r.drains)
		r.arbiter.log.Warn().Msg(detail)
		t.onCommit = func(time.Time) {
			r.arbiter.note(routing.AuditEntry{Action: "restore", Verdict: "done", Routes: r.routes, Detail: detail})
		}
	}
	t.Remount = &Remount{Endpoints: r.stale}
	return t.Step
}

// fill adds to a batch, and reports whether all is done.
func (r *Restoration) fill(t *turn, arrivals *routing.Arrivals) bool {
	for ; len(r.outdated) > 0; r.outdated = r.outdated[1:] {
		at := r.outdated[0]
		if !t.Writes.Fits(routeSlack) {
			return false
		}
		if old, ok := t.State.Locks().Route(path.Base(at)); ok && routing.IsRoute(at) {
			r.remountLater(t, appendEndpoints(nil, t.State, old))
		}
		t.Writes.Delete(at)
	}
	for ; len(r.missing) > 0; r.missing = r.missing[1:] {
		at := r.missing[0]
		if !t.Writes.Fits(store.Op{Path: at, Data: r.copy.Documents[at]}.Size() + routeSlack) {
			return false
		}
		r.write(t, arrivals, at, r.copy.Documents[at])
	}
	return true
}

func (r *Restoration) choose(f Facts) {
	r.chosen = true
	from, last := r.copy.Head, f.State.Recovery()
	// Revisions tell which copy is later only for a store that is gone: one that was rolled back repeats them.
	gone := from.Store != 0 && from.Store != f.Head.Store
	lagged := gone && last.Store == from.Store && last.Revision >= from.Revision
	// The copy may also be of a store that came in between, and that had got back no less.
	between := routing.DecodeRecovery(r.copy.Documents[routing.RestoredPath])
	later := gone && !lagged && (last.Store == from.Store || last.Store == between.Store && between.Revision >= last.Revision)

	r.recovery = last
	if gone && !lagged {
		r.recovery.Store, r.recovery.Revision = from.Store, from.Revision
		if len(last.Awaited) == 0 {
			r.recovery.Changed, r.recovery.Waived = locksOf(f.State), last.Store != 0
		} else if later {
			r.chooseOutdated(f.State, last.Changed)
		} else {
			// After several wipes, two copies may each have what the other lacks. No third may then take any of it away.
			r.recovery.Changed = slices.Concat(last.Changed, locksOf(f.State))
		}
	}
	r.recovery.Heard = slices.Compact(slices.Sorted(slices.Values(slices.Concat(last.Heard, r.heard))))
	awaited := slices.Clone(last.Awaited)
	if gone && (last.Store == 0 || len(last.Awaited) > 0) {
		awaited = slices.Concat(awaited, r.copy.Peers, between.Awaited)
	}
	slices.Sort(awaited)
	r.recovery.Awaited = slices.DeleteFunc(slices.Compact(awaited), func(address string) bool { return slices.Contains(r.recovery.Heard, address) })
	// A node that lagged would bring back drains that were released, and routes that were deleted.
	if !lagged {
		r.chooseMissing(f.State, last.Changed)
	}
}

func locksOf(state *routing.State) []string {
	return slices.DeleteFunc(slices.Collect(maps.Keys(state.Documents())), func(at string) bool { return !routing.IsLock(at) })
}

// lockOf returns the route of a stage's document, and any other document itself.
func lockOf(at string) string {
	if parent := store.Parent("/" + strings.TrimPrefix(at, "/")); routing.IsRoute(parent) {
		return parent
	}
	return at
}

// chooseOutdated finds what an earlier copy brought back and this one has otherwise, children first.
func (r *Restoration) chooseOutdated(state *routing.State, changed []string) {
	for _, at := range slices.Backward(slices.Sorted(maps.Keys(state.Documents()))) {
		lock := lockOf(at)
		theirs, held := r.copy.Documents[lock]
		replaceable := routing.IsLock(lock) && !slices.Contains(changed, lock) || routing.IsAudit(at) && held && len(changed) == 0
		if replaceable && (!held || !bytes.Equal(theirs, state.Documents()[lock])) {
			r.outdated = append(r.outdated, at)
		}
	}
}

func (r *Restoration) chooseMissing(state *routing.State, changed []string) {
	outdated := map[string]bool{}
	for _, at := range r.outdated {
		outdated[at] = true
	}
	for _, at := range slices.Sorted(maps.Keys(r.copy.Documents)) {
		valid := strings.HasPrefix(at, store.RoutingRoot+"/") && store.CheckPath(at) == nil && len(r.copy.Documents[at]) <= maxDrainBytes
		if !valid || at == routing.RemountMarker || at == routing.RestoredPath || routing.IsArrivals(at) {
			continue
		}
		// A route that the store has keeps its own stages.
		if lock := lockOf(at); (!state.Has(lock) || outdated[lock]) && !slices.Contains(changed, lock) {
			r.missing = append(r.missing, at)
		}
	}
}

func (r *Restoration) write(t *turn, arrivals *routing.Arrivals, at string, data []byte) {
	switch name := path.Base(at); {
	case store.Parent(at) == routing.DrainsDir:
		if d, _, err := routing.DecodeDrain(name, data, t.Now); err == nil {
			data = routing.EncodeDrain(d, t.Now)
		}
		r.drains++
	case routing.IsRoute(at):
		route, _ := routing.DecodeRoute(data)
		r.routes = append(r.routes, name)
		r.remountLater(t, appendEndpoints(nil, t.State, route))
		arrivals.AddProviders(route, func(string) bool { return true })
	}
	t.Writes.Put(at, data)
}

func (r *Restoration) remountLater(t *turn, endpoints []rtps.GUID) {
	r.stale = append(r.stale, endpoints...)
	if len(r.stale) > 0 {
		t.Writes.Put(routing.RemountMarker, nil)
	}
}

// checkRecovered returns why the locks cannot be trusted after a wipe, or nil.
func checkRecovered(state *routing.State) error {
	r := state.Recovery()
	if !r.Incomplete() {
		return nil
	}
	return fmt.Errorf("%w: the store was wiped, and the node at %s may remember later routes and drains than were written back; "+
		"bring it back, or if it is gone, apply all your routes again with an override", ErrRecovering, strings.Join(r.Awaited, " and that at "))
}
