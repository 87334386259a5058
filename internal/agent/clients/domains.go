package clients

import (
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// domains finds clients that the real server would match, which ignores their domains. The zero value is ready.
type domains struct {
	// first is the domain of the first client, and several says that one has had another.
	first   *uint32
	several bool
	// told has the pairs of domains that were reported, the lower first.
	told map[[2]uint32]bool
}

// mostTold bounds the pairs that are reported.
const mostTold = 1024

// parted returns the domain of a client that would be a counterpart of e but for that, once for each pair of domains.
func (ds *domains) parted(tree *topictree.Tree, owner topictree.Participant, e topictree.Endpoint) (uint32, bool) {
	if ds.first == nil {
		ds.first, ds.told = &owner.Domain, make(map[[2]uint32]bool)
	}
	ds.several = ds.several || owner.Domain != *ds.first
	if !ds.several || len(ds.told) == mostTold || e.Topic == rosgraph.Topic {
		return 0, false
	}
	for other := range tree.EndpointsOn(e.Topic) {
		p, _ := tree.Participant(other.GUID.Prefix)
		pair := [2]uint32{min(owner.Domain, p.Domain), max(owner.Domain, p.Domain)}
		if other.Role != e.Role && p.Domain != owner.Domain && !ds.told[pair] && reach.IsClient(p.Data) && topictree.PartitionsMayMatch(e.Partitions, other.Partitions) {
			ds.told[pair] = true
			return p.Domain, true
		}
	}
	return 0, false
}
