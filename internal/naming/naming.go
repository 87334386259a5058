// Package naming says which application a record belongs to, in the words that operators see.
package naming

import (
	"iter"
	"slices"

	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Of returns the identity that a participant's record alone tells, which lacks its ROS 2 nodes.
func Of(p topictree.Participant) appname.Identity {
	i := appname.Read(p.Data)
	if i.Host == "" {
		i.Host = hostOf(p)
	}
	return i
}

// In returns the identity of a participant of a tree. It reads all its records, so ask once for each participant.
func In(tree *topictree.Tree, p topictree.Participant) appname.Identity {
	return With(p, tree.EndpointsOf(p.Prefix))
}

// With is [In] for a participant with those endpoints. Its ROS 2 nodes are those of its graph sample.
// Where no agent has read that, as for a stock one, they are those whose services show them.
func With(p topictree.Participant, endpoints iter.Seq[topictree.Endpoint]) appname.Identity {
	for e := range endpoints {
		if nodes := rosgraph.Nodes(e.GUID, e.Topic, e.Data); len(nodes) > 0 {
			return Of(p).WithNodes(nodes)
		}
	}
	d, _ := rtps.ParseParticipant(p.Data) // Without its user data, its endpoints may still tell.
	return Of(p).WithNodes(diagnose.ROSNodes(d.UserData, func(yield func(rtps.Role, string) bool) {
		for e := range endpoints {
			if !yield(e.Role, e.Topic) {
				return
			}
		}
	}))
}

// ByPrefix is [In] for a participant that the tree may not have. Its identity is then zero.
func ByPrefix(tree *topictree.Tree, prefix rtps.GUIDPrefix) appname.Identity {
	if p, present := tree.Participant(prefix); present {
		return In(tree, p)
	}
	return appname.Identity{}
}

// Called yields the participants that answer to a name, each once. It glances at every participant, but reads only likely ones.
func Called(tree *topictree.Tree, name string) iter.Seq[topictree.Participant] {
	return func(yield func(topictree.Participant) bool) {
		likely := map[rtps.GUIDPrefix]bool{}
		if appname.IsNode(name) {
			for _, topic := range append(diagnose.NodeTopics(name), rosgraph.Topic) {
				for e := range tree.EndpointsOn(topic) {
					if topic != rosgraph.Topic || appname.Mentions(e.Data, name) {
						likely[e.GUID.Prefix] = true
					}
				}
			}
		}
		for p := range tree.Participants() {
			if !likely[p.Prefix] && !appname.Mentions(p.Data, name) {
				continue
			}
			if (slices.Contains(appname.DrainedOf(p.Data).Nodes, name) || In(tree, p).Is(name)) && !yield(p) {
				return
			}
		}
	}
}

// hostOf stands in for a host's name that is not announced. A stock participant's agent may be on any host.
func hostOf(p topictree.Participant) string {
	if !p.External || reach.Of(p.Data).Has(reach.Resident) {
		return appname.Clean(p.Agent)
	}
	d, _ := rtps.ParseParticipant(p.Data)
	for _, address := range reach.Addresses(d.MetatrafficUnicast) {
		if !address.IsLoopback() {
			return address.String()
		}
	}
	return ""
}
