package reach

import (
	"encoding/binary"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Annex is a kind of content that an agent keeps in an announcement beside its [Note].
//
// An annex has the note's id and magic, and travels and is stripped with it. Its own numbers are big-endian.
//
//	| id | length | "TTIR" | 0xffff | kind | size | content, padded |
type Annex uint16

// The values are stored.
const (
	// ProcessAnnex holds what the agent's host knows of the participant's process.
	ProcessAnnex Annex = 1 + iota
	// DrainedAnnex holds those of its ROS 2 nodes that a drain has named.
	DrainedAnnex
	// TermAnnex counts the times that a client has gone from one agent to another, in four bytes.
	TermAnnex
)

// MaxAnnexBytes is the most content that a parameter has room for.
const MaxAnnexBytes = 65532 - fixedSize

// annexMark stands where a note has its reach, which never has all flags.
const annexMark = 0xffff

func isAnnex(value []byte) bool { return binary.BigEndian.Uint16(value[4:]) == annexMark }

func kindOf(value []byte) Annex { return Annex(binary.BigEndian.Uint16(value[6:])) }

// Of returns the content of an announcement's annex, as a part of the announcement, or nil if it has none.
func (a Annex) Of(announcement []byte) []byte {
	list, _ := rtps.ParseParameters(announcement) // a malformed one is empty
	for id, value := range list.All() {
		if !isOurs(id, value) || !isAnnex(value) || kindOf(value) != a {
			continue
		}
		if size, content := binary.BigEndian.Uint32(value[8:]), value[fixedSize:]; size <= uint32(len(content)) {
			return content[:size:size]
		}
	}
	return nil
}

// In returns the announcement with that content in the annex, and with its note and other annexes as they were.
// Content that is empty, or over [MaxAnnexBytes], removes the annex. It may return its argument.
func (a Annex) In(announcement, content []byte) []byte {
	return rewrite(announcement, func(list rtps.ParameterList, annexes [][]byte) []byte {
		annexes = slices.DeleteFunc(annexes, func(parameter []byte) bool { return kindOf(parameter[headerSize:]) == a })
		if len(content) > 0 && len(content) <= MaxAnnexBytes {
			annexes = append(annexes, a.encode(list, content))
		}
		// With one order, equal contents give equal records.
		slices.SortStableFunc(annexes, func(x, y []byte) int { return int(kindOf(x[headerSize:])) - int(kindOf(y[headerSize:])) })
		return Read(announcement).after(list, annexes)
	})
}

func (a Annex) encode(list rtps.ParameterList, content []byte) []byte {
	b := make([]byte, headerSize+fixedSize+(len(content)+3)&^3)
	list.ByteOrder().PutUint16(b[0:], uint16(noteID))
	list.ByteOrder().PutUint16(b[2:], uint16(len(b)-headerSize))
	copy(b[4:], magic)
	binary.BigEndian.PutUint16(b[8:], annexMark)
	binary.BigEndian.PutUint16(b[10:], uint16(a))
	binary.BigEndian.PutUint32(b[12:], uint32(len(content)))
	copy(b[headerSize+fixedSize:], content)
	return b
}
