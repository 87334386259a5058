// Package appname works out what an application is called, and where it runs, from its participant's announcement.
//
// Whatever it returns is bounded and printable, though the announcement may hold any bytes.
package appname

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// Source says where a name comes from. A later one wins over an earlier.
type Source uint8

// The sources of a name.
const (
	// Unnamed is an application of which no name is known.
	Unnamed Source = iota
	// Program is the name of the file that it runs.
	Program
	// Own is a name that the application gave its participant.
	Own
	// Node is the name of one of its ROS 2 nodes.
	Node
	// Given is the name from `ttir-agent exec --app-name`.
	Given
)

// String returns the word that REST uses, which is empty for [Unnamed].
func (s Source) String() string {
	return [...]string{Program: "program", Own: "participant", Node: "node", Given: "app-name"}[s]
}

// Identity is what is known of a participant's application. Any field may be zero.
type Identity struct {
	Name   string
	Source Source
	Host   string
	// PID is the process's id as the process itself sees it, so in a container it is the container's.
	PID uint32
	// Nodes are its ROS 2 nodes, sorted.
	Nodes []string
	// Former is the name that a node's has taken the place of.
	Former string
}

// maxNodes bounds an identity's nodes.
const maxNodes = 1024

// WithNodes returns the identity of an application that has those ROS 2 nodes.
// Unless it was given a name, it is called by the first that ROS 2 does not hide.
func (i Identity) WithNodes(nodes []string) Identity {
	i.Nodes = nil
	for _, node := range nodes {
		if node = Clean(node); node != "" {
			i.Nodes = append(i.Nodes, node)
		}
	}
	slices.Sort(i.Nodes)
	i.Nodes = slices.Compact(i.Nodes)
	i.Nodes = i.Nodes[:min(len(i.Nodes), maxNodes)]
	if len(i.Nodes) > 0 && i.Source <= Node {
		if i.Source < Node {
			i.Former = i.Name
		}
		i.Name, i.Source = i.Nodes[max(slices.IndexFunc(i.Nodes, isChosen), 0)], Node
	}
	return i
}

// isChosen tells a node that its author named from one that is hidden, or that a library added under a name that changes with each start.
func isChosen(node string) bool {
	return !strings.Contains(node, "/_") && !strings.Contains(node, "/transform_listener_impl_")
}

// Is reports whether the application answers to a name: that of any of its nodes, or the one that it has without them.
func (i Identity) Is(name string) bool {
	return name != "" && (name == i.Name || name == i.Former || slices.Contains(i.Nodes, name))
}

// Place returns as much as is known of "deck3, pid 4711".
func (i Identity) Place() string {
	if i.PID == 0 {
		return i.Host
	}
	return strings.TrimPrefix(i.Host+", pid "+strconv.FormatUint(uint64(i.PID), 10), ", ")
}

// Or returns the name, or the fallback if there is none.
func (i Identity) Or(fallback string) string { return cmp.Or(i.Name, fallback) }
