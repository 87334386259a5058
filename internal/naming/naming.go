// Package naming says which application a record belongs to, in the words that operators see.
package naming

import (
	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Of returns the identity that a participant's record alone tells. It parses the announcement, so ask once for each participant.
func Of(p topictree.Participant) appname.Identity {
	i := appname.Read(p.Data)
	if i.Host == "" {
		i.Host = hostOf(p)
	}
	return i
}

// In is [Of] for a participant of a tree. Where the record has no ROS 2 nodes, as for a stock one, it looks for them among the endpoints.
func In(tree *topictree.Tree, p topictree.Participant) appname.Identity {
	i := Of(p)
	if len(i.Nodes) > 0 {
		return i
	}
	d, _ := rtps.ParseParticipant(p.Data) // Without its user data, its endpoints may still tell.
	return i.WithNodes(diagnose.ROSNodes(d.UserData, func(yield func(rtps.Role, string) bool) {
		for e := range tree.EndpointsOf(p.Prefix) {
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
