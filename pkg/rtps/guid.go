package rtps

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"strings"
)

// GUIDPrefix identifies a participant (RTPS 9.3.1.1).
type GUIDPrefix [12]byte

// EntityID identifies an entity within its participant (RTPS 9.3.1.2).
// It holds the four wire bytes as a big-endian number.
type EntityID uint32

// EntityParticipant is the entity that stands for the participant itself.
const EntityParticipant EntityID = 0x000001c1

// GUID identifies a participant or an endpoint (RTPS 9.3.1.5).
type GUID struct {
	Prefix GUIDPrefix
	Entity EntityID
}

// VendorID names the DDS implementation (RTPS 9.3.2). It holds the two wire
// bytes as a big-endian number.
type VendorID uint16

// ProtocolVersion is an RTPS version (RTPS 9.3.2).
type ProtocolVersion struct {
	Major, Minor uint8
}

// Role tells writers from readers.
type Role uint8

// The roles of an endpoint.
const (
	RoleWriter Role = iota + 1
	RoleReader
)

// Opposite returns the role that r's counterparts have.
func (r Role) Opposite() Role {
	if r == RoleWriter {
		return RoleReader
	}
	return RoleWriter
}

// String returns "writer" or "reader".
func (r Role) String() string {
	switch r {
	case RoleWriter:
		return "writer"
	case RoleReader:
		return "reader"
	}
	return fmt.Sprintf("role(%d)", uint8(r))
}

// GUID returns the GUID of the participant that p identifies.
func (p GUIDPrefix) GUID() GUID { return GUID{Prefix: p, Entity: EntityParticipant} }

// String returns 24 hexadecimal digits.
func (p GUIDPrefix) String() string { return hex.EncodeToString(p[:]) }

// String returns 8 hexadecimal digits.
func (e EntityID) String() string { return fmt.Sprintf("%08x", uint32(e)) }

// String returns 32 hexadecimal digits.
func (g GUID) String() string { return g.Prefix.String() + g.Entity.String() }

// IsParticipant reports whether g names a participant and not an endpoint.
func (g GUID) IsParticipant() bool { return g.Entity == EntityParticipant }

// Compare orders prefixes as their wire bytes do.
func (p GUIDPrefix) Compare(other GUIDPrefix) int { return bytes.Compare(p[:], other[:]) }

// Compare orders GUIDs as their wire bytes do.
func (g GUID) Compare(other GUID) int {
	if c := g.Prefix.Compare(other.Prefix); c != 0 {
		return c
	}
	switch {
	case g.Entity < other.Entity:
		return -1
	case g.Entity > other.Entity:
		return 1
	}
	return 0
}

var guidSeparators = strings.NewReplacer(".", "", ":", "", "-", "", "|", "")

// ParseGUID reads 32 hexadecimal digits, or the 24 of a prefix, which then
// names the participant. Dots, colons, dashes and bars between digits are ignored.
func ParseGUID(s string) (GUID, error) {
	digits := guidSeparators.Replace(strings.TrimSpace(s))
	b, err := hex.DecodeString(digits)
	if err != nil || (len(b) != 12 && len(b) != 16) {
		return GUID{}, fmt.Errorf("%q is not a GUID: want 32 hexadecimal digits, or the 24 of its prefix", s)
	}
	g := GUIDPrefix(b[:12]).GUID()
	if len(b) == 16 {
		g.Entity = EntityID(b[12])<<24 | EntityID(b[13])<<16 | EntityID(b[14])<<8 | EntityID(b[15])
	}
	return g, nil
}
