// Package fastdds reads what is particular to Fast DDS in discovery: the roles of its Discovery
// Server protocol, and its messages of the type lookup service.
package fastdds

import (
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Role is a participant's part in the Discovery Server protocol.
type Role string

// The roles, as Fast DDS announces them. Other vendors announce none.
const (
	Simple      Role = "SIMPLE"
	Client      Role = "CLIENT"
	SuperClient Role = "SUPER_CLIENT"
	Server      Role = "SERVER"
	Backup      Role = "BACKUP"
)

const (
	roleProperty    = "PARTICIPANT_TYPE"
	versionProperty = "DS_VERSION"
)

// RoleOf returns the role that a participant announces. Releases before 2.6 name only
// the protocol's version, and only if they take part in it.
func RoleOf(d *rtps.ParticipantData) Role {
	role := Simple
	for _, p := range d.Properties {
		switch p.Name {
		case roleProperty:
			return Role(p.Value)
		case versionProperty:
			role = Client
		}
	}
	return role
}

// IsClient reports whether the role is one that a server serves.
func (r Role) IsClient() bool { return r == Client || r == SuperClient }

// ServerProperties are what makes a client take a participant for a server.
func ServerProperties() []rtps.Property {
	return []rtps.Property{{Name: roleProperty, Value: string(Server)}, {Name: versionProperty, Value: "2.0"}}
}

// ServerPrefix returns the prefix that a client of version 2 expects at a position of ROS_DISCOVERY_SERVER.
func ServerPrefix(position uint8) rtps.GUIDPrefix {
	return rtps.GUIDPrefix{'D', 'S', position, '_', 'E', 'P', 'R', 'O', 'S', 'I', 'M', 'A'}
}

// TakesAnyServer reports whether a client knows its servers by their addresses alone. That
// came with version 3, which is also the first to announce its domain.
func TakesAnyServer(d *rtps.ParticipantData) bool { return d.HasDomain }

// Announcers must not all be missing from a participant that a client knows. A build with
// assertions, such as Debian's, aborts when it forgets one that has no SEDP endpoint.
const Announcers = rtps.PublicationsAnnouncer | rtps.SubscriptionsAnnouncer

// Visiting makes an announcement fit for a client that is to forget it by itself. A client times the leases of servers alone.
func Visiting(d *rtps.ParticipantData) {
	d.Properties, d.Builtin = ServerProperties(), d.Builtin|Announcers
}

// WithAnnouncers returns an announcement that declares [Announcers] too.
func WithAnnouncers(announcement []byte, declared rtps.BuiltinEndpoints) []byte {
	list, err := rtps.ParseParameters(announcement)
	if err != nil || declared&Announcers == Announcers {
		return announcement
	}
	w := list.Edit(nil, rtps.PIDBuiltinEndpoints)
	w.Uint32(rtps.PIDBuiltinEndpoints, uint32(declared|Announcers))
	changed, _ := w.Finish() // a number always fits
	return changed
}

const (
	pidTypeInformation rtps.ParameterID = 0x0075
	vendorSpecific     rtps.ParameterID = 0x8000
)

// Neutral returns another vendor's record without the parameters that Fast DDS ignores from other
// vendors. It tells the vendor by the message's header, which is a server's when a server relays the record.
func Neutral(record []byte) []byte {
	list, err := rtps.ParseParameters(record)
	if err != nil {
		return record
	}
	var ignored []rtps.ParameterID
	for id := range list.All() {
		if (id&vendorSpecific != 0 || id == pidTypeInformation) && !slices.Contains(ignored, id) {
			ignored = append(ignored, id)
		}
	}
	if len(ignored) == 0 {
		return record
	}
	neutral, _ := list.Edit(nil, ignored...).Finish() // nothing was added
	return neutral
}
