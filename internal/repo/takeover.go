package repo

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/repo/index"
	"github.com/ttir-dds/ttir/internal/repo/layout"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// loaded is what a new leader read to bring its replica to the store's head.
type loaded struct {
	head     store.Head
	contents layout.Contents
	// whole is a replica of all of the store. Without it, the contents replace only
	// the participants listed, and the documents if routing is set.
	whole        *replica
	participants []rtps.GUIDPrefix
	routing      bool
}

// load reads what changed since a head. It usually finds nothing, or the last batch
// of a leader that never heard, or never passed on, that it had committed. It touches
// no state of the core, so it runs without the lock.
func load(ctx context.Context, term store.Term, since store.Head, clock func() time.Time) (loaded, error) {
	l := loaded{head: term.Head()}
	if since == l.head {
		return l, nil
	}
	if since != (store.Head{}) {
		warm, err := l.readChanged(ctx, term, since)
		if warm || err != nil {
			return l, err
		}
	}
	znodes, err := term.Read(ctx, store.EntityRoot, store.RoutingRoot)
	if err != nil {
		return l, err
	}
	l.contents, l.whole = layout.Read(znodes), newReplica()
	r := l.whole
	r.head = l.head
	if err := r.applyRecords(l.contents.Records); err != nil {
		return l, err
	}
	r.applyDocuments(encodeDocuments(l.contents.Documents), false, clock())
	return l, nil
}

// readIndex reads /topic, while the term goes on with other commits.
func readIndex(ctx context.Context, term store.Term) (*index.Index, error) {
	znodes, err := term.Read(ctx, store.TopicRoot)
	return index.Read(znodes), err
}

// readChanged follows the store's notes, and reports whether they were enough.
func (l *loaded) readChanged(ctx context.Context, term store.Term, since store.Head) (bool, error) {
	notes, err := term.Notes(ctx, since)
	if errors.Is(err, store.ErrCompacted) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	words := map[string]bool{}
	for _, note := range notes {
		for word := range strings.FieldsSeq(string(note)) {
			words[word] = true
		}
	}
	var paths []string
	for _, word := range slices.Sorted(maps.Keys(words)) {
		if guid, err := rtps.ParseGUID(word); err == nil {
			l.participants, paths = append(l.participants, guid.Prefix), append(paths, topictree.EntityPath(guid.Prefix))
		} else if word == noteRouting {
			l.routing, paths = true, append(paths, store.RoutingRoot)
		} else {
			return false, nil
		}
	}
	znodes, err := term.Read(ctx, paths...)
	if err != nil {
		return false, err
	}
	l.contents = layout.Read(znodes)
	return len(l.contents.Damaged) == 0, nil
}

// catchUp replaces the records and documents that were read again.
func (r *replica) catchUp(read loaded, now time.Time) error {
	r.head, r.recent, r.recentBytes = read.head, nil, 0
	present := map[rtps.GUID]bool{}
	for _, p := range read.contents.Records.Participants {
		present[p.Prefix.GUID()] = true
	}
	for _, e := range read.contents.Records.Endpoints {
		present[e.GUID] = true
	}
	var gone topictree.Delta
	for _, prefix := range read.participants {
		for e := range r.tree.EndpointsOf(prefix) {
			if !present[e.GUID] {
				gone.Removed = append(gone.Removed, e.GUID)
			}
		}
		if !present[prefix.GUID()] {
			gone.Removed = append(gone.Removed, prefix.GUID())
		}
	}
	if err := errors.Join(r.applyRecords(gone), r.applyRecords(read.contents.Records)); err != nil {
		return err
	}
	if read.routing {
		var changes []*ttirv1.Document
		for _, doc := range encodeDocuments(read.contents.Documents) {
			if old, ok := r.routing.Documents()[doc.GetPath()]; !ok || !slices.Equal(old, doc.GetData()) {
				changes = append(changes, doc)
			}
		}
		for path := range r.routing.Documents() {
			if _, ok := read.contents.Documents[path]; !ok {
				changes = append(changes, &ttirv1.Document{Path: path, Deleted: true})
			}
		}
		r.applyDocuments(changes, false, now)
	}
	return nil
}
