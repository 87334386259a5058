// Package identity makes the GUID prefixes of an agent's own participants.
//
// The agent has a participant on loopback, one for stock applications and one for the mesh. An application
// may meet all three, and would mix up their addresses and leases if they shared a prefix.
package identity

import (
	"crypto/rand"
	"crypto/sha256"
	"fmt"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Identity is that of one of the agent's participants, in this run and the one before.
type Identity struct {
	// Predecessor is zero if the agent has no saved state.
	Prefix, Predecessor rtps.GUIDPrefix
	// After has the highest numbers that the predecessor used.
	After rtps.Position
}

// mark opens the GUID prefix of an agent's own participants.
var mark = [4]byte{0, 0, 'T', 'T'}

// New returns the identity on loopback, with a prefix that was never used.
func New(predecessor rtps.GUIDPrefix, after rtps.Position) Identity {
	return Identity{Prefix: Fresh(), Predecessor: predecessor, After: after}
}

// Fresh returns a prefix for one more of the agent's participants.
func Fresh() (p rtps.GUIDPrefix) {
	copy(p[:], mark[:])
	_, _ = rand.Read(p[len(mark):]) // documented never to fail
	return p
}

// Server returns the prefix toward the clients of a Discovery Server that take any. A restart keeps it, and so goes unnoticed.
func Server(agent string, host uint32, port uint16) (p rtps.GUIDPrefix) {
	sum := sha256.Sum256(fmt.Append(nil, agent, " ", host, " ", port))
	copy(p[copy(p[:], mark[:]):], sum[:])
	return p
}

// Stock derives the identity toward stock applications.
func (id Identity) Stock() Identity { return id.derive(1) }

// Mesh derives the identity toward other agents.
func (id Identity) Mesh() Identity { return id.derive(2) }

func (id Identity) derive(side byte) Identity {
	id.Prefix[len(mark)] ^= side
	if id.Predecessor != (rtps.GUIDPrefix{}) {
		id.Predecessor[len(mark)] ^= side
	}
	return id
}

// IsAgent reports whether a prefix is that of any agent's own participant.
func IsAgent(p rtps.GUIDPrefix) bool { return [4]byte(p[:]) == mark }
