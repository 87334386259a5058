package capture

import (
	"slices"

	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

const maxNodes = 1024

// rosGraphSample notes the nodes that a ROS 2 participant lists. It is the only user data that is read.
func (d *discovery) rosGraphSample(_ arrival, s *rtps.Submessage, sample rtps.Data) error {
	p := d.participants[s.Source.Prefix]
	graph, _ := rosgraph.Parse(sample.Payload, s.Source.Prefix) // One that cannot be read names nobody.
	for _, node := range graph.Nodes {
		if len(p.Nodes) < maxNodes && d.retained < maxRetained && !slices.Contains(p.Nodes, node) {
			p.Nodes, d.retained = append(p.Nodes, node), d.retained+len(node)
		}
	}
	return nil
}
