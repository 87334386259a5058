package dp

import (
	"errors"
	"fmt"
	"iter"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// A view may have the records that the repository has, and as many that it has lost.
const (
	maxListed          = 10_000_000
	maxListedEndpoints = 2 * topictree.MaxEndpoints
)

// Listing takes an agent's list of its view, which may come in parts, and gives it out a little
// at a time. The zero value is ready.
type Listing struct {
	waiting []*ttirv1.Holding
	// records counts all that came, and endpoints those of each participant.
	records   int
	endpoints map[rtps.GUIDPrefix]int
}

// Add checks a part, and keeps it for Take.
func (l *Listing) Add(holdings []*ttirv1.Holding) error {
	if l.endpoints == nil {
		l.endpoints = make(map[rtps.GUIDPrefix]int, len(holdings))
	}
	for _, w := range holdings {
		prefix, err := checkHolding(w)
		if err != nil {
			return err
		}
		l.records += 1 + len(w.GetEntities())
		l.endpoints[prefix] += len(w.GetEntities())
		if l.records > maxListed || l.endpoints[prefix] > maxListedEndpoints {
			return fmt.Errorf("a view lists over %d records, or over %d of one participant", maxListed, maxListedEndpoints)
		}
	}
	l.waiting = append(l.waiting, holdings...)
	return nil
}

// Waiting reports whether Take has more.
func (l *Listing) Waiting() bool { return len(l.waiting) > 0 }

// Take yields the records of whole participants, until there were that many.
func (l *Listing) Take(records int) iter.Seq[Item] {
	return func(yield func(Item) bool) {
		for records > 0 && l.Waiting() {
			w := l.waiting[0]
			l.waiting, records = l.waiting[1:], records-1-len(w.GetEntities())
			prefix := rtps.GUIDPrefix(w.GetPrefix())
			if !yield(Item{prefix.GUID(), w.GetFingerprint(), w.GetAgent()}) {
				return
			}
			for i, entity := range w.GetEntities() {
				if !yield(Item{rtps.GUID{Prefix: prefix, Entity: rtps.EntityID(entity)}, w.GetFingerprints()[i], w.GetAgent()}) {
					return
				}
			}
		}
	}
}

func checkHolding(w *ttirv1.Holding) (rtps.GUIDPrefix, error) {
	if len(w.GetEntities()) != len(w.GetFingerprints()) {
		return rtps.GUIDPrefix{}, errors.New("a holding needs one fingerprint for each entity")
	}
	return Prefix(w.GetPrefix())
}

// lister is the agent's side of a Listing.
type lister struct {
	// rest has the participants that are still to be listed.
	rest []rtps.GUIDPrefix
	// inParts is false for a node that reads only the list that comes with synced.
	inParts bool
}

// next returns about one message's worth of the view, which must not change between parts.
func (l *lister) next(view Inventory) (part []*ttirv1.Holding) {
	const entryBytes = 12
	for size := 0; len(l.rest) > 0 && (size < chunkBytes || !l.inParts); l.rest = l.rest[1:] {
		w := view.encode(l.rest[0])
		part, size = append(part, w), size+changeBytes+len(w.GetAgent())+entryBytes*len(w.GetEntities())
	}
	return part
}
