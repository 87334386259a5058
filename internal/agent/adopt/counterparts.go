package adopt

import (
	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// counterpartsOf returns the participants that may be matched with one of the applications.
// Any other that they see is only listed, by a ROS 2 node or an observer.
func counterpartsOf(apps app.Table, tree *topictree.Tree) map[rtps.GUIDPrefix]bool {
	found := make(map[rtps.GUIDPrefix]bool)
	for prefix, p := range apps {
		for other := range p.KnownTo {
			found[other] = true
		}
		if !p.Managed() { // Its leases run out unless they are renewed.
			for other := range p.Sees {
				found[other] = true
			}
			continue
		}
		for own := range tree.EndpointsOf(prefix) {
			ownServed := isServed(own)
			for other := range tree.Counterparts(own.GUID) {
				if !found[other.GUID.Prefix] && (!ownServed || !isServed(other)) {
					found[other.GUID.Prefix] = true
				}
			}
		}
	}
	return found
}

// isServed holds for a ROS 2 graph endpoint that its agent stands in for. Two such do not meet.
func isServed(e topictree.Endpoint) bool {
	note, _ := rosgraph.NoteOf(e.Topic, e.Data)
	return note.Served
}
