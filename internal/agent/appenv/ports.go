package appenv

import (
	"encoding/binary"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Fast DDS 2 announces no domain id, so the agent reads it from the discovery port:
//
//	7400 + 250·domain + offset + gain·(participant id + ports found taken)
//
// On a crowded host that runs into the next domain's range. The standard gain of 2
// then leaves no way to tell. A gain of 3 does not divide 250, so the remainder
// tells three neighbouring domains apart, and that makes room for 250 participants.
const (
	portBase, domainGain = 7400, 250
	// portOffset leaves a domain's first ten unicast ports, which peers scan, to
	// the agent and to stock applications.
	portOffset = 30
	portGain   = 3
	// portAttempts replaces Fast DDS's ceiling of 100 participants.
	portAttempts = 245

	// profileProperty marks a participant with the agent's profile. Its value is
	// spreadPorts, unless the user chose the ports.
	profileProperty       = "ttir.ports"
	spreadPorts, ownPorts = "spread", "own"
)

// HasProfile reports whether a participant runs with the agent's Fast DDS profile.
func HasProfile(d *rtps.ParticipantData) bool {
	return slices.ContainsFunc(d.Properties, func(p rtps.Property) bool { return p.Name == profileProperty })
}

// DomainOf returns a participant's domain, from its ports if it announces none.
func DomainOf(d *rtps.ParticipantData) (uint32, bool) {
	if d.HasDomain {
		return d.Domain, true
	}
	spread := slices.Contains(d.Properties, rtps.Property{Name: profileProperty, Value: spreadPorts})
	for _, l := range slices.Concat(d.MetatrafficMulticast, d.MetatrafficUnicast) {
		address, ok := l.UDP()
		if !ok {
			continue
		}
		id := int(binary.LittleEndian.Uint16(d.Prefix[8:]))
		if rest := int(address.Port()) - portBase - portOffset - portGain*id; spread && rest >= 0 {
			for domain := rest / domainGain; domain >= 0; domain-- {
				if (rest-domain*domainGain)%portGain == 0 {
					return uint32(domain), true
				}
			}
		}
		if domain, ok := rtps.DomainOfPort(address.Port()); ok {
			return domain, true
		}
	}
	return 0, false
}
