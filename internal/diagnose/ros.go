package diagnose

import (
	"iter"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// ROSKind is what a DDS topic is to ROS 2.
type ROSKind string

// The kinds of ROS 2 interface.
const (
	ROSTopic   ROSKind = "topic"
	ROSService ROSKind = "service"
	ROSAction  ROSKind = "action"
)

// ROSName is a DDS topic as ROS 2 users know it.
type ROSName struct {
	// Name is fully qualified, as in "/chatter". It has only letters, digits, "_" and "/".
	Name string  `json:"name"`
	Kind ROSKind `json:"kind"`
	// Part tells the topics of one service or action apart, as in "request" or "send_goal reply".
	Part string `json:"part,omitempty"`
}

// String returns "/chatter", or as in "/add_two_ints (service request)".
func (n ROSName) String() string {
	if n.Kind == ROSTopic {
		return n.Name
	}
	return n.Name + " (" + string(n.Kind) + " " + n.Part + ")"
}

// mangling is how ROS 2 makes a DDS topic name from one of its own.
type mangling struct {
	prefix, suffix string
	kind           ROSKind
	part           string
}

// manglings has the longest suffixes first, as an action's topics also look like plain ones.
var manglings = []mangling{
	{"rq", "/_action/send_goalRequest", ROSAction, "send_goal request"},
	{"rr", "/_action/send_goalReply", ROSAction, "send_goal reply"},
	{"rq", "/_action/cancel_goalRequest", ROSAction, "cancel_goal request"},
	{"rr", "/_action/cancel_goalReply", ROSAction, "cancel_goal reply"},
	{"rq", "/_action/get_resultRequest", ROSAction, "get_result request"},
	{"rr", "/_action/get_resultReply", ROSAction, "get_result reply"},
	{"rt", "/_action/feedback", ROSAction, "feedback"},
	{"rt", "/_action/status", ROSAction, "status"},
	{"rq", "Request", ROSService, "request"},
	{"rr", "Reply", ROSService, "reply"},
	{"rt", "", ROSTopic, ""},
}

// ROSNameOf returns the ROS 2 name of a DDS topic, and false if it has none.
func ROSNameOf(topic string) (ROSName, bool) {
	for _, m := range manglings {
		name, hasPrefix := strings.CutPrefix(topic, m.prefix)
		name, hasSuffix := strings.CutSuffix(name, m.suffix)
		if hasPrefix && hasSuffix && isROSName(name) {
			return ROSName{Name: name, Kind: m.kind, Part: m.part}, true
		}
	}
	return ROSName{}, false
}

// DDSTopics returns every DDS topic that a ROS 2 name may stand for, as a topic,
// a service or an action; the caller keeps those that exist. The leading slash
// is optional. It returns nil for what cannot be a ROS 2 name.
func DDSTopics(name string) (topics []string) {
	if name = "/" + strings.TrimPrefix(name, "/"); !isROSName(name) {
		return nil
	}
	for _, m := range slices.Backward(manglings) {
		topics = append(topics, m.prefix+name+m.suffix)
	}
	return topics
}

func isROSName(name string) bool {
	tokens, absolute := strings.CutPrefix(name, "/")
	return absolute && !slices.ContainsFunc(strings.Split(tokens, "/"), func(token string) bool { return !isIdentifier(token) })
}

func isIdentifier(s string) bool {
	const digits = "0123456789"
	return s != "" && !strings.Contains(digits, s[:1]) &&
		strings.Trim(s, "_abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"+digits) == ""
}

// ROSType returns "std_msgs/msg/String" for "std_msgs::msg::dds_::String_", and
// false for a type that ROS 2 did not generate.
func ROSType(ddsType string) (string, bool) {
	parts := strings.Split(ddsType, "::")
	if len(parts) != 4 || parts[2] != "dds_" || !strings.HasSuffix(parts[3], "_") {
		return "", false
	}
	name := parts[0] + "/" + parts[1] + "/" + strings.TrimSuffix(parts[3], "_")
	if !isROSName("/" + name) {
		return "", false
	}
	return name, true
}

// tellingServices end the topics on which a node takes requests about itself.
var tellingServices = []string{"/describe_parametersRequest", "/get_type_descriptionRequest"}

// NodeTopics returns the topics by which [ROSNodes] finds a node.
func NodeTopics(node string) (topics []string) {
	for _, service := range tellingServices {
		topics = append(topics, "rq"+node+service)
	}
	return topics
}

// ShowsNode reports whether a topic is among the [NodeTopics] of some node.
func ShowsNode(topic string) bool {
	return slices.ContainsFunc(tellingServices, func(service string) bool { return strings.HasSuffix(topic, service) })
}

// ROSNodes returns the sorted names of a participant's ROS 2 nodes, as far as
// discovery shows them: from the services that a node offers about itself, or,
// before ROS 2 Foxy, from the participant's user data. The endpoints are given by
// role and topic. A node with those services turned off is not found.
func ROSNodes(userData []byte, endpoints iter.Seq2[rtps.Role, string]) (nodes []string) {
	settings := map[string]string{}
	for setting := range strings.SplitSeq(string(userData), ";") {
		key, value, _ := strings.Cut(setting, "=")
		settings[key] = value
	}
	if node, ok := ROSNode(settings["namespace"], settings["name"]); ok {
		nodes = append(nodes, node)
	}
	for role, topic := range endpoints {
		for _, service := range tellingServices {
			name, own := strings.CutSuffix(topic, service)
			if name, request := strings.CutPrefix(name, "rq"); own && request && role == rtps.RoleReader && isROSName(name) {
				nodes = append(nodes, name)
			}
		}
	}
	slices.Sort(nodes)
	return slices.Compact(nodes)
}

// ROSNode joins a namespace and a node's name, and reports whether they are valid.
func ROSNode(namespace, name string) (string, bool) {
	node := strings.TrimSuffix(namespace, "/") + "/" + name
	return node, namespace != "" && isROSName(node)
}
