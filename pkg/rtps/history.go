package rtps

import (
	"cmp"
	"slices"
	"time"
)

// change is one entry of a [Writer]'s history.
type change struct {
	key      GUID
	sequence SequenceNumber
	payload  []byte
	state    changeState
	// timestamp is zero until it is sent, and without [WriterConfig.Timestamps].
	timestamp time.Time
}

type changeState uint8

const (
	alive changeState = iota
	disposed
	replaced
)

// maxScannedHistory is the length up to which a scan is cheaper than an index.
const maxScannedHistory = 32

func (w *Writer) add(key GUID, payload []byte, state changeState) SequenceNumber {
	if old := w.find(key); old != nil {
		w.retire(old)
	}
	w.position.Sequence++
	w.history = append(w.history, change{key: key, sequence: w.position.Sequence, payload: payload, state: state})
	if w.index != nil {
		w.index[key] = w.position.Sequence
	} else if len(w.history) > maxScannedHistory {
		w.reindex()
	}
	w.compact()
	return w.position.Sequence
}

func (w *Writer) reindex() {
	w.index = make(map[GUID]SequenceNumber, len(w.history))
	for _, c := range w.history {
		if c.state != replaced {
			w.index[c.key] = c.sequence
		}
	}
}

func (w *Writer) find(key GUID) *change {
	if w.index != nil {
		if sequence, ok := w.index[key]; ok {
			return w.at(sequence)
		}
		return nil
	}
	for i := range w.history {
		if c := &w.history[i]; c.key == key && c.state != replaced {
			return c
		}
	}
	return nil
}

// from returns the history from a sequence number on.
func (w *Writer) from(sequence SequenceNumber) []change {
	i, _ := slices.BinarySearchFunc(w.history, sequence, func(c change, s SequenceNumber) int {
		return cmp.Compare(c.sequence, s)
	})
	return w.history[i:]
}

// at returns the sample with a sequence number, or nil if it is no longer held.
func (w *Writer) at(sequence SequenceNumber) *change {
	if rest := w.from(sequence); len(rest) > 0 && rest[0].sequence == sequence && rest[0].state != replaced {
		return &rest[0]
	}
	return nil
}

// next returns the lowest number held from sequence on, or the next to be written.
func (w *Writer) next(sequence SequenceNumber) SequenceNumber {
	for _, c := range w.from(sequence) {
		if c.state != replaced {
			return c.sequence
		}
	}
	return w.position.Sequence + 1
}

func (w *Writer) first() SequenceNumber { return w.next(0) }

func (w *Writer) retire(c *change) {
	c.state, c.payload = replaced, nil
	w.replaced++
	delete(w.index, c.key)
}

// compact drops replaced samples once they are the majority, which keeps a change O(1) on average.
func (w *Writer) compact() {
	if 2*w.replaced <= len(w.history) {
		return
	}
	w.history = slices.DeleteFunc(w.history, func(c change) bool { return c.state == replaced })
	w.replaced = 0
	if cap(w.history) > 4*len(w.history) {
		w.history = append([]change(nil), w.history...)
	}
	if len(w.history) <= maxScannedHistory {
		w.index = nil
	}
}
