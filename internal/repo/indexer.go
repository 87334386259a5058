package repo

import (
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/ttir-dds/ttir/internal/repo/index"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// So many changes of endpoints, at once and each second, reach /topic in their own batch.
	promptBurst, promptRate = 32, 16
	// The rest waits until the endpoints have not changed for indexQuiet, or at most for indexLag.
	indexQuiet, indexLag = time.Second, 30 * time.Second
	// maxIndexBacklog is where /topic goes ahead of all other work. It takes 64 MB.
	maxIndexBacklog = 1 << 21

	// A turn holds up the agents' updates, so it writes and checks only so much.
	turnOps, turnChecks = 512, 4096
	// checkPause follows a turn that found nothing to write.
	checkPause = 50 * time.Millisecond
)

// indexer decides when a term writes /topic. In a calm repository each batch carries its own part.
// In a rush /topic waits, so that the store serves the agents first and writes each topic once.
// Meanwhile the store has routing.RemountMarker, which makes the next leader of any release check it.
type indexer struct {
	// index is nil until /topic has been read, unless the term began with that in order.
	index *index.Index
	// reading is set once the driver has been asked to read it.
	reading bool
	prompt  *rate.Limiter

	behindSince, changedAt, pausedUntil time.Time
	// hadTurn is set until the tasks have had theirs.
	hadTurn bool
	waiters []indexWaiter
}

// indexWaiter waits until the backlog has moved on by so many changes.
type indexWaiter struct {
	changes int
	done    func()
}

func newIndexer() *indexer { return &indexer{prompt: rate.NewLimiter(promptRate, promptBurst)} }

// askToRead reports, once, that /topic must be read. Nothing is written there until adopt.
func (x *indexer) askToRead() bool {
	ask := x.index == nil && !x.reading
	x.reading = true
	return ask
}

func (x *indexer) adopt(read *index.Index, tree *topictree.Tree, now time.Time) {
	read.Compare(tree)
	x.index, x.behindSince = read, now
}

func (x *indexer) note(changes []index.Change, now time.Time) {
	x.changedAt = now
	if x.index == nil {
		return
	}
	if x.index.Current() {
		x.behindSince = now
	}
	x.index.Note(changes...)
}

// remount rewrites the triples of endpoints whose routes changed, and then calls done.
// That does not wait for a store to be read.
func (x *indexer) remount(tree *topictree.Tree, guids []rtps.GUID, now time.Time, done func()) {
	if x.index == nil || len(guids) == 0 {
		done()
		return
	}
	var changes []index.Change
	for _, guid := range guids {
		if e, present := tree.Endpoint(guid); present {
			changes = append(changes, index.Change{Topic: e.Topic, Endpoint: guid})
		}
	}
	x.note(changes, now)
	x.waiters = append(x.waiters, indexWaiter{x.index.Backlog(), done})
}

// follow ends a plan that tasks have filled.
func (x *indexer) follow(p *plan) {
	x.hadTurn = false
	if len(p.reindexed) == 0 {
		return
	}
	calm := x.index != nil && x.index.Current()
	x.note(p.reindexed, p.now)
	if calm && x.prompt.AllowN(p.now, len(p.reindexed)) {
		x.write(p)
	}
	x.mark(p)
}

// wantsTurn reports whether the next plan is for catchUp.
func (x *indexer) wantsTurn(state *routing.State, tasksWait bool, now time.Time) bool {
	switch {
	case x.index == nil:
		return false
	case x.index.Backlog() > maxIndexBacklog:
		return true
	case tasksWait && x.hadTurn:
		return false
	case len(x.waiters) > 0:
		return true
	case x.index.Current():
		return state.Has(routing.RemountMarker)
	}
	return !now.Before(x.pausedUntil) && (now.Sub(x.changedAt) >= indexQuiet || now.Sub(x.behindSince) >= indexLag)
}

// catchUp fills a plan of its own.
func (x *indexer) catchUp(p *plan) {
	x.hadTurn = true
	x.write(p)
	if p.commits() || x.index.Current() {
		x.mark(p)
	} else {
		x.pausedUntil = p.now.Add(checkPause)
	}
}

func (x *indexer) write(p *plan) {
	ops := 0
	changes := x.index.Write(p, turnChecks, func(op store.Op) bool {
		ops++
		return ops <= turnOps && p.tryAdd(op)
	})
	for i := range x.waiters {
		x.waiters[i].changes -= changes
	}
	x.waiters = slices.DeleteFunc(x.waiters, func(w indexWaiter) bool {
		if w.changes <= 0 {
			p.then(w.done)
		}
		return w.changes <= 0
	})
}

// mark stores whether /topic is behind. Every batch has room for that.
func (x *indexer) mark(p *plan) {
	if x.index != nil && x.index.Current() {
		p.documents.Delete(routing.RemountMarker)
	} else {
		p.documents.Put(routing.RemountMarker, nil)
	}
}
