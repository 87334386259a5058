package rtps

import "fmt"

// EndpointData is what SEDP announces of a writer or a reader (RTPS 8.5.4.4).
// Like [ParticipantData], it is a reading of the payload and not a substitute.
type EndpointData struct {
	GUID        GUID
	Role        Role
	Topic, Type string
	// Partitions is nil if none is announced, which means the default partition.
	Partitions []string
	// Unicast and Multicast are empty if the participant's default locators apply.
	Unicast, Multicast []Locator
	QoS                QoS
	UserData           []byte
	// TypeInformation and TypeObject are the two XTypes descriptions of the
	// type, undecoded and in the payload's byte order. Either may be nil.
	TypeInformation, TypeObject []byte
}

// ParseEndpoint reads the payload of an SEDP sample about an endpoint of the
// role. Only the byte slices in the result alias it.
func ParseEndpoint(payload []byte, role Role) (EndpointData, error) {
	e := EndpointData{Role: role, QoS: DefaultQoS(role)}
	l, err := ParseParameters(payload)
	if err == nil {
		err = l.decodeEach(e.decode)
	}
	switch {
	case err != nil:
	case e.GUID.Prefix == GUIDPrefix{}:
		err = malformed("no endpoint GUID")
	case e.Topic == "":
		err = malformed("no topic name")
	default:
		return e, nil
	}
	return EndpointData{}, fmt.Errorf("%v data: %w", role, err)
}

func (e *EndpointData) decode(id ParameterID, d decoder) (bad bool) {
	switch id {
	case pidEndpointGUID:
		e.GUID = d.guid()
	case pidKeyHash:
		if e.GUID == (GUID{}) {
			e.GUID = d.guid()
		}
	case pidTopicName:
		e.Topic = d.string()
	case pidTypeName:
		e.Type = d.string()
	case pidPartition:
		e.Partitions = nil
		for range d.count(4) {
			e.Partitions = append(e.Partitions, d.string())
		}
	case PIDUnicastLocator:
		e.Unicast = append(e.Unicast, d.locator())
	case PIDMulticastLocator:
		e.Multicast = append(e.Multicast, d.locator())
	case PIDUserData:
		e.UserData = d.octets()
	case pidTypeInformation:
		e.TypeInformation = d.rest
	case pidTypeObject:
		e.TypeObject = d.rest
	default:
		e.QoS.decode(id, &d)
	}
	return d.bad
}

// Encode adds e's parameters to w, leaving out each QoS that has its default.
func (e *EndpointData) Encode(w *ParameterWriter) {
	w.guid(pidEndpointGUID, e.GUID)
	w.guid(pidParticipantGUID, e.GUID.Prefix.GUID())
	w.text(pidTopicName, e.Topic)
	w.text(pidTypeName, e.Type)
	if len(e.Partitions) > 0 {
		w.add(pidPartition, func(enc *encoder) {
			enc.uint32(uint32(len(e.Partitions)))
			for _, name := range e.Partitions {
				enc.string(name)
			}
		})
	}
	w.Locators(PIDUnicastLocator, e.Unicast...)
	w.Locators(PIDMulticastLocator, e.Multicast...)
	e.QoS.encode(w, DefaultQoS(e.Role))
	w.octets(PIDUserData, e.UserData)
	if len(e.TypeInformation) > 0 {
		w.Raw(pidTypeInformation, e.TypeInformation)
	}
	if len(e.TypeObject) > 0 {
		w.Raw(pidTypeObject, e.TypeObject)
	}
}

// AppendBinary appends e as the payload of an SEDP sample.
func (e *EndpointData) AppendBinary(dst []byte) ([]byte, error) {
	w := NewParameterWriter(dst)
	e.Encode(w)
	return w.Finish()
}
