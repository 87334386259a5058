package rosgraph

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Note is what an agent adds to the records of a ROS 2 node's graph writer and graph reader.
// On a reader, its presence asks for the whole graph.
//
// It is made of parameters in the range that RTPS leaves to vendors, so it needs no field in any
// stored or transmitted format, and earlier releases pass it on unread. A parameter holds
// under 64 KiB, so the note is cut into pieces. Its numbers are big-endian.
//
//	piece: | id | length | "TTIR" | the next bytes of the note |
//	note:  | flags | sequence number | size | sample |
type Note struct {
	// Served says that the endpoint's agent stands in for it. A writer and a reader that are both
	// served do not meet: the writer's agent reads the sample, and the reader's agent delivers it.
	Served bool
	// Sample is a writer's latest, or nil, and Sequence the number that the writer gave it.
	Sample   []byte
	Sequence rtps.SequenceNumber
}

const noteID rtps.ParameterID = 0xb757

const (
	fixedSize  = 12
	pieceSize  = 60000
	flagServed = 1
)

var magic = []byte("TTIR")

// NoteOf returns the note in an endpoint's record, given its topic and its payload, which the note may alias.
func NoteOf(topic string, payload []byte) (n Note, present bool) {
	if topic != Topic {
		return Note{}, false
	}
	var whole []byte
	list, _ := rtps.ParseParameters(payload) // a malformed one is empty
	for id, value := range list.All() {
		if piece, ours := bytes.CutPrefix(value, magic); id == noteID && ours && whole == nil {
			whole = slices.Clip(piece)
		} else if id == noteID && ours {
			whole = append(whole, piece...)
		}
	}
	if len(whole) < fixedSize {
		return Note{}, false
	}
	n.Served = binary.BigEndian.Uint32(whole)&flagServed != 0
	sequence, size := binary.BigEndian.Uint32(whole[4:]), uint64(binary.BigEndian.Uint32(whole[8:]))
	if rest := whole[fixedSize:]; sequence > 0 && size > 0 && size <= uint64(len(rest)) {
		n.Sample, n.Sequence = rest[:size], rtps.SequenceNumber(sequence)
	}
	return n, true
}

// In returns an endpoint's payload with n as its only note.
func (n Note) In(payload []byte) []byte {
	var flags uint32
	if n.Served {
		flags = flagServed
	}
	whole := make([]byte, 0, fixedSize+len(n.Sample))
	for _, field := range []uint32{flags, uint32(n.Sequence), uint32(len(n.Sample))} { // No node writes 2^32 samples.
		whole = binary.BigEndian.AppendUint32(whole, field)
	}
	return withPieces(payload, append(whole, n.Sample...))
}

// Strip returns an endpoint's payload as its participant announced it. It may return its argument.
func Strip(topic string, payload []byte) []byte {
	if _, present := NoteOf(topic, payload); !present {
		return payload
	}
	return withPieces(payload, nil)
}

func withPieces(payload, whole []byte) []byte {
	list, err := rtps.ParseParameters(payload)
	if err != nil {
		return payload
	}
	w := list.Edit(nil, noteID)
	for id, value := range list.All() {
		if id == noteID && !bytes.HasPrefix(value, magic) {
			w.Raw(id, value) // another vendor's
		}
	}
	for piece := range slices.Chunk(whole, pieceSize) {
		w.Raw(noteID, slices.Concat(magic, piece))
	}
	edited, _ := w.Finish() // Every value fits.
	return edited
}

// Nodes returns the names of the ROS 2 nodes that an endpoint's record tells of, given its GUID, topic and payload.
// Only the record of a participant's graph writer has any, and for other topics the call costs nothing.
func Nodes(guid rtps.GUID, topic string, payload []byte) []string {
	n, _ := NoteOf(topic, payload)
	if n.Sample == nil {
		return nil
	}
	sample, _ := Parse(n.Sample, guid.Prefix) // A malformed one names nobody.
	return sample.Nodes
}
