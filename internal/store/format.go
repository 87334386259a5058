package store

import (
	"bytes"
	"fmt"
	"math/rand/v2"
)

const (
	// Format is the version of the stored layout, the znodes' contents included.
	Format = 1
	// LogSlots is the size of the ring that keeps the notes of the latest batches.
	LogSlots = 256
	// MaxLoggedNote bounds the log's size: Notes cannot reach back past a longer note.
	MaxLoggedNote = 64 << 10

	headLayout = "store %016x revision %d mark %016x"
)

// CheckFormat refuses a stored format that this version cannot read.
func CheckFormat(format int) error {
	if format > Format {
		return fmt.Errorf("it is in format %d, newer than the format %d that this version reads: upgrade ttir", format, Format)
	}
	return nil
}

// NewHead returns the head of a store that was just formatted or repaired.
func NewHead() Head { return Head{Store: rand.Uint64() | 1, Mark: rand.Uint64()} }

// Next returns a head for the commit after h.
func (h Head) Next() Head { return Head{h.Store, h.Revision + 1, rand.Uint64()} }

// Encode returns the stored form of h.
func (h Head) Encode() []byte { return fmt.Appendf(nil, headLayout, h.Store, h.Revision, h.Mark) }

// DecodeHead reverses Head.Encode.
func DecodeHead(data []byte) (Head, error) {
	var h Head
	if _, err := fmt.Sscanf(string(data), headLayout, &h.Store, &h.Revision, &h.Mark); err != nil {
		return Head{}, fmt.Errorf("unreadable head %.80q: %w", data, err)
	}
	return h, nil
}

// LogEntry returns the slot and contents that record the commit after parent.
func LogEntry(parent Head, note []byte) (slot int, entry []byte) {
	slot = int((parent.Revision + 1) % LogSlots)
	if len(note) > MaxLoggedNote {
		return slot, nil
	}
	return slot, append(entryHeader(parent), note...)
}

func entryHeader(parent Head) []byte {
	return fmt.Appendf(nil, "%d after %016x\n", parent.Revision+1, parent.Mark)
}

// ReadLog implements Term.Notes over read, which returns the given slots' contents.
func ReadLog(since, head Head, read func(slots []int) ([][]byte, error)) ([][]byte, error) {
	if since == head {
		return nil, nil
	}
	if since.Store != head.Store || since.Revision >= head.Revision || head.Revision-since.Revision > LogSlots {
		return nil, ErrCompacted
	}
	slots := make([]int, head.Revision-since.Revision)
	for i := range slots {
		slots[i] = int((since.Revision + 1 + uint64(i)) % LogSlots)
	}
	entries, err := read(slots)
	if err != nil {
		return nil, err
	}
	// The ring is written with the head, so only its first link can be to another history.
	if !bytes.HasPrefix(entries[0], entryHeader(since)) {
		return nil, ErrCompacted
	}
	for i, entry := range entries {
		header, note, ok := bytes.Cut(entry, []byte("\n"))
		if !ok || !bytes.HasPrefix(header, fmt.Appendf(nil, "%d ", since.Revision+1+uint64(i))) {
			return nil, ErrCompacted
		}
		entries[i] = note
	}
	return entries, nil
}
