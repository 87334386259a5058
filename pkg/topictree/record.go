package topictree

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/zeebo/xxh3"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Limits on records. A record past one is refused, and the rest are unaffected.
const (
	// MaxNameBytes bounds a topic name, a type name and a domain tag.
	MaxNameBytes = 1024
	// MaxRecordBytes bounds a record's announcement.
	MaxRecordBytes = 256 << 10
	// MaxPartitionBytes bounds an endpoint's partitions, counting 4 more for each name.
	MaxPartitionBytes = 64 << 10
	// MaxEndpoints bounds the endpoints of one participant.
	MaxEndpoints = 20000
)

// Participant is the record of a DDS participant. Records are values: once one
// is handed over, nobody changes the memory that its slices point to.
type Participant struct {
	Prefix rtps.GUIDPrefix
	// Agent names the agent that vouches for the participant.
	Agent   string
	Domain  uint32
	Tag     string
	Vendor  rtps.VendorID
	Version rtps.ProtocolVersion
	// External marks a stock application, which an agent found on the network.
	External bool
	// Observer marks a participant that sees every record of its domain and tag.
	Observer bool
	// Secure marks a DDS Security participant. Its endpoints may be encrypted, so
	// it sees every other secure participant of its domain and tag.
	Secure bool
	// Data is the SPDP payload as announced, with its encapsulation header.
	Data []byte
}

// Endpoint is the record of a writer or a reader. It is a value, like Participant.
type Endpoint struct {
	GUID  rtps.GUID
	Role  rtps.Role
	Topic string
	Type  string
	// Partitions is empty for the default partition.
	Partitions []string
	// Data is the SEDP payload as announced, with its encapsulation header.
	Data []byte
}

// Delta is a set of changes. It applies in the order of its fields.
type Delta struct {
	// Participants are new or changed.
	Participants []Participant
	// Endpoints are new or changed.
	Endpoints []Endpoint
	// Removed lists endpoints, then participants. A participant takes its endpoints with it.
	Removed []rtps.GUID
}

// Len counts the changes.
func (d Delta) Len() int { return len(d.Participants) + len(d.Endpoints) + len(d.Removed) }

// Validate returns why the record would be refused, or nil.
func (p Participant) Validate() error {
	if p.Prefix == (rtps.GUIDPrefix{}) {
		return errors.New("a participant's GUID prefix must not be zero")
	}
	return within(p.Prefix.GUID(),
		limit{"domain tag", len(p.Tag), MaxNameBytes},
		limit{"announcement", len(p.Data), MaxRecordBytes})
}

// Validate returns why the record would be refused, or nil.
func (e Endpoint) Validate() error {
	switch {
	case e.GUID.IsParticipant():
		return fmt.Errorf("%s is the GUID of a participant, not of an endpoint", e.GUID)
	case e.Role != rtps.RoleWriter && e.Role != rtps.RoleReader:
		return fmt.Errorf("%s is neither a writer nor a reader", e.GUID)
	case e.Topic == "":
		return fmt.Errorf("%s has no topic name", e.GUID)
	}
	partitions := 0
	for _, name := range e.Partitions {
		partitions += 4 + len(name)
	}
	return within(e.GUID,
		limit{"topic name", len(e.Topic), MaxNameBytes},
		limit{"type name", len(e.Type), MaxNameBytes},
		limit{"partition list", partitions, MaxPartitionBytes},
		limit{"announcement", len(e.Data), MaxRecordBytes})
}

type limit struct {
	what      string
	size, max int
}

func within(guid rtps.GUID, limits ...limit) error {
	for _, l := range limits {
		if l.size > l.max {
			return fmt.Errorf("%s: its %s has %d bytes, over the limit of %d", guid, l.what, l.size, l.max)
		}
	}
	return nil
}

// Fingerprint hashes the whole record, the same way on every platform.
func (p Participant) Fingerprint() uint64 {
	b := append(make([]byte, 0, 128), p.Prefix[:]...)
	b = binary.BigEndian.AppendUint32(b, p.Domain)
	b = binary.BigEndian.AppendUint16(b, uint16(p.Vendor))
	b = append(b, p.Version.Major, p.Version.Minor, bit(p.External)|bit(p.Observer)<<1|bit(p.Secure)<<2)
	b = appendString(appendString(b, p.Agent), p.Tag)
	return xxh3.HashSeed(b, xxh3.Hash(p.Data))
}

// Fingerprint hashes the whole record, the same way on every platform.
func (e Endpoint) Fingerprint() uint64 {
	b := append(make([]byte, 0, 256), e.GUID.Prefix[:]...)
	b = binary.BigEndian.AppendUint32(b, uint32(e.GUID.Entity))
	b = appendString(appendString(append(b, byte(e.Role)), e.Topic), e.Type)
	for _, name := range e.Partitions {
		b = appendString(b, name)
	}
	return xxh3.HashSeed(b, xxh3.Hash(e.Data))
}

func appendString(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}

func bit(set bool) byte {
	if set {
		return 1
	}
	return 0
}
