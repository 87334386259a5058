package topictree

import (
	"fmt"
	"maps"
	"strings"

	"github.com/ttir-dds/ttir/internal/reach"
)

// Scope says how far a topic's endpoints are introduced. Observers are exempt.
type Scope uint8

const (
	// ScopeGlobal introduces every writer and reader that could match.
	ScopeGlobal Scope = iota
	// ScopeHost introduces only participants of the same agent.
	ScopeHost
	// ScopeRelated introduces only participants that a topic of another scope connects.
	ScopeRelated
)

var scopeNames = [...]string{ScopeGlobal: "global", ScopeHost: "host", ScopeRelated: "related"}

// String returns "global", "host" or "related".
func (s Scope) String() string {
	if int(s) < len(scopeNames) {
		return scopeNames[s]
	}
	return fmt.Sprintf("scope(%d)", uint8(s))
}

// ParseScope is the inverse of Scope.String.
func ParseScope(name string) (Scope, error) {
	for s, known := range scopeNames {
		if name == known {
			return Scope(s), nil
		}
	}
	return 0, fmt.Errorf("%q is not a scope: want global, host or related", name)
}

// Policy sets the scope of the topic named Branch and of those below it, in every
// domain. The policy of the deepest branch wins.
type Policy struct {
	Branch string
	Scope  Scope
}

// ScopeOf returns the scope that the policies give a topic name.
func (t *Tree) ScopeOf(name string) Scope {
	for len(t.scopes) > 0 {
		if s, ok := t.scopes[name]; ok {
			return s
		}
		i := strings.LastIndexByte(name, '/')
		if i < 0 {
			break
		}
		name = name[:i]
	}
	return ScopeGlobal
}

// SetPolicies replaces the policies. It visits the views and the ROS 2 nodes, but not the
// other records. Each view works out what has changed for it when it is next asked.
func (t *Tree) SetPolicies(policies []Policy) {
	scopes := map[string]Scope{}
	for _, p := range policies {
		scopes[p.Branch] = p.Scope
	}
	if maps.Equal(scopes, t.scopes) {
		return
	}
	hadGraph := t.hasGraph()
	t.scopes, t.relations.counts = scopes, nil
	if t.hasGraph() != hadGraph {
		t.recountGraphReaders()
	}
	for v := range t.views.all {
		v.agenda.addAllShown()
		v.agenda.addCounterparts()
		if len(v.graphReaders) > 0 {
			v.agenda.addTree()
		}
	}
}

// inScope reports whether p is introduced to q on a topic of that scope.
func (t *Tree) inScope(scope Scope, p, q *participant) bool {
	if p != q && !p.meets(q) {
		return false
	}
	if p == q || p.Observer || q.Observer {
		return true
	}
	switch scope {
	case ScopeHost:
		if (p.reach | q.reach).Has(reach.Client) {
			return reach.ClientSharesHost(p.party(), q.party(), p.Prefix, q.Prefix)
		}
		return p.Agent == q.Agent
	case ScopeRelated:
		return t.relationsOf(p)[q] > 0
	default:
		return true
	}
}
