package rest

import (
	"time"

	"github.com/ttir-dds/ttir/internal/diagnose"
)

// Page is part of a list. Next, unless empty, is the cursor of the following part.
type Page[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"next"`
}

// Health answers /healthz and /readyz.
type Health struct {
	Status string `json:"status"`
}

// Status is one node's view of the repository.
type Status struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	Role    string `json:"role"`
	Leader  string `json:"leader"`
	// Problem says why there is no leader.
	Problem      string `json:"problem,omitempty"`
	Revision     uint64 `json:"revision"`
	Digest       string `json:"digest"`
	Agents       int    `json:"agents"`
	Participants int    `json:"participants"`
	Endpoints    int    `json:"endpoints"`
	Orphans      int    `json:"orphans"`
	Nodes        []Node `json:"nodes"`
	// Warnings describe what an operator should see to, such as a wrong clock.
	Warnings []string `json:"warnings,omitempty"`
}

// Node is a member of the cluster.
type Node struct {
	Name     string `json:"name"`
	Address  string `json:"address"`
	Role     string `json:"role"`
	Revision uint64 `json:"revision"`
	Lag      uint64 `json:"lag"`
	Agents   int    `json:"agents"`
	// ClockAhead is set if its clock differs from the leader's.
	ClockAhead Duration `json:"clock_ahead,omitempty"`
}

// Agent is connected, within its grace period, or has adopted participants.
type Agent struct {
	Name         Name   `json:"name"`
	State        string `json:"state"`
	Node         string `json:"node"`
	Protocols    []Name `json:"protocols"`
	Participants int    `json:"participants"`
	Endpoints    int    `json:"endpoints"`
	// ClockAhead is set if its clock differs from the leader's.
	ClockAhead Duration `json:"clock_ahead,omitempty"`
}

// Participant is an application's DDS participant.
type Participant struct {
	// Name is its application's, and NameSource says where that comes from. These four are left out where they are unknown.
	Name       Name   `json:"name,omitempty"`
	NameSource string `json:"name_source,omitempty"`
	Host       Name   `json:"host,omitempty"`
	PID        uint32 `json:"pid,omitempty"`

	GUID     string `json:"guid"`
	Agent    Name   `json:"agent"`
	Domain   uint32 `json:"domain"`
	Tag      Name   `json:"tag,omitempty"`
	Vendor   string `json:"vendor"`
	External bool   `json:"external"`
	Client   bool   `json:"client,omitempty"`
	Observer bool   `json:"observer"`
	Secure   bool   `json:"secure"`
	Damped   bool   `json:"damped"`
	// Confined says that its own settings keep it to its agent's host.
	Confined bool `json:"confined"`
	// Orphan says that it is managed, and its agent silent.
	Orphan bool `json:"orphan"`
	// Nodes are its ROS 2 nodes, where they are known.
	Nodes     []string `json:"nodes,omitempty"`
	Endpoints int      `json:"endpoints"`
}

// Topic is one name in one domain and tag.
type Topic struct {
	Name    Name              `json:"name"`
	Path    string            `json:"path"`
	Domain  uint32            `json:"domain"`
	Tag     Name              `json:"tag,omitempty"`
	Writers int               `json:"writers"`
	Readers int               `json:"readers"`
	ROS     *diagnose.ROSName `json:"ros,omitempty"`
	Scope   string            `json:"scope"`
	Health  Condition         `json:"health"`
}

// Event is a change. Its type decides which of the optional fields it has.
type Event struct {
	Type     string    `json:"type"`
	State    string    `json:"state,omitempty"`
	Time     time.Time `json:"time"`
	Revision uint64    `json:"revision"`
	Node     string    `json:"node,omitempty"`
	Agent    Name      `json:"agent,omitempty"`
	App      Name      `json:"app,omitempty"`
	GUID     string    `json:"guid,omitempty"`
	Domain   *uint32   `json:"domain,omitempty"`
	Topic    Name      `json:"topic,omitempty"`
	Role     string    `json:"role,omitempty"`
	Name     Name      `json:"name,omitempty"`
	Stages   []string  `json:"stages,omitempty"`
}

// StaleHeader is set on a list from a node that has no leader, and may be out of date.
const StaleHeader = "Ttir-Stale"

// KeepAlivePeriod is the longest silence on an event stream.
const KeepAlivePeriod = 5 * time.Second
