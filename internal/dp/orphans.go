package dp

import (
	"slices"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// MaxAdopted bounds the participants that one agent adopts.
const MaxAdopted = 100_000

// FarewellSpan is how long an agent may go on telling the counterparts of a participant that it has left, unless they are orphans.
const FarewellSpan = 2500 * time.Millisecond

// CanBeOrphan reports whether a participant depends on its agent: it is managed, or a client of a Discovery Server.
func CanBeOrphan(p topictree.Participant) bool { return !p.External || reach.IsClient(p.Data) }

// orphans follows which counterparts have a silent agent, and which of them this agent has adopted.
type orphans struct {
	// marked is the nodes' word, and told what the consumer has taken of it.
	marked, told Prefixes
	// pending has the latest word on each participant since the last take: true for orphaned.
	pending map[rtps.GUIDPrefix]bool
	// adopted is sorted, and sent is what this session's node has of it.
	adopted, sent []rtps.GUIDPrefix
}

func newOrphans() orphans {
	return orphans{marked: Prefixes{}, told: Prefixes{}, pending: map[rtps.GUIDPrefix]bool{}}
}

func (o *orphans) adopt(prefixes []rtps.GUIDPrefix) {
	sorted := slices.Compact(slices.SortedFunc(slices.Values(prefixes), rtps.GUIDPrefix.Compare))
	o.adopted = sorted[:min(len(sorted), MaxAdopted)]
}

// nextAdopted returns the adopted participants, if the node has another set.
func (o *orphans) nextAdopted() *ttirv1.Adopted {
	if slices.Equal(o.adopted, o.sent) {
		return nil
	}
	o.sent = o.adopted
	return &ttirv1.Adopted{Prefixes: EncodePrefixes(o.adopted)}
}

// mark takes a node's word, before the changes that came with it reach the view.
func (o *orphans) mark(orphaned, attended Prefixes, arriving []topictree.Participant, view Inventory) {
	for prefix := range attended {
		o.attend(prefix)
	}
	for prefix := range orphaned {
		// A node that lacks a record cannot tell whether it was a stock application's.
		if h := view[prefix]; h != nil && !h.external {
			o.orphan(prefix)
		}
	}
	for _, p := range arriving {
		if orphaned[p.Prefix] && CanBeOrphan(p) {
			o.orphan(p.Prefix)
		} else if o.told[p.Prefix] || o.pending[p.Prefix] {
			o.attend(p.Prefix)
		}
	}
}

func (o *orphans) orphan(prefix rtps.GUIDPrefix) { o.marked[prefix], o.pending[prefix] = true, true }

func (o *orphans) attend(prefix rtps.GUIDPrefix) {
	delete(o.marked, prefix)
	delete(o.pending, prefix)
	if _, adopted := slices.BinarySearchFunc(o.adopted, prefix, rtps.GUIDPrefix.Compare); adopted || o.told[prefix] {
		o.pending[prefix] = false
	}
}

// removed ends a participant's mark. The consumer still hears of the mark, if it has seen the participant.
func (o *orphans) removed(prefix rtps.GUIDPrefix, seen bool) {
	delete(o.marked, prefix)
	if !seen && o.pending[prefix] {
		delete(o.pending, prefix)
	}
}

// take returns what the consumer must hear ahead of the changes that make these removals.
func (o *orphans) take(removed []rtps.GUID) (orphaned, attended []rtps.GUIDPrefix) {
	for prefix, isOrphan := range o.pending {
		switch {
		case !isOrphan:
			attended = append(attended, prefix)
			delete(o.told, prefix)
		case !o.told[prefix]:
			orphaned = append(orphaned, prefix)
			o.told[prefix] = true
		}
	}
	clear(o.pending)
	for _, guid := range removed {
		if guid.IsParticipant() {
			delete(o.told, guid.Prefix)
		}
	}
	slices.SortFunc(orphaned, rtps.GUIDPrefix.Compare)
	slices.SortFunc(attended, rtps.GUIDPrefix.Compare)
	return orphaned, attended
}
