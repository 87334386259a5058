package repo

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// restoreJob writes back the documents that a node held at some head and that the store
// has lost, so that no lock vanishes with a wipe. What the store has is left alone.
// It calls done once the replica has the result.
func (l *leader) restoreJob(held map[string][]byte, from store.Head, done func()) job {
	var r *restoration
	return func(p *plan) bool {
		if r == nil {
			if !p.empty() {
				return false
			}
			r = l.planRestoration(held, from)
		}
		for ; len(r.paths) > 0; r.paths = r.paths[1:] {
			at := r.paths[0]
			if !p.fits(store.Op{Path: at, Data: held[at]}.Size() + routeSlack) {
				return false
			}
			l.restoreDocument(p, r, at, held[at])
		}
		if len(r.routes)+r.drains > 0 {
			detail := fmt.Sprintf("the store had lost %d routes and %d drains, which were written back from memory", len(r.routes), r.drains)
			l.core.log.Warn().Msg(detail)
			p.then(func() { l.locks.note(AuditEntry{Action: "restore", Verdict: "done", Routes: r.routes, Detail: detail}) })
		}
		if r.newer {
			p.putDocument(restoredPath, toJSON(restoredDocument{from.Store, from.Revision}))
		}
		p.closed = true
		p.onApplied = append(p.onApplied, func() {
			l.locks.remount(r.stale, func() {})
			done()
		})
		return true
	}
}

type restoration struct {
	paths []string
	// newer means that no later state of the same lost store was written back before.
	newer  bool
	routes []string
	drains int
	stale  []rtps.GUID
}

func (l *leader) planRestoration(held map[string][]byte, from store.Head) *restoration {
	l.locks.remounts++
	stored := l.core.replica.documents
	last, _ := fromJSON[restoredDocument](stored[restoredPath])
	// A node that lagged would bring back drains that were released, and routes that were deleted.
	// Revisions tell that only for a store that is gone: one that was rolled back repeats them.
	gone := from.Store != 0 && from.Store != l.core.replica.head.Store
	if len(held) == 0 || gone && last.Store == from.Store && last.Revision >= from.Revision {
		return &restoration{}
	}
	r := &restoration{newer: gone}
	for _, at := range slices.Sorted(maps.Keys(held)) {
		_, present := stored[at]
		// A route that the store has keeps its own stages.
		parent := store.Parent("/" + strings.TrimPrefix(at, "/"))
		_, parentPresent := stored[parent]
		ofKeptRoute := parentPresent && !strings.HasPrefix(path.Base(parent), "@")
		valid := strings.HasPrefix(at, store.RoutingRoot+"/") && store.CheckPath(at) == nil && len(held[at]) <= maxDrainBytes
		if valid && !present && !ofKeptRoute && at != remountMarker && at != restoredPath {
			r.paths = append(r.paths, at)
		}
	}
	return r
}

func (l *leader) restoreDocument(p *plan, r *restoration, at string, data []byte) {
	switch dir, name := store.Parent(at), path.Base(at); {
	case dir == drainsDir:
		if d, err := decodeDrain(name, data, false, l.core.now); err == nil {
			data = encodeDrain(d, l.core.now)
		}
		r.drains++
	case dir == store.RoutingRoot && !strings.HasPrefix(name, "@"):
		route, _ := fromJSON[linklock.Route](data)
		r.routes, r.stale = append(r.routes, name), append(r.stale, l.locks.endpointsOn(route)...)
		if len(r.stale) > 0 {
			p.putDocument(remountMarker, nil)
		}
	}
	p.putDocument(at, data)
}
