package dp

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/deflate"
)

const (
	// MaxMessageBytes bounds a message, before and after compression.
	MaxMessageBytes = 16 << 20
	// frameBytes bounds a frame's data, so that a slow link still shows signs of life.
	frameBytes = 16 << 10
	// MaxFrameBytes bounds an encoded frame.
	MaxFrameBytes = frameBytes + 64
	// historyBytes is how much of a direction's past serves as the dictionary.
	historyBytes = 16 << 10
	// smallBytes is the size below which compression does not pay.
	smallBytes = 48
)

var errTooLarge = fmt.Errorf("a message is over the limit of %d bytes", MaxMessageBytes)

// history is the end of what one direction has carried in compressed messages.
type history []byte

func (h history) dictionary() []byte {
	if h == nil {
		return deflate.Dictionary()
	}
	return h
}

func (h *history) add(message []byte) {
	past := h.dictionary()
	message = message[max(0, len(message)-historyBytes):]
	past = past[max(0, len(past)+len(message)-historyBytes):]
	*h = append(append((*h)[:0], past...), message...)
}

// Framer turns the messages of one direction into frames, or back. The zero value is ready.
type Framer struct {
	history history
	pieces  []byte
}

// Split returns the frames of a message, which must not be empty. They share no memory with it.
func (f *Framer) Split(message []byte) ([]*ttirv1.Frame, error) {
	if len(message) > MaxMessageBytes {
		return nil, errTooLarge
	}
	var data []byte
	if len(message) >= smallBytes {
		if packed := deflate.Compress(message, f.history.dictionary()); len(packed) < len(message) {
			data = packed
			f.history.add(message)
		}
	}
	deflated := data != nil
	if !deflated {
		data = bytes.Clone(message)
	}
	var frames []*ttirv1.Frame
	for len(data) > frameBytes {
		frames = append(frames, &ttirv1.Frame{Data: data[:frameBytes], More: true})
		data = data[frameBytes:]
	}
	return append(frames, &ttirv1.Frame{Data: data, Deflated: deflated}), nil
}

// Join takes a frame, and returns the message that it completes, or nil. That may lie in scratch, which must be empty.
func (f *Framer) Join(frame *ttirv1.Frame, scratch *bytes.Buffer) ([]byte, error) {
	if len(frame.GetData()) == 0 {
		return nil, nil
	}
	if len(f.pieces)+len(frame.GetData()) > MaxMessageBytes {
		return nil, errTooLarge
	}
	f.pieces = append(f.pieces, frame.GetData()...)
	if frame.GetMore() {
		return nil, nil
	}
	data := f.pieces
	f.pieces = nil
	if !frame.GetDeflated() {
		return data, nil
	}
	if err := deflate.ExpandInto(scratch, data, f.history.dictionary(), MaxMessageBytes); err != nil {
		return nil, errors.Join(errors.New("a message cannot be decompressed"), err)
	}
	f.history.add(scratch.Bytes())
	return scratch.Bytes(), nil
}
