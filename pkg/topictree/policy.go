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

// SetPolicies replaces the policies. A real change costs as much as building the tree.
func (t *Tree) SetPolicies(policies []Policy) {
	scopes, relating := map[string]Scope{}, false
	for _, p := range policies {
		scopes[p.Branch] = p.Scope
		relating = relating || p.Scope == ScopeRelated
	}
	if maps.Equal(scopes, t.scopes) {
		return
	}
	for _, p := range t.participants {
		t.leave(p)
	}
	t.scopes, t.relating = scopes, relating
	for _, p := range t.participants {
		t.join(p)
	}
}

func inScope(a, b *endpoint) bool {
	p, q := a.owner, b.owner
	if p != q && !p.meets(q) {
		return false
	}
	if p == q || p.Observer || q.Observer {
		return true
	}
	switch a.topic.scope {
	case ScopeHost:
		if (p.reach | q.reach).Has(reach.Client) {
			return reach.ClientSharesHost(p.party(), q.party(), p.Prefix, q.Prefix)
		}
		return p.Agent == q.Agent
	case ScopeRelated:
		return p.related[q] > 0
	default:
		return true
	}
}
