package layout

import (
	"github.com/ttir-dds/ttir/internal/store"
)

const (
	// BatchBytes bounds the Cost of a batch's operations, and leaves room for the rest of its note
	// and for the marker that says whether /topic is behind.
	BatchBytes = store.MaxBatchBytes - 1024
	// NoteBytes is the most that an operation adds to the batch's note.
	NoteBytes = 25
)

// Cost returns what operations take of a batch.
func Cost(ops ...store.Op) (size int) {
	for _, op := range ops {
		size += op.Size() + NoteBytes
	}
	return size
}
