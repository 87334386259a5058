// Package rosgraph reads the samples in which ROS 2 participants list their nodes, and
// carries them in the records of TTIR.
package rosgraph

import (
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// MaxSampleBytes bounds a graph sample. It holds 8,000 endpoints in either layout.
const MaxSampleBytes = 192 << 10

// Layout is the size of a GID. A node can crash on a sample that has the other one.
type Layout int

// The layouts.
const (
	UpToHumble Layout = 24
	FromIron   Layout = 16
)

// Sample is a reading of a ParticipantEntitiesInfo in plain CDR. Pass on the payload, not this.
//
//	| GID | count | for each node: namespace, name, readers' GIDs, writers' GIDs |
type Sample struct {
	Layout Layout
	// Nodes has full names, such as "/robot/talker", in the sample's order.
	Nodes []string
}

const (
	encapsulationSize = 4
	// maxNameBytes is the type's bound on a namespace and on a name, with the zero that ends it.
	maxNameBytes = 257
)

// One bad name makes rcl fail every listing of nodes, so names are held to its rules.
var (
	validName      = regexp.MustCompile(`^[A-Za-z_]\w*$`)
	validNamespace = regexp.MustCompile(`^(/|(/[A-Za-z_]\w*)+)$`)
)

// Parse reads a participant's graph sample. It refuses one that speaks of another
// participant, since a node would let it replace that one's names.
func Parse(payload []byte, of rtps.GUIDPrefix) (Sample, error) {
	switch {
	case len(payload) > MaxSampleBytes:
		return Sample{}, fmt.Errorf("its ROS 2 graph sample has %d bytes, over the limit of %d", len(payload), MaxSampleBytes)
	case len(payload) < encapsulationSize+int(FromIron) || payload[0] != 0 || payload[1] > 1:
		return Sample{}, errors.New("its ROS 2 graph sample is not plain CDR")
	case rtps.GUIDPrefix(payload[encapsulationSize:]) != of:
		return Sample{}, errors.New("its ROS 2 graph sample is about another participant")
	}
	for _, layout := range []Layout{FromIron, UpToHumble} {
		if nodes, ok := readNodes(payload, layout); ok {
			return Sample{layout, nodes}, nil
		}
	}
	return Sample{}, errors.New("its ROS 2 graph sample is malformed")
}

func readNodes(payload []byte, layout Layout) (nodes []string, ok bool) {
	c := cursor{rest: payload[encapsulationSize:], order: binary.BigEndian}
	if payload[1] == 1 {
		c.order = binary.LittleEndian
	}
	c.take(uint64(layout))
	for range c.count() {
		namespace, name := c.text(), c.text()
		c.take(c.count() * uint64(layout))
		c.take(c.count() * uint64(layout))
		if c.bad || !validNamespace.MatchString(namespace) || !validName.MatchString(name) {
			return nil, false
		}
		nodes = append(nodes, strings.TrimSuffix(namespace, "/")+"/"+name)
	}
	// A long GID ends in zeros, which the short layout would read as a count of none.
	return nodes, !c.bad && (len(nodes) > 0 || len(c.rest) < int(UpToHumble-FromIron))
}

// cursor reads CDR whose elements are all aligned to four bytes. Once bad, it stays so and yields nothing.
type cursor struct {
	rest  []byte
	order binary.ByteOrder
	bad   bool
}

func (c *cursor) take(size uint64) []byte {
	c.bad = c.bad || size > uint64(len(c.rest))
	if c.bad {
		return nil
	}
	taken := c.rest[:size]
	c.rest = c.rest[min((size+3)&^3, uint64(len(c.rest))):]
	return taken
}

func (c *cursor) count() uint64 {
	if b := c.take(4); b != nil {
		return uint64(c.order.Uint32(b))
	}
	return 0
}

func (c *cursor) text() string {
	b := c.take(c.count())
	text, ended := strings.CutSuffix(string(b), "\x00")
	c.bad = c.bad || !ended || len(b) > maxNameBytes
	return text
}
