package routing

import (
	"maps"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/store"
)

// Copy is what a node remembers of /routing, to write it back if the store has lost it.
type Copy struct {
	Documents map[string][]byte
	// Head is the state that it is of, or zero if that is unknown.
	Head store.Head
	// Peers are the addresses of the cluster's nodes then. Any of them may have a later copy.
	Peers []string
}

// Copy returns the documents, with each drain as if it had been written now.
func (s *State) Copy(now time.Time) map[string][]byte {
	documents := maps.Clone(s.documents)
	for _, d := range s.locks.Drains() {
		documents[DrainPath(d.ID)] = EncodeDrain(d, now)
	}
	return documents
}

// Recovery says how far the documents of a lost store are back. It is stored as it is encoded here.
type Recovery struct {
	// Store and Revision name the latest copy that was written back.
	Store    uint64 `json:"store,string"`
	Revision uint64 `json:"revision"`
	// Awaited lists the nodes that may have a later one, and Heard those that are known not to.
	Awaited []string `json:"awaited,omitempty"`
	Heard   []string `json:"heard,omitempty"`
	// Waived says that an operator has applied routes with an override since, and so vouches for them.
	Waived bool `json:"waived,omitempty"`
	// Changed lists the locks that have changed since the loss, which no copy replaces.
	Changed []string `json:"changed,omitempty"`
}

// maxChangedBytes bounds Changed. Beyond it nobody is awaited, and a later copy only adds what is missing.
const maxChangedBytes = 32 << 10

// Incomplete reports whether the routes, drains and policies may be out of date.
func (r Recovery) Incomplete() bool { return len(r.Awaited) > 0 && !r.Waived }

// DecodeRecovery reads the document at RestoredPath. A missing or damaged one awaits nobody.
func DecodeRecovery(data []byte) Recovery {
	r, _ := fromJSON[Recovery](data)
	return r
}

// Recovery returns how far the documents of a lost store are back.
func (s *State) Recovery() Recovery { return s.recovery }

// IsLock reports whether a path is that of a route, a drain or the policies.
func IsLock(at string) bool {
	return IsRoute(at) || store.Parent(at) == DrainsDir || at == PoliciesPath
}

// PutRecovery stores how far the documents are back.
func (d *Draft) PutRecovery(r Recovery) {
	slices.Sort(r.Changed)
	r.Changed = slices.Compact(r.Changed)
	if len(r.Awaited) == 0 || len(JSON(r.Changed)) > maxChangedBytes {
		r = Recovery{Store: r.Store, Revision: r.Revision}
	}
	d.Put(RestoredPath, JSON(r))
}

// NoteChanges records the locks that the draft changes, while a later copy may yet come.
// applied names the routes that an operator has applied, even if that changed nothing, and waive ends the wait.
func (d *Draft) NoteChanges(applied []string, waive bool) {
	r := d.base.recovery
	if len(r.Awaited) == 0 {
		return
	}
	r.Changed, r.Waived = slices.Clone(r.Changed), r.Waived || waive
	for _, name := range applied {
		r.Changed = append(r.Changed, RoutePath(name))
	}
	for at := range d.documents {
		if IsLock(at) {
			r.Changed = append(r.Changed, at)
		}
	}
	d.PutRecovery(r)
}
