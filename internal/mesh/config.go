package mesh

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Config sets up a [Mesh]. Only Participant is required; zero values take the
// defaults given.
type Config struct {
	// Participant is the agent's own, as stock applications should see it. Its
	// Name is the agent's. The mesh sets its lease and adds a vendor parameter.
	Participant rtps.ParticipantData
	// Multicast is the domain's SPDP group, or zero to use only Seeds.
	Multicast netip.AddrPort
	// Seeds are unicast addresses that are sent bootstrap messages until an agent answers there.
	Seeds []netip.AddrPort
	// Repository says that the agent has a repository to use. It counts as
	// reachable until [Mesh.SetRepository] says otherwise.
	Repository bool

	// Key is what the filter holds of each endpoint. A longer key filters more,
	// but hides endpoints whose types differ.
	Key Key
	// FalsePositiveRate (0.001) trades the size of the filter against records sent in vain.
	FalsePositiveRate float64

	// BootstrapPeriod (1 min) is all that a quiet agent sends. A shorter one
	// finds agents sooner after a partition heals.
	BootstrapPeriod time.Duration
	// LivelinessPeriod (2 s) applies to the gateway and in fallback. Three
	// missed messages replace the gateway.
	LivelinessPeriod time.Duration
	// ConfigurationPeriod (50 ms) is the least time between two announcements of
	// a changed filter. The first change after a pause goes out at once.
	ConfigurationPeriod time.Duration
	// Lease (15 s) is how long peers keep this agent's records when it falls
	// silent, and so how long a restart may take unnoticed.
	Lease time.Duration
	// Settle (5 s) is the time allowed for other sources to catch up: for the
	// agent to learn its applications after a start, and for the repository to
	// take over from the mesh.
	Settle time.Duration

	// Random makes session nonces. It is for tests: the default is unpredictable.
	Random rand.Source
}

// Limits on what peers can make an agent hold or send. docs/fallback.md lists them.
const (
	maxPeers          = 1024
	maxPeersPerHost   = 64
	maxRecordSize     = 512 << 10
	maxPeerBytes      = 32 << 20
	maxRemoteBytes    = 128 << 20
	maxReassembly     = 8 << 20
	maxFilterSize     = 64 << 10
	maxFilterParts    = 16
	maxBootstrapBytes = 512 // of filter
	maxNameLength     = 255
	maxLease          = 10 * time.Minute
	minPeriod         = 100 * time.Millisecond
	maxUnacknowledged = 1 << 16
	repliesPerSecond  = 20
	replyBurst        = 128
)

// missedPeriods is how many announcements in a row may be lost without consequence, plus one.
const missedPeriods = 3

func (c Config) withDefaults() (Config, error) {
	c.FalsePositiveRate = cmp.Or(c.FalsePositiveRate, 0.001)
	c.BootstrapPeriod = cmp.Or(c.BootstrapPeriod, time.Minute)
	c.LivelinessPeriod = cmp.Or(c.LivelinessPeriod, 2*time.Second)
	c.ConfigurationPeriod = cmp.Or(c.ConfigurationPeriod, 50*time.Millisecond)
	c.Lease = cmp.Or(c.Lease, 15*time.Second)
	c.Settle = cmp.Or(c.Settle, 5*time.Second)
	if c.Random == nil {
		c.Random = systemRandom{}
	}
	p := &c.Participant
	p.Version = cmp.Or(p.Version, rtps.ProtocolVersion{Major: 2, Minor: 3})
	p.HasDomain, p.Lease = true, missedPeriods*c.BootstrapPeriod+c.BootstrapPeriod/2

	switch {
	case p.Prefix == rtps.GUIDPrefix{}:
		return c, errors.New("the agent's participant has no GUID prefix")
	case len(p.Name) > maxNameLength:
		return c, fmt.Errorf("the agent's name has %d bytes; the limit is %d", len(p.Name), maxNameLength)
	case c.Key > KeyNone:
		return c, fmt.Errorf("unknown filter key %d", c.Key)
	case !(c.FalsePositiveRate >= 1e-9 && c.FalsePositiveRate <= 0.5):
		return c, fmt.Errorf("the false-positive rate must be from 1e-9 to 0.5, not %g", c.FalsePositiveRate)
	case c.LivelinessPeriod < minPeriod || c.BootstrapPeriod < c.LivelinessPeriod || p.Lease > maxLease:
		return c, fmt.Errorf("want %v <= liveliness period (%v) <= bootstrap period (%v) <= 170s", minPeriod, c.LivelinessPeriod, c.BootstrapPeriod)
	case c.Lease < missedPeriods*c.LivelinessPeriod || c.Lease > maxLease:
		return c, fmt.Errorf("the lease must be from %d liveliness periods (%v) to %v, not %v", missedPeriods, missedPeriods*c.LivelinessPeriod, maxLease, c.Lease)
	case c.ConfigurationPeriod < 0 || c.Settle < 0:
		return c, errors.New("the configuration period and the settling time must not be negative")
	}
	return c, nil
}

// protocols returns what the agent speaks, best first.
func (c *Config) protocols() (ranked []Protocol) {
	if c.Repository {
		ranked = append(ranked, ProtocolRepository)
	}
	if c.Key != KeyNone {
		ranked = append(ranked, ProtocolBloom)
	}
	return append(ranked, ProtocolSDP)
}

type systemRandom struct{}

func (systemRandom) Uint64() uint64 { return rand.Uint64() }

// Protocol is a way for two agents to learn each other's records. The values are on the wire.
type Protocol uint8

// The protocols, best first.
const (
	ProtocolRepository Protocol = iota + 1
	ProtocolBloom
	ProtocolSDP
)

func (p Protocol) String() string {
	switch p {
	case ProtocolRepository:
		return "TTIR-DP"
	case ProtocolBloom:
		return "SDPBloom"
	case ProtocolSDP:
		return "SDP"
	}
	return fmt.Sprintf("protocol %d", uint8(p))
}

// MarshalText gives the protocol's name in JSON.
func (p Protocol) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// Key selects what a filter holds of each endpoint. The values are on the wire.
// A *Key is a command-line flag.
type Key uint8

// Each key starts with the endpoint's role.
const (
	// KeyTopic is the topic name.
	KeyTopic Key = iota
	// KeyType adds the type name.
	KeyType
	// KeyTypeCode adds the XTypes description of the type as well.
	KeyTypeCode
	// KeyNone turns SDPBloom off: the agent and its peers exchange every record.
	KeyNone
)

var keyNames = []string{"topic", "type", "typecode", "none"}

func (k Key) String() string {
	if int(k) < len(keyNames) {
		return keyNames[k]
	}
	return fmt.Sprintf("key %d", uint8(k))
}

// Set reads a name that String gives.
func (k *Key) Set(name string) error {
	i := slices.Index(keyNames, name)
	if i < 0 {
		return errors.New("want topic, type, typecode or none")
	}
	*k = Key(i)
	return nil
}

// Type names the flag's value in help texts.
func (*Key) Type() string { return "key" }

// Append appends the filter key of an endpoint with e's topic and type and the given role.
func (k Key) Append(dst []byte, role rtps.Role, e *rtps.EndpointData) []byte {
	letter := byte('R')
	if role == rtps.RoleWriter {
		letter = 'W'
	}
	dst = append(append(dst, letter), e.Topic...)
	if k == KeyType || k == KeyTypeCode {
		dst = append(append(dst, 0), e.Type...)
	}
	if k == KeyTypeCode {
		dst = append(append(append(dst, 0), e.TypeInformation...), e.TypeObject...)
	}
	return dst
}
