package reach

import (
	"bytes"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Note is what an agent adds to an announcement.
//
// It is the last parameter, in the range that RTPS leaves to vendors. The magic tells
// it from another vendor's parameter with the same id.
//
//	| id | length | "TTIR" | reach | announcing port | host | prefixes met ... |
type Note struct {
	Reach Reach
	// AnnouncingPort, unless 0, is where a stock participant reads announcements. It
	// does not advertise that, so an agent that has not heard it cannot know.
	AnnouncingPort uint16
	// Host, unless 0, is the same for all the managed participants that share their network interfaces.
	Host uint32
	// Met has participants of other agents that it has found by itself, where no flag foretold that.
	Met []rtps.GUIDPrefix
}

const (
	noteID rtps.ParameterID = 0xb755
	// headerSize is that of a payload's encapsulation, and of a parameter's id and length.
	headerSize = 4
	fixedSize  = 12
	prefixSize = len(rtps.GUIDPrefix{})
	// mostMet is how many of the latest a note keeps.
	mostMet = 256
)

var magic = []byte("TTIR")

// Of returns the reach that an announcement's note gives.
func Of(announcement []byte) Reach { return Read(announcement).Reach }

// Read returns an announcement's note, which is zero if it has none.
func Read(announcement []byte) (n Note) {
	list, _ := rtps.ParseParameters(announcement) // a malformed one is empty
	for id, value := range list.All() {
		if !isOurs(id, value) || isAnnex(value) {
			continue
		}
		n = Note{Reach: Reach(list.ByteOrder().Uint16(value[4:])), AnnouncingPort: list.ByteOrder().Uint16(value[6:])}
		n.Host = list.ByteOrder().Uint32(value[8:])
		for rest := value[fixedSize:]; len(rest) >= prefixSize; rest = rest[prefixSize:] {
			n.Met = append(n.Met, rtps.GUIDPrefix(rest))
		}
	}
	return n
}

// isOurs reports whether a parameter is a note or an annex.
func isOurs(id rtps.ParameterID, value []byte) bool {
	return id == noteID && len(value) >= fixedSize && bytes.HasPrefix(value, magic)
}

// Strip returns the announcement as its participant sent it, byte for byte. It may return its argument.
func Strip(announcement []byte) []byte {
	return rewrite(announcement, func(rtps.ParameterList, [][]byte) []byte { return nil })
}

// In returns the announcement with n as its only note, and with the annexes that it had. It may return its argument.
func (n Note) In(announcement []byte) []byte {
	return rewrite(announcement, n.after)
}

// rewrite takes the note and the annexes out of an announcement, and puts what add returns at the end of its
// parameters. Add is handed the annexes, each as a whole parameter.
func rewrite(announcement []byte, add func(list rtps.ParameterList, annexes [][]byte) []byte) []byte {
	list, err := rtps.ParseParameters(announcement)
	if err != nil {
		return announcement
	}
	var kept, annexes [][]byte
	start, end := 0, headerSize
	for id, value := range list.All() {
		next := end + headerSize + (len(value)+3)&^3
		if isOurs(id, value) {
			kept, start = append(kept, announcement[start:end]), next
			if isAnnex(value) {
				annexes = append(annexes, announcement[end:next])
			}
		}
		end = next
	}
	added := add(list, annexes)
	if kept == nil && len(added) == 0 {
		return announcement
	}
	return slices.Concat(append(kept, announcement[start:end], added, announcement[end:])...)
}

// after returns the annexes and then the note, unless that is zero.
func (n Note) after(list rtps.ParameterList, annexes [][]byte) []byte {
	return slices.Concat(append(annexes, n.encode(list))...)
}

func (n Note) encode(list rtps.ParameterList) []byte {
	if n.Reach == 0 && n.AnnouncingPort == 0 && n.Host == 0 && len(n.Met) == 0 {
		return nil
	}
	b := make([]byte, headerSize+fixedSize)
	for _, prefix := range n.Met[max(len(n.Met)-mostMet, 0):] {
		b = append(b, prefix[:]...)
	}
	order := list.ByteOrder()
	order.PutUint16(b[0:], uint16(noteID))
	order.PutUint16(b[2:], uint16(len(b)-headerSize))
	copy(b[4:], magic)
	order.PutUint16(b[8:], uint16(n.Reach))
	order.PutUint16(b[10:], n.AnnouncingPort)
	order.PutUint32(b[12:], n.Host)
	return b
}
