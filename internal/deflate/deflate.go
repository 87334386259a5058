// Package deflate compresses announcements, for the wire and for the store.
package deflate

import (
	"bytes"
	"fmt"
	"io"
	"runtime"
	"sync"

	"github.com/klauspost/compress/flate"
)

// Compressors are large and streams are many, so a stream keeps only its history and borrows a
// compressor for each message. A sync.Pool would drop them at a collection, and making a new one
// brings on the next.
var (
	deflaters = make(chan *flate.Writer, min(runtime.NumCPU(), 8))
	inflaters = sync.Pool{New: func() any { return flate.NewReader(nil) }}
	buffers   = sync.Pool{New: func() any { return new(bytes.Buffer) }}
)

// keptBytes is the largest buffer that is lent again.
const keptBytes = 2 << 20

// Compress packs data as raw DEFLATE with a dictionary.
func Compress(data, dictionary []byte) []byte {
	var out bytes.Buffer
	var w *flate.Writer
	select {
	case w = <-deflaters:
	default:
		w, _ = flate.NewWriter(nil, 7) // It fails only for a bad level.
	}
	w.ResetDict(&out, dictionary)
	// Writes to a buffer cannot fail.
	_, _ = w.Write(data)
	_ = w.Close()
	select {
	case deflaters <- w:
	default:
	}
	return out.Bytes()
}

// Expand is the inverse of Compress. It refuses a result over limit bytes. The result may be kept, having little spare capacity.
func Expand(data, dictionary []byte, limit int) ([]byte, error) {
	out := Borrow()
	defer Return(out)
	err := ExpandInto(out, data, dictionary, limit)
	return bytes.Clone(out.Bytes()), err
}

// ExpandInto is Expand for a result that is soon done with.
func ExpandInto(out *bytes.Buffer, data, dictionary []byte, limit int) error {
	r := inflaters.Get().(io.ReadCloser)
	defer inflaters.Put(r)
	if err := r.(flate.Resetter).Reset(bytes.NewReader(data), dictionary); err != nil {
		return err
	}
	size, err := out.ReadFrom(io.LimitReader(r, int64(limit)+1))
	if err == nil && size > int64(limit) {
		err = fmt.Errorf("it expands past the limit of %d bytes", limit)
	}
	return err
}

// Borrow lends an empty buffer for plain data, which is many times as large as all else that a message needs.
func Borrow() *bytes.Buffer { return buffers.Get().(*bytes.Buffer) }

// Return takes it back.
func Return(b *bytes.Buffer) {
	if b.Reset(); b.Cap() <= keptBytes {
		buffers.Put(b)
	}
}
