package rosgraph

import (
	"fmt"
	"path"
	"slices"
	"strings"
)

// usualTools are the default node names of the programs that live by the graph.
var usualTools = Tools{
	"_ros2cli_*", "rosbag2_recorder", "rosbag2_player", "rviz", "rviz2", "rqt_gui_*_node_*",
	"foxglove_bridge", "rosbridge_websocket", "rosapi", "rosapi_node",
}

// Tools are patterns for the names of nodes that need the whole graph, beyond the usual ones.
// A pattern is a shell's. One that starts with a slash is compared with a node's full name,
// and any other with its name in whatever namespace.
type Tools []string

// Check returns why a pattern cannot be used, or nil.
func (t Tools) Check() error {
	for _, pattern := range t {
		_, err := path.Match(pattern, "")
		if err != nil || pattern == "" || strings.Contains(pattern, "/") && pattern[0] != '/' {
			return fmt.Errorf("%q is no pattern for a node's name: give one such as my_tool, \"monitor_*\" or /robot/recorder", pattern)
		}
	}
	return nil
}

// Include reports whether a node, given by its full name, is one of these tools or of the usual ones.
func (t Tools) Include(node string) bool {
	matches := func(pattern string) bool {
		name := node
		if !strings.HasPrefix(pattern, "/") {
			name = path.Base(node)
		}
		matched, _ := path.Match(pattern, name) // A malformed one matches nothing.
		return matched
	}
	return slices.ContainsFunc(usualTools, matches) || slices.ContainsFunc(t, matches)
}
