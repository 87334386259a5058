package appname

import (
	"bytes"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/reach"
)

// Drained says which of a participant's ROS 2 nodes a drain has named. The nodes show only in the
// endpoints, which other agents may lack, so the participant's own agent notes this in an annex:
//
//	| undecided | 0 | node | 0 | node ... |
type Drained struct {
	// Undecided marks a new participant that has yet to say which nodes it has. Until then it may be any.
	Undecided bool
	Nodes     []string
}

// IsNode reports whether a name can be that of a ROS 2 node.
func IsNode(name string) bool { return strings.HasPrefix(name, "/") }

// In returns an announcement with d noted in it.
func (d Drained) In(announcement []byte) []byte {
	var content []byte
	if d.Undecided {
		content = []byte{1}
	} else if len(d.Nodes) > 0 {
		content = []byte("\x00\x00" + strings.Join(d.Nodes, "\x00"))
	}
	return reach.DrainedAnnex.In(announcement, content)
}

// DrainedOf returns what is noted in a record's announcement.
func DrainedOf(announcement []byte) (d Drained) {
	content := reach.DrainedAnnex.Of(announcement)
	d.Undecided = len(content) > 0 && content[0] == 1
	if len(content) > 2 {
		d.Nodes = strings.Split(string(content[2:]), "\x00")
	}
	return d
}

// Answers reports whether a drain of a name holds the participant with that record's announcement.
func Answers(announcement []byte, name string) bool {
	if IsNode(name) {
		if d := DrainedOf(announcement); d.Undecided || slices.Contains(d.Nodes, name) {
			return true
		}
	}
	return Mentions(announcement, name) && Read(announcement).Is(name)
}

// Mentions is false if no name in some bytes can be that one. It is far cheaper than reading them.
func Mentions(data []byte, name string) bool {
	name = name[strings.LastIndexByte(name, '/')+1:] // A node's namespace stands apart.
	// The rest may have been cleaned or cut.
	if end := strings.IndexAny(name, "_"+ellipsis); end >= 0 {
		name = name[:end]
	}
	return bytes.Contains(data, []byte(name))
}
