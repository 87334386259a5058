package rtps

import "fmt"

// The built-in endpoints (RTPS 9.3.1.3, and XTypes for the type lookup service).
const (
	EntityUnknown                  EntityID = 0
	EntitySPDPWriter               EntityID = 0x000100c2
	EntitySPDPReader               EntityID = 0x000100c7
	EntityPublicationsWriter       EntityID = 0x000003c2
	EntityPublicationsReader       EntityID = 0x000003c7
	EntitySubscriptionsWriter      EntityID = 0x000004c2
	EntitySubscriptionsReader      EntityID = 0x000004c7
	EntityParticipantMessageWriter EntityID = 0x000200c2
	EntityParticipantMessageReader EntityID = 0x000200c7
	EntityTypeLookupRequestWriter  EntityID = 0x000300c3
	EntityTypeLookupRequestReader  EntityID = 0x000300c4
	EntityTypeLookupReplyWriter    EntityID = 0x000301c3
	EntityTypeLookupReplyReader    EntityID = 0x000301c4
)

// IsBuiltin reports whether a specification, not an application or a vendor, defines e.
func (e EntityID) IsBuiltin() bool { return e&0xc0 == 0xc0 }

// Role returns the role that e's kind implies, or 0 if e is not an endpoint.
func (e EntityID) Role() Role {
	switch e & 0x3f {
	case 0x02, 0x03:
		return RoleWriter
	case 0x04, 0x07:
		return RoleReader
	}
	return 0
}

// SEDP returns the built-in writer and reader that carry records of r's endpoints.
func (r Role) SEDP() (writer, reader EntityID) {
	if r == RoleWriter {
		return EntityPublicationsWriter, EntityPublicationsReader
	}
	return EntitySubscriptionsWriter, EntitySubscriptionsReader
}

// Announces returns the role of the endpoints whose records the SEDP writer e
// carries, or 0 if e is any other entity.
func (e EntityID) Announces() Role {
	switch e {
	case EntityPublicationsWriter:
		return RoleWriter
	case EntitySubscriptionsWriter:
		return RoleReader
	}
	return 0
}

// BuiltinEndpoints is the set of built-in endpoints that a participant has (RTPS 9.3.2).
type BuiltinEndpoints uint32

// The members of [BuiltinEndpoints]. The last two are masks of several.
const (
	ParticipantAnnouncer     BuiltinEndpoints = 1 << 0
	ParticipantDetector      BuiltinEndpoints = 1 << 1
	PublicationsAnnouncer    BuiltinEndpoints = 1 << 2
	PublicationsDetector     BuiltinEndpoints = 1 << 3
	SubscriptionsAnnouncer   BuiltinEndpoints = 1 << 4
	SubscriptionsDetector    BuiltinEndpoints = 1 << 5
	ParticipantMessageWriter BuiltinEndpoints = 1 << 10
	ParticipantMessageReader BuiltinEndpoints = 1 << 11
	TypeLookupEndpoints      BuiltinEndpoints = 0x0000f000
	SecureEndpoints          BuiltinEndpoints = 0x0fff0000
)

// Vendors that callers may need to tell apart.
const (
	VendorUnknown VendorID = 0x0000
	VendorFastDDS VendorID = 0x010f
	VendorCyclone VendorID = 0x0110
)

var vendorNames = map[VendorID]string{
	VendorUnknown: "unknown",
	0x0101:        "RTI Connext",
	0x0102:        "OpenSplice",
	0x0103:        "OpenDDS",
	0x0106:        "CoreDX",
	0x010a:        "RTI Connext Micro",
	VendorFastDDS: "Fast DDS",
	VendorCyclone: "Cyclone DDS",
	0x0111:        "GurumDDS",
	0x0112:        "RustDDS",
	0x0114:        "Dust DDS",
}

// String returns the product's name, or the id in hexadecimal if it is not a known one.
func (v VendorID) String() string {
	if name, ok := vendorNames[v]; ok {
		return name
	}
	return fmt.Sprintf("vendor %04x", uint16(v))
}

// String returns the version as in "2.3".
func (v ProtocolVersion) String() string { return fmt.Sprintf("%d.%d", v.Major, v.Minor) }
