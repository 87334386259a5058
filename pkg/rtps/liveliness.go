package rtps

// ParticipantMessageKind says which of a participant's writers a message speaks for.
type ParticipantMessageKind uint32

// The kinds of RTPS 9.6.2.1. Those with the top bit set belong to vendors.
const (
	AutomaticLivelinessUpdate ParticipantMessageKind = 1
	ManualLivelinessUpdate    ParticipantMessageKind = 2
)

// ParticipantMessage asserts the liveliness of a participant's writers (RTPS 8.4.13).
//
//	| encapsulation | GUID prefix | kind, big-endian | length | data |
type ParticipantMessage struct {
	Prefix GUIDPrefix
	Kind   ParticipantMessageKind
	Data   []byte
}

// ParseParticipantMessage reads a payload from [EntityParticipantMessageWriter].
func ParseParticipantMessage(payload []byte) (ParticipantMessage, error) {
	if len(payload) < encapsulationSize || payload[0] != 0 || payload[1] > encapsulationCDRLE {
		return ParticipantMessage{}, malformed("a participant message must be plain CDR")
	}
	d := decoder{rest: payload[encapsulationSize:], bigEndian: payload[1] == encapsulationCDRBE}
	key := d.guid()
	m := ParticipantMessage{Prefix: key.Prefix, Kind: ParticipantMessageKind(key.Entity), Data: d.octets()}
	if d.bad {
		return ParticipantMessage{}, malformed("the participant message is cut short")
	}
	return m, nil
}

// Key returns m's instance, in the form that [Writer.Write] takes.
func (m ParticipantMessage) Key() GUID { return GUID{Prefix: m.Prefix, Entity: EntityID(m.Kind)} }

// Append appends m as the payload of a sample.
func (m ParticipantMessage) Append(dst []byte) []byte {
	e := encoder{buf: append(dst, 0, encapsulationCDRLE, 0, 0)}
	e.guid(m.Key())
	e.octets(m.Data)
	return e.buf
}
