// Package routefile reads routes as people save them: YAML or JSON, in UTF-8,
// UTF-16 or UTF-32, with any line ends. A file has any number of documents,
// each a route or a list of routes.
package routefile

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/ttir-dds/ttir/pkg/linklock"
)

const (
	// MaxBytes bounds a file.
	MaxBytes = 4 << 20
	// maxValues bounds what a file's aliases may expand to.
	maxValues = 1 << 20
)

// Parse returns a file's routes, valid and with defaults filled in, or else none and
// an error that names the line and the cause.
func Parse(data []byte) ([]linklock.Route, error) { return new(parser).file(data) }

// ParseNamed reads a file with one route, whose name is known and may be left out.
func ParseNamed(data []byte, name string) (linklock.Route, error) {
	routes, err := (&parser{name: name}).file(data)
	if err != nil {
		return linklock.Route{}, err
	}
	return routes[0], nil
}

// parser keeps the first error, after which its results do not matter.
type parser struct {
	name   string
	values int
	err    error
}

func (p *parser) fail(at *yaml.Node, format string, args ...any) {
	if p.err == nil {
		p.err = fmt.Errorf("line %d: %s", at.Line, fmt.Sprintf(format, args...))
	}
}

func (p *parser) file(data []byte) ([]linklock.Route, error) {
	documents, err := readDocuments(data)
	if err != nil {
		return nil, err
	}
	var routes []linklock.Route
	lines := map[string]int{}
	for _, document := range documents {
		for _, n := range p.list(document) {
			r := p.route(n)
			if first, repeated := lines[r.Name]; repeated {
				p.fail(n, "duplicate route %q: the first is on line %d", r.Name, first)
			}
			if p.err != nil {
				return nil, p.err
			}
			routes, lines[r.Name] = append(routes, r), n.Line
		}
	}
	if len(routes) == 0 {
		return nil, errors.New("there is no route in it: a route has a name and a list of stages")
	}
	return routes, nil
}

func (p *parser) route(n *yaml.Node) linklock.Route {
	fields := p.mapping(n, "route", "name", "domain", "tag", "stages")
	r := linklock.Route{Name: p.text(fields, "name", p.name), Tag: p.text(fields, "tag", "")}
	if p.name != "" && r.Name != p.name {
		p.fail(fields["name"], "the route is named %q, where %q is expected", r.Name, p.name)
	}
	domain := p.number(fields, "domain", 0)
	if domain < 0 {
		p.fail(fields["domain"], "domain %d is negative", domain)
	}
	r.Domain = uint32(domain)

	stages := p.list(fields["stages"])
	stageFields := make([]map[string]*yaml.Node, len(stages))
	for i, stage := range stages {
		stageFields[i] = p.mapping(stage, "stage", "name", "topics", "min", "role")
		r.Stages = append(r.Stages, p.stage(stageFields[i]))
	}
	if problem, ok := errors.AsType[*linklock.RouteError](r.Validate()); ok {
		if problem.Stage >= 0 {
			n, fields = stages[problem.Stage], stageFields[problem.Stage]
		}
		if field := fields[problem.Field]; field != nil {
			n = field
		}
		p.fail(n, "%s", problem.Cause)
	}
	return r
}

func (p *parser) stage(fields map[string]*yaml.Node) linklock.Stage {
	s := linklock.Stage{
		Name: p.text(fields, "name", ""),
		Min:  p.number(fields, "min", 1),
		Role: linklock.Role(strings.ToLower(strings.TrimSpace(p.text(fields, "role", string(linklock.Writer))))),
	}
	for _, n := range p.list(fields["topics"]) {
		if n = p.resolve(n); n.Kind != yaml.ScalarNode || isNull(n) {
			p.fail(n, "a topic must be a name; quote it if it has a colon, or reads as null")
		}
		s.Topics = append(s.Topics, n.Value)
	}
	return s
}

func isNull(n *yaml.Node) bool { return n == nil || n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

func (p *parser) resolve(n *yaml.Node) *yaml.Node {
	if p.values++; p.values > maxValues {
		p.fail(n, "the file expands to over %d values", maxValues)
	}
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

// list takes a single value as a list of one.
func (p *parser) list(n *yaml.Node) []*yaml.Node {
	if n == nil || p.err != nil {
		return nil
	}
	switch n = p.resolve(n); {
	case isNull(n):
		return nil
	case n.Kind == yaml.SequenceNode:
		return n.Content
	}
	return []*yaml.Node{n}
}

func (p *parser) mapping(n *yaml.Node, kind string, keys ...string) map[string]*yaml.Node {
	fields := map[string]*yaml.Node{}
	// Mappings merged with "<<" supply the keys that those before them lack.
	for sources := []*yaml.Node{n}; len(sources) > 0 && p.err == nil; sources = sources[1:] {
		source := p.resolve(sources[0])
		if source.Kind != yaml.MappingNode {
			p.fail(sources[0], "expected a %s, with the keys %s", kind, strings.Join(keys, ", "))
			break
		}
		var seen []string
		for pair := range slices.Chunk(source.Content, 2) {
			switch key, value := pair[0], pair[1]; {
			case slices.Contains(seen, key.Value):
				p.fail(key, "the key %q appears twice; between routes put a line with ---", key.Value)
			case key.Tag == "!!merge":
				sources = append(sources, p.list(value)...)
			case !slices.Contains(keys, key.Value):
				p.fail(key, "unknown key %.60q: a %s has %s", key.Value, kind, strings.Join(keys, ", "))
			case fields[key.Value] == nil:
				fields[key.Value] = p.resolve(value)
			}
			if p.err != nil {
				break
			}
			seen = append(seen, pair[0].Value)
		}
	}
	return fields
}

func (p *parser) text(fields map[string]*yaml.Node, key, fallback string) string {
	n := fields[key]
	if isNull(n) {
		return fallback
	}
	if n.Kind != yaml.ScalarNode {
		p.fail(n, "%s must be a single value", key)
	}
	return n.Value
}

func (p *parser) number(fields map[string]*yaml.Node, key string, fallback int) int {
	text := p.text(fields, key, strconv.Itoa(fallback))
	n, err := strconv.ParseInt(strings.TrimSuffix(strings.TrimSpace(text), ".0"), 10, 32)
	if err != nil {
		p.fail(fields[key], "%s must be a small whole number, not %.40q", key, text)
	}
	return int(n)
}
