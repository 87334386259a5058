package rest

import (
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// The limits on the boxes that a graph has for applications, and on those for topics.
const (
	// MinGraphLimit leaves room for a box in focus and one beside it, with the rest of each.
	MinGraphLimit     = 4
	DefaultGraphLimit = 200
	MaxGraphLimit     = 10000
)

// Graph is a picture of who writes and reads what. Where there is too much to draw, one of
// its applications or topics stands for several.
type Graph struct {
	Apps   []GraphApp   `json:"apps"`
	Topics []GraphTopic `json:"topics"`
	Edges  []GraphEdge  `json:"edges"`
	// Builtin counts the built-in topics of ROS 2 that were left out.
	Builtin int `json:"builtin"`
	// Estimated means that a crowded topic was judged on a sample of its writers.
	Estimated bool `json:"estimated,omitempty"`
}

// GraphApp is a participant, or several.
type GraphApp struct {
	// Folded counts the participants that it stands for. It then has no name, and has an agent and a host only if they share one.
	Folded int    `json:"folded,omitempty"`
	Name   Name   `json:"name,omitempty"`
	GUID   string `json:"guid,omitempty"`
	Agent  Name   `json:"agent,omitempty"`
	// Host is where it runs, which for a stock application may not be its agent's.
	Host Name   `json:"host,omitempty"`
	PID  uint32 `json:"pid,omitempty"`
	// Focus marks those whose neighbourhood was asked for.
	Focus  bool `json:"focus,omitempty"`
	Orphan bool `json:"orphan,omitempty"`
}

// GraphTopic is a topic, or several.
type GraphTopic struct {
	// Folded counts the topics that it stands for. Name is then the branch that they share.
	Folded int  `json:"folded,omitempty"`
	Name   Name `json:"name"`
	// Rest marks what is left of a branch whose other topics are drawn.
	Rest   bool              `json:"rest,omitempty"`
	ROS    *diagnose.ROSName `json:"ros,omitempty"`
	Domain uint32            `json:"domain"`
	Tag    Name              `json:"tag,omitempty"`
	// Conflicts counts incompatible pairs, and Held the endpoints that drains hold.
	Conflicts int `json:"conflicts"`
	Held      int `json:"held"`
	// Stages has the first few of the StageCount stages that it is in, those in trouble first.
	Stages     []GraphStage `json:"stages,omitempty"`
	StageCount int          `json:"stage_count,omitempty"`
}

// GraphStage is a stage of a route as it stands.
type GraphStage struct {
	linklock.StageID
	State     linklock.Health `json:"state"`
	Providers int             `json:"providers"`
	Min       int             `json:"min"`
}

// GraphEdge has the endpoints of one role that an application has on a topic. Both are given by index.
type GraphEdge struct {
	App       int       `json:"app"`
	Topic     int       `json:"topic"`
	Role      string    `json:"role"`
	Endpoints int       `json:"endpoints"`
	State     EdgeState `json:"state"`
}

// EdgeState says how an edge's endpoints fare.
type EdgeState string

// The states. An edge has the first that applies to any of its endpoints.
const (
	EdgeIncompatible EdgeState = "incompatible"
	EdgeHeld         EdgeState = "held"
	EdgeUndecided    EdgeState = "undecided"
	EdgeMatched      EdgeState = "matched"
	EdgeUnmatched    EdgeState = "unmatched"
)

// Suggestion is a route that follows the running system from one topic to another.
type Suggestion struct {
	Route linklock.Route `json:"route"`
	// Writers has, for each stage, the first few applications that write its topics.
	Writers  []StageWriters `json:"writers"`
	Warnings []string       `json:"warnings"`
}

// StageWriters names some of the Count participants that write a stage's topics.
type StageWriters struct {
	Count int    `json:"count"`
	Names []Name `json:"names"`
}
