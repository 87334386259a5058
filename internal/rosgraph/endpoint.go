package rosgraph

import (
	"bytes"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// The topic on which each ROS 2 participant writes its graph sample and reads all others, and its type.
const (
	Topic = "ros_discovery_info"
	Type  = "rmw_dds_common::msg::dds_::ParticipantEntitiesInfo_"
)

// ParameterTopic is the other topic on which all nodes meet. The ROS 2 preset gives both the scope "related".
const ParameterTopic = "rt/parameter_events"

// IsEndpoint reports whether an endpoint is on the graph topic with the settings that every rmw gives it.
func IsEndpoint(e *rtps.EndpointData) bool {
	return e.Topic == Topic && e.Type == Type && len(e.Partitions) == 0 &&
		e.QoS.Reliability == rtps.Reliable && e.QoS.Durability == rtps.TransientLocal
}

// LikelyLayout tells a node's layout from one of its endpoints, until its own sample is known.
// The release that shortened the GID also put type hashes in the user data.
func LikelyLayout(e *rtps.EndpointData) Layout {
	if bytes.Contains(e.UserData, []byte("typehash=")) {
		return FromIron
	}
	return UpToHumble
}
