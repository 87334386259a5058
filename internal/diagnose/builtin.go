package diagnose

import (
	"slices"
	"strings"
)

var (
	// nodeServices are those that the client libraries give every node.
	nodeServices = []string{
		"describe_parameters", "get_parameter_types", "get_parameters", "list_parameters", "set_parameters", "set_parameters_atomically",
		"get_type_description", "get_logger_levels", "set_logger_levels",
	}
	// lifecycleServices have names that an application might also choose, but for the first.
	lifecycleServices = []string{"get_transition_graph", "change_state", "get_state", "get_available_states", "get_available_transitions"}
)

// BuiltinService returns the ROS 2 node whose built-in service a DDS topic belongs to, and
// false for any other topic. exists says whether another topic is in use.
func BuiltinService(topic string, exists func(topic string) bool) (node string, ok bool) {
	name, _ := ROSNameOf(topic)
	if name.Kind != ROSService {
		return "", false
	}
	slash := strings.LastIndexByte(name.Name, '/')
	node, service := name.Name[:slash], name.Name[slash+1:]
	return node, node != "" && (slices.Contains(nodeServices, service) ||
		slices.Contains(lifecycleServices, service) && exists("rq"+node+"/"+lifecycleServices[0]+"Request"))
}

// IsBuiltin reports whether ROS 2 makes a topic for every node, whatever the node does.
func IsBuiltin(topic string, exists func(topic string) bool) bool {
	_, service := BuiltinService(topic, exists)
	return service || topic == "ros_discovery_info" || topic == "rt/rosout" || topic == "rt/parameter_events"
}
