package capture

import (
	"encoding/binary"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// rosGraphTopic is where each ROS 2 participant lists its nodes. It is the only user data that is read.
const rosGraphTopic = "ros_discovery_info"

const maxNodes = 1024

func (d *discovery) rosGraphSample(_ arrival, s *rtps.Submessage, sample rtps.Data) error {
	p := d.participants[s.Source.Prefix]
	// An id had 24 bytes up to ROS 2 Humble, and has 16 since.
	for _, idSize := range []int{24, 16} {
		for _, node := range rosGraphNodes(sample.Payload, idSize) {
			if len(p.Nodes) < maxNodes && d.retained < maxRetained && !slices.Contains(p.Nodes, node) {
				p.Nodes, d.retained = append(p.Nodes, node), d.retained+len(node)
			}
		}
	}
	return nil
}

// rosGraphNodes reads a ParticipantEntitiesInfo in plain CDR, or returns nil if it does not fit:
//
//	| id | count | for each node: namespace, name, reader ids, writer ids |
func rosGraphNodes(payload []byte, idSize int) (nodes []string) {
	if len(payload) < 4+idSize || payload[0] != 0 || payload[1] > 1 {
		return nil
	}
	var order binary.ByteOrder = binary.BigEndian
	if payload[1] == 1 {
		order = binary.LittleEndian
	}
	rest, valid := payload[4+idSize:], true
	count := func() uint64 {
		if valid = valid && len(rest) >= 4; !valid {
			return 0
		}
		n := order.Uint32(rest)
		rest = rest[4:]
		return uint64(n)
	}
	sequence := func(elementSize int) []byte {
		size := count() * uint64(elementSize)
		if valid = valid && size <= uint64(len(rest)); !valid {
			return nil
		}
		b := rest[:size]
		rest = rest[min((size+3)&^3, uint64(len(rest))):]
		return b
	}
	text := func() string { return strings.TrimSuffix(string(sequence(1)), "\x00") }
	for range count() {
		node, ok := diagnose.ROSNode(text(), text())
		sequence(idSize)
		sequence(idSize)
		if !ok || !valid {
			return nil
		}
		nodes = append(nodes, node)
	}
	return nodes
}
