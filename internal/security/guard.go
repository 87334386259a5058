package security

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"

	"github.com/rs/zerolog"
)

// Role is a kind of token, and the right that it gives.
type Role string

// The roles. An admin may also read, and acts as a node where nodes have no token of their own.
const (
	RoleAdmin Role = "admin"
	RoleRead  Role = "read"
	RoleAgent Role = "agent"
	RoleNode  Role = "node"
)

var roles = []Role{RoleAdmin, RoleRead, RoleAgent, RoleNode}

// Flag returns the name of the flag that gives a node the role's tokens.
func (r Role) Flag() string { return string(r) + "-token-file" }

// weakTokenBytes is the length under which a token draws a warning.
const weakTokenBytes = 16

var (
	// ErrUnauthenticated means that a token is needed, and none or an unknown one came.
	ErrUnauthenticated = errors.New("a valid token is needed")
	// ErrForbidden means that the token is known, but does not give the right.
	ErrForbidden = errors.New("the token does not allow this")
)

// Caller is whom a token stands for. The zero value is anyone, where no token is needed.
type Caller struct {
	Role Role
	// Name is the token's, if its line has one.
	Name string
}

// String describes the caller for logs and the audit trail.
func (c Caller) String() string {
	if c.Name != "" {
		return c.Name
	}
	return cmp.Or(string(c.Role), "anonymous")
}

// Guard checks tokens against files. A right for which no file was given is open to
// all. The zero Guard has no files.
type Guard struct {
	files map[Role]string
	known *reloading[[]knownToken]
}

type knownToken struct {
	hash   [sha256.Size]byte
	caller Caller
}

// NewGuard reads the token files. An empty path is no file.
func NewGuard(files map[Role]string, log zerolog.Logger) (*Guard, error) {
	var sources []source
	var given []Role
	for _, role := range roles {
		if files[role] != "" {
			sources, given = append(sources, source{role.Flag(), files[role]}), append(given, role)
		}
	}
	known, err := newReloading(log, func(contents [][]byte) (all []knownToken, _ error) {
		seen := map[string]source{}
		for i, from := range sources {
			tokens, err := parseTokens(from, contents[i])
			if err != nil {
				return nil, err
			}
			for _, t := range tokens {
				if other, repeated := seen[t.secret]; repeated {
					return nil, fmt.Errorf("%s repeats a token of %s; each role and name needs its own", from, other)
				}
				if len(t.secret) < weakTokenBytes {
					log.Warn().Msgf(`%s has a token short enough to guess; "ttir credentials" makes strong ones`, from)
				}
				seen[t.secret] = from
				all = append(all, knownToken{sha256.Sum256([]byte(t.secret)), Caller{given[i], t.name}})
			}
		}
		return all, nil
	}, sources...)
	if err != nil {
		return nil, err
	}
	return &Guard{files: files, known: known}, nil
}

func (g *Guard) has(role Role) bool { return g.files[role] != "" }

// Open reports whether a right needs no token.
func (g *Guard) Open(right Role) bool {
	switch right {
	case RoleAgent:
		return !g.has(RoleAgent)
	case RoleNode:
		return !g.has(RoleNode) && !g.has(RoleAdmin)
	default:
		// A read-only token would mean nothing beside open writes.
		return !g.has(RoleAdmin) && !g.has(RoleRead)
	}
}

// NodeRole returns the role whose token nodes show each other.
func (g *Guard) NodeRole() Role {
	if g.has(RoleNode) {
		return RoleNode
	}
	return RoleAdmin
}

// Check returns whom a token stands for, if it gives the right. The token may be empty.
func (g *Guard) Check(secret string, right Role) (Caller, error) {
	needed := right
	if right == RoleNode {
		needed = g.NodeRole()
	}
	if right == RoleRead && !g.has(RoleRead) {
		needed = RoleAdmin
	}
	caller := g.identify(secret)
	switch {
	case caller.Role == needed, caller.Role == RoleAdmin && right == RoleRead, caller.Role == "" && g.Open(right):
		return caller, nil
	case caller.Role != "":
		return caller, fmt.Errorf("%w: it is one of the node's --%s, and this needs one of its --%s", ErrForbidden, caller.Role.Flag(), needed.Flag())
	}
	got := "none came"
	if secret != "" {
		got = "the one that came is unknown"
	}
	return caller, fmt.Errorf("%w, and %s: give one of the node's --%s", ErrUnauthenticated, got, needed.Flag())
}

// identify compares hashes, and all of them, so that its time tells nothing of any token.
func (g *Guard) identify(secret string) (caller Caller) {
	if g.known == nil || secret == "" {
		return caller
	}
	hash := sha256.Sum256([]byte(secret))
	for _, t := range g.known.get() {
		if subtle.ConstantTimeCompare(hash[:], t.hash[:]) == 1 {
			caller = t.caller
		}
	}
	return caller
}

// named reports whether some token of the role is bound to the name.
func (g *Guard) named(role Role, name string) bool {
	if g.known != nil {
		for _, t := range g.known.get() {
			if t.caller == (Caller{role, name}) {
				return true
			}
		}
	}
	return false
}
