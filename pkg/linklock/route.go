// Package linklock refuses maintenance that would cut a critical chain of topics.
//
// A route is such a chain. Each of its stages needs a minimum of providers, and a
// drain is granted only if every stage that it touches keeps its minimum.
//
// Deciding is apart from applying, so that a grant can be stored in between and
// replicas can apply it without deciding. Apply each grant before deciding the
// next request. The package has no clock and no I/O. Nothing in it is safe for
// concurrent use, except that methods which only read a State may run together.
package linklock

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"unicode/utf8"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Limits on routes.
const (
	// MaxRoutes bounds the routes of a State.
	MaxRoutes = 10000
	// MaxStages bounds the stages of a route.
	MaxStages = 256
	// MaxRouteBytes bounds the topic names of a route, counting 4 more for each.
	MaxRouteBytes = 64 << 10

	// maxDomain is the highest that RTPS maps to ports.
	maxDomain = 232
)

// Route is a critical chain. Like every value here it is not changed once it is
// handed over, in either direction.
type Route struct {
	Name string `json:"name"`
	// Domain and Tag say which participants can be providers.
	Domain uint32  `json:"domain"`
	Tag    string  `json:"tag,omitempty"`
	Stages []Stage `json:"stages"`
}

// Stage needs Min distinct participants with an endpoint of its Role on any of its Topics.
type Stage struct {
	Name   string   `json:"name"`
	Topics []string `json:"topics"`
	Min    int      `json:"min"`
	Role   Role     `json:"role"`
}

// Role says which endpoints provide a stage.
type Role string

// The roles.
const (
	Writer Role = "writer"
	Reader Role = "reader"
)

func roleOf(e topictree.Endpoint) Role {
	if e.Role == rtps.RoleReader {
		return Reader
	}
	return Writer
}

// StageID names a stage of a route.
type StageID struct {
	Route string `json:"route"`
	Stage string `json:"stage"`
}

// Path returns the stage's znode, to which its providers' triples refer.
func (id StageID) Path() string { return "/routing/" + id.Route + "/" + id.Stage }

func (id StageID) compare(other StageID) int {
	return cmp.Or(cmp.Compare(id.Route, other.Route), cmp.Compare(id.Stage, other.Stage))
}

// RouteError says what is wrong with a route, and where.
type RouteError struct {
	// Stage is the index of the stage, or -1 for the route's own fields.
	Stage int
	// Field is the JSON name of the field.
	Field string
	Cause string
}

func (e *RouteError) Error() string { return e.Cause }

// Names need no escaping in a znode's path or a URL.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`)

func nameProblem(kind, name string) string {
	switch {
	case name == "":
		return "a " + kind + " needs a name"
	case !validName.MatchString(name):
		return fmt.Sprintf("the %s name %.140q must be up to 128 of A-Z, a-z, 0-9, '.', '_' and '-', "+
			"and start with a letter or digit", kind, name)
	}
	return ""
}

func validText(s string) bool { return len(s) <= topictree.MaxNameBytes && utf8.ValidString(s) }

// Validate returns a *RouteError if the route would be refused.
func (r Route) Validate() error {
	switch problem := nameProblem("route", r.Name); {
	case problem != "":
		return &RouteError{-1, "name", problem}
	case r.Domain > maxDomain:
		return &RouteError{-1, "domain", fmt.Sprintf("domain %d is not between 0 and %d", r.Domain, maxDomain)}
	case !validText(r.Tag):
		return &RouteError{-1, "tag", fmt.Sprintf("a tag is at most %d bytes of UTF-8", topictree.MaxNameBytes)}
	case len(r.Stages) == 0 || len(r.Stages) > MaxStages:
		return &RouteError{-1, "stages", fmt.Sprintf("route %q has %d stages, and needs 1 to %d", r.Name, len(r.Stages), MaxStages)}
	}
	size := 0
	for i, stage := range r.Stages {
		if field, cause := stage.problem(); cause != "" {
			return &RouteError{i, field, cause}
		}
		if slices.ContainsFunc(r.Stages[:i], func(s Stage) bool { return s.Name == stage.Name }) {
			return &RouteError{i, "name", fmt.Sprintf("duplicate stage %q: each stage needs a name of its own", stage.Name)}
		}
		for _, topic := range stage.Topics {
			size += len(topic) + 4
		}
		if size > MaxRouteBytes {
			return &RouteError{i, "topics", fmt.Sprintf("the topics of route %q are over the limit of %d bytes: split the route", r.Name, MaxRouteBytes)}
		}
	}
	return nil
}

func (s Stage) problem() (field, cause string) {
	switch problem := nameProblem("stage", s.Name); {
	case problem != "":
		return "name", problem
	case len(s.Topics) == 0:
		return "topics", fmt.Sprintf("stage %q is empty: list at least one topic", s.Name)
	case s.Min < 1:
		return "min", fmt.Sprintf("stage %q has min %d: it must be at least 1", s.Name, s.Min)
	case s.Role != Writer && s.Role != Reader:
		return "role", fmt.Sprintf("stage %q has the role %.40q: use writer or reader", s.Name, s.Role)
	}
	seen := map[string]bool{}
	for _, topic := range s.Topics {
		if topic == "" || !validText(topic) {
			return "topics", fmt.Sprintf("stage %q has the topic %.40q: a name is 1 to %d bytes of UTF-8", s.Name, topic, topictree.MaxNameBytes)
		}
		if seen[topic] {
			return "topics", fmt.Sprintf("stage %q lists the topic %q twice", s.Name, topic)
		}
		seen[topic] = true
	}
	return "", ""
}

// weakenedBy reports whether next could hold while r does not. A further topic
// weakens a stage, since more participants then count.
func (r Route) weakenedBy(next Route) bool {
	if next.Domain != r.Domain || next.Tag != r.Tag {
		return true
	}
	for _, old := range r.Stages {
		allowed := map[string]bool{}
		for _, topic := range old.Topics {
			allowed[topic] = true
		}
		kept := slices.ContainsFunc(next.Stages, func(s Stage) bool {
			return s.Role == old.Role && s.Min >= old.Min && !slices.ContainsFunc(s.Topics, func(t string) bool { return !allowed[t] })
		})
		if !kept {
			return true
		}
	}
	return false
}
