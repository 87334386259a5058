package dp

import (
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// maxLinger bounds the updates that a record lingers for, at an agent that always has one more.
const maxLinger = 16

// lingering holds the records that the node released, until it has seen all the
// changes that the agent has made. An application that replaces a reader
// would otherwise match the new one, lose the writer, and match it again.
//
// Each record has the count of acknowledgements at which it goes at the latest.
type lingering map[rtps.GUID]uint64

func (l lingering) add(released []rtps.GUID, view Inventory, due uint64) {
	for _, guid := range released {
		l[guid] = due
		if h := view[guid.Prefix]; h != nil && guid.IsParticipant() {
			for entity := range h.fingerprints {
				l[rtps.GUID{Prefix: guid.Prefix, Entity: entity}] = due
			}
		}
	}
}

// cancel keeps the records that the node sent again.
func (l lingering) cancel(d topictree.Delta) {
	for _, p := range d.Participants {
		delete(l, p.Prefix.GUID())
	}
	for _, e := range d.Endpoints {
		delete(l, e.GUID)
	}
}

// take returns the removals that are due: all of them, unless changes are pending.
func (l lingering) take(acknowledged uint64, pending bool) topictree.Delta {
	var d topictree.Delta
	for guid, due := range l {
		if !pending || due <= acknowledged {
			d.Removed = append(d.Removed, guid)
			delete(l, guid)
		}
	}
	return d
}
