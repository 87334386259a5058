// Package dp holds what both ends of TTIR-DP share: the framing of a stream, the
// wire form of records, and the agent's side of the protocol as a state machine.
package dp

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Protocol is the version of TTIR-DP and of the protocol between nodes.
const Protocol = 1

// chunkBytes is the size at which a list of changes goes on in another message.
const chunkBytes = 512 << 10

// CheckAgentName returns why a name cannot be an agent's, or nil.
func CheckAgentName(name string) error {
	unfit := func(r rune) bool {
		return r == '/' || r == utf8.RuneError || unicode.In(r, unicode.Cc, unicode.Cf, unicode.Z)
	}
	if name == "" || len(name) > 253 || strings.ContainsFunc(name, unfit) {
		return fmt.Errorf("%.300q cannot name an agent: use 1 to 253 bytes of UTF-8, with no space, slash or control character", name)
	}
	return nil
}

// Prefix reads a GUID prefix.
func Prefix(b []byte) (rtps.GUIDPrefix, error) {
	if len(b) != len(rtps.GUIDPrefix{}) {
		return rtps.GUIDPrefix{}, fmt.Errorf("a GUID prefix has 12 bytes, not %d", len(b))
	}
	return rtps.GUIDPrefix(b), nil
}

// changeBytes is about what any change takes on the wire, besides its names and data.
const changeBytes = 32

// ParticipantBytes is about what a participant's record takes on the wire.
func ParticipantBytes(p topictree.Participant) int {
	return changeBytes + len(p.Data) + len(p.Tag) + len(p.Agent)
}

// EndpointBytes is about what an endpoint's record takes on the wire.
func EndpointBytes(e topictree.Endpoint) int {
	size := changeBytes + len(e.Data) + len(e.Topic) + len(e.Type)
	for _, name := range e.Partitions {
		size += 4 + len(name)
	}
	return size
}

// Cut takes about one message's worth of changes off the front of d, in their wire
// form. The results of successive calls apply in order.
func Cut(d *topictree.Delta) []*ttirv1.Change {
	var changes []*ttirv1.Change
	byPrefix := map[rtps.GUIDPrefix]*ttirv1.Change{}
	of := func(prefix rtps.GUIDPrefix) *ttirv1.Change {
		c := byPrefix[prefix]
		if c == nil {
			c = &ttirv1.Change{Prefix: prefix[:]}
			byPrefix[prefix] = c
			changes = append(changes, c)
		}
		return c
	}
	size := 0
	for ; len(d.Participants) > 0 && size < chunkBytes; d.Participants = d.Participants[1:] {
		p := d.Participants[0]
		of(p.Prefix).Participant = encodeParticipant(p)
		size += ParticipantBytes(p)
	}
	for ; len(d.Endpoints) > 0 && size < chunkBytes; d.Endpoints = d.Endpoints[1:] {
		e := d.Endpoints[0]
		c := of(e.GUID.Prefix)
		c.Endpoints = append(c.Endpoints, encodeEndpoint(e))
		size += EndpointBytes(e)
	}
	for ; len(d.Removed) > 0 && size < chunkBytes; d.Removed = d.Removed[1:] {
		guid := d.Removed[0]
		if c := of(guid.Prefix); guid.IsParticipant() {
			c.Participant, c.Endpoints, c.Removed, c.Gone = nil, nil, nil, true
		} else {
			c.Removed = append(c.Removed, uint32(guid.Entity))
		}
		size += changeBytes
	}
	return changes
}

// Encode returns all of d in its wire form.
func Encode(d topictree.Delta) []*ttirv1.Change {
	var changes []*ttirv1.Change
	for d.Len() > 0 {
		changes = append(changes, Cut(&d)...)
	}
	return changes
}

// Decode is the inverse of Cut. It checks the form of the changes, not their limits.
func Decode(changes []*ttirv1.Change) (topictree.Delta, error) {
	var d topictree.Delta
	var gone []rtps.GUID
	endpoints := 0
	for _, c := range changes {
		endpoints += len(c.GetEndpoints())
	}
	d.Endpoints = slices.Grow(d.Endpoints, endpoints)
	for _, c := range changes {
		prefix, err := Prefix(c.GetPrefix())
		if err != nil {
			return topictree.Delta{}, err
		}
		if c.GetParticipant() != nil {
			d.Participants = append(d.Participants, decodeParticipant(prefix, c.GetParticipant()))
		}
		for _, e := range c.GetEndpoints() {
			d.Endpoints = append(d.Endpoints, decodeEndpoint(prefix, e))
		}
		for _, entity := range c.GetRemoved() {
			if rtps.EntityID(entity) == rtps.EntityParticipant {
				return topictree.Delta{}, errors.New("a participant is listed among its own removed endpoints")
			}
			d.Removed = append(d.Removed, rtps.GUID{Prefix: prefix, Entity: rtps.EntityID(entity)})
		}
		if c.GetGone() {
			gone = append(gone, prefix.GUID())
		}
	}
	d.Removed = append(d.Removed, gone...)
	return d, nil
}

func encodeParticipant(p topictree.Participant) *ttirv1.Participant {
	return &ttirv1.Participant{
		Agent: p.Agent, Domain: p.Domain, Tag: []byte(p.Tag),
		Vendor: uint32(p.Vendor), Version: uint32(p.Version.Major)<<8 | uint32(p.Version.Minor),
		External: p.External, Observer: p.Observer, Secure: p.Secure, Data: p.Data,
	}
}

func decodeParticipant(prefix rtps.GUIDPrefix, p *ttirv1.Participant) topictree.Participant {
	return topictree.Participant{
		Prefix: prefix, Agent: p.GetAgent(), Domain: p.GetDomain(), Tag: string(p.GetTag()),
		Vendor:   rtps.VendorID(p.GetVendor()),
		Version:  rtps.ProtocolVersion{Major: uint8(p.GetVersion() >> 8), Minor: uint8(p.GetVersion())},
		External: p.GetExternal(), Observer: p.GetObserver(), Secure: p.GetSecure(), Data: p.GetData(),
	}
}

func encodeEndpoint(e topictree.Endpoint) *ttirv1.Endpoint {
	out := &ttirv1.Endpoint{
		Entity: uint32(e.GUID.Entity), Reader: e.Role == rtps.RoleReader,
		Topic: []byte(e.Topic), Type: []byte(e.Type), Data: e.Data,
	}
	for _, name := range e.Partitions {
		out.Partitions = append(out.Partitions, []byte(name))
	}
	return out
}

func decodeEndpoint(prefix rtps.GUIDPrefix, e *ttirv1.Endpoint) topictree.Endpoint {
	out := topictree.Endpoint{
		GUID: rtps.GUID{Prefix: prefix, Entity: rtps.EntityID(e.GetEntity())}, Role: rtps.RoleWriter,
		Topic: string(e.GetTopic()), Type: string(e.GetType()), Data: e.GetData(),
	}
	if e.GetReader() {
		out.Role = rtps.RoleReader
	}
	for _, name := range e.GetPartitions() {
		out.Partitions = append(out.Partitions, string(name))
	}
	return out
}
