package dp

import "encoding/binary"

// Dictionary returns bytes that announcements commonly hold, to prime compression.
// It is part of the protocol and of the stored format: it never changes.
// The caller must not modify it.
func Dictionary() []byte { return dictionary }

var dictionary = func() []byte {
	var b []byte
	parameter := func(id uint16, words ...uint32) {
		b = binary.LittleEndian.AppendUint16(b, id)
		b = binary.LittleEndian.AppendUint16(b, uint16(4*len(words)))
		for _, w := range words {
			b = binary.LittleEndian.AppendUint32(b, w)
		}
	}
	const seconds, fraction = 0x7fffffff, 0xffffffff // an infinite duration
	parameter(0x0023, seconds, fraction)
	parameter(0x001b, 0, seconds, fraction)
	parameter(0x0001)
	return b
}()
