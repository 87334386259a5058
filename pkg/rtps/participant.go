package rtps

import (
	"fmt"
	"time"
)

// DefaultLease is the lease of a participant that announces none (RTPS 9.6.2.2.2).
const DefaultLease = 100 * time.Second

// Property is one entry of a participant's property list.
type Property struct {
	Name, Value string
}

// ParticipantData is what SPDP announces (RTPS 8.5.3.2). It is a reading of the
// payload, not a substitute: to pass a record on, keep the payload, and change
// it with [ParameterList.Edit].
type ParticipantData struct {
	Prefix  GUIDPrefix
	Version ProtocolVersion
	Vendor  VendorID
	// Product is the library's version, major number first, or zero. It has a
	// meaning only from Fast DDS 3 and RTI Connext.
	Product [4]byte
	// Domain is valid if HasDomain. Fast DDS 2.9 announces none.
	Domain    uint32
	HasDomain bool
	DomainTag string
	Lease     time.Duration
	Builtin   BuiltinEndpoints

	MetatrafficUnicast, MetatrafficMulticast []Locator
	DefaultUnicast, DefaultMulticast         []Locator

	UserData   []byte
	Properties []Property
	Name       string
	// Secure reports a DDS Security identity or permissions token. It is only read.
	Secure bool
}

// ParseParticipant reads the payload of an SPDP sample. Only UserData aliases it.
func ParseParticipant(payload []byte) (ParticipantData, error) {
	p := ParticipantData{Lease: DefaultLease}
	l, err := ParseParameters(payload)
	if err == nil {
		err = l.decodeEach(p.decode)
	}
	if err == nil && p.Prefix == (GUIDPrefix{}) {
		err = malformed("no participant GUID")
	}
	if err != nil {
		return ParticipantData{}, fmt.Errorf("participant data: %w", err)
	}
	return p, nil
}

func (p *ParticipantData) decode(id ParameterID, d decoder) (bad bool) {
	switch id {
	case pidParticipantGUID:
		p.Prefix = d.guid().Prefix
	case pidProtocolVersion:
		p.Version = d.version()
	case pidVendorID:
		p.Vendor = d.vendor()
	case pidProductVersion:
		copy(p.Product[:], d.rest)
	case PIDDomainID:
		p.Domain, p.HasDomain = d.uint32(), true
	case pidDomainTag:
		p.DomainTag = d.string()
	case PIDLeaseDuration:
		p.Lease = d.duration()
		d.require(p.Lease >= 0)
	case PIDBuiltinEndpoints:
		p.Builtin = BuiltinEndpoints(d.uint32())
	case PIDMetatrafficUnicast:
		p.MetatrafficUnicast = append(p.MetatrafficUnicast, d.locator())
	case PIDMetatrafficMulticast:
		p.MetatrafficMulticast = append(p.MetatrafficMulticast, d.locator())
	case PIDDefaultUnicast:
		p.DefaultUnicast = append(p.DefaultUnicast, d.locator())
	case PIDDefaultMulticast:
		p.DefaultMulticast = append(p.DefaultMulticast, d.locator())
	case PIDUserData:
		p.UserData = d.octets()
	case pidPropertyList:
		for range d.count(8) {
			p.Properties = append(p.Properties, Property{Name: d.string(), Value: d.string()})
		}
	case pidEntityName:
		p.Name = d.string()
	case pidIdentityToken, pidPermissionsToken:
		p.Secure = true
	}
	return d.bad
}

// Encode adds p's parameters to w. The caller may add its own before Finish.
func (p *ParticipantData) Encode(w *ParameterWriter) {
	w.Raw(pidProtocolVersion, []byte{p.Version.Major, p.Version.Minor})
	w.Raw(pidVendorID, []byte{byte(p.Vendor >> 8), byte(p.Vendor)})
	w.guid(pidParticipantGUID, p.Prefix.GUID())
	if p.Product != [4]byte{} {
		w.Raw(pidProductVersion, p.Product[:])
	}
	if p.HasDomain {
		w.Uint32(PIDDomainID, p.Domain)
	}
	w.text(pidDomainTag, p.DomainTag)
	w.Duration(PIDLeaseDuration, p.Lease)
	w.Uint32(PIDBuiltinEndpoints, uint32(p.Builtin))
	w.Locators(PIDMetatrafficUnicast, p.MetatrafficUnicast...)
	w.Locators(PIDMetatrafficMulticast, p.MetatrafficMulticast...)
	w.Locators(PIDDefaultUnicast, p.DefaultUnicast...)
	w.Locators(PIDDefaultMulticast, p.DefaultMulticast...)
	w.octets(PIDUserData, p.UserData)
	if len(p.Properties) > 0 {
		w.add(pidPropertyList, func(e *encoder) {
			e.uint32(uint32(len(p.Properties)))
			for _, property := range p.Properties {
				e.string(property.Name)
				e.string(property.Value)
			}
		})
	}
	w.text(pidEntityName, p.Name)
}

// AppendBinary appends p as the payload of an SPDP sample.
func (p *ParticipantData) AppendBinary(dst []byte) ([]byte, error) {
	w := NewParameterWriter(dst)
	p.Encode(w)
	return w.Finish()
}
