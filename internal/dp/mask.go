package dp

import (
	"crypto/subtle"
	"encoding/binary"
	"iter"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// An announcement repeats what its record says beside it: the GUID up to three times, the topic, the type
// and its participant's locators. DEFLATE pays for each repetition. Masking XORs those parameters with
// the values that they should have, which leaves zeros, and so most announcements of an application equal.
//
// It changes no length and nothing that it reads, so masking twice gives back any bytes at all.
// The rule is part of the protocol.

// The fields of Change, Participant and Endpoint in discovery.proto.
const (
	changePrefix, changeParticipant, changeEndpoints = 1, 2, 3
	participantData                                  = 9
	endpointEntity, endpointTopic, endpointType      = 1, 3, 4
	endpointData                                     = 6
)

const (
	pidTopicName       rtps.ParameterID = 0x0005
	pidTypeName        rtps.ParameterID = 0x0007
	pidParticipantGUID rtps.ParameterID = 0x0050
	pidEndpointGUID    rtps.ParameterID = 0x005a
	pidKeyHash         rtps.ParameterID = 0x0070
)

// mask masks or unmasks, in place, every Change in an encoded message. It reports whether there was one.
func mask(message []byte, of protoreflect.MessageDescriptor) (found bool) {
	if of == (*ttirv1.Change)(nil).ProtoReflect().Descriptor() {
		maskChange(message)
		return true
	}
	for number, value := range fields(message) {
		if f := of.Fields().ByNumber(number); f != nil && f.Message() != nil {
			found = mask(value, f.Message()) || found
		}
	}
	return found
}

func maskChange(change []byte) {
	var prefix rtps.GUIDPrefix
	copy(prefix[:], field(change, changePrefix))
	locators := make([][]byte, 0, 8)
	for id, value := range parameters(field(field(change, changeParticipant), participantData)).All() {
		switch id {
		case pidParticipantGUID:
			xor(value, prefix[:])
		case rtps.PIDDefaultUnicast:
			locators = append(locators, value)
		}
	}
	for number, endpoint := range fields(change) {
		if number == changeEndpoints {
			maskEndpoint(endpoint, prefix, locators)
		}
	}
}

func maskEndpoint(endpoint []byte, prefix rtps.GUIDPrefix, locators [][]byte) {
	entity, _ := protowire.ConsumeVarint(field(endpoint, endpointEntity))
	guid := binary.BigEndian.AppendUint32(append(make([]byte, 0, 16), prefix[:]...), uint32(entity))
	const lengthBytes = 4 // before a string
	for id, value := range parameters(field(endpoint, endpointData)).All() {
		switch id {
		case pidEndpointGUID, pidKeyHash:
			xor(value, guid)
		case pidParticipantGUID:
			xor(value, prefix[:])
		case pidTopicName:
			xor(value[min(lengthBytes, len(value)):], field(endpoint, endpointTopic))
		case pidTypeName:
			xor(value[min(lengthBytes, len(value)):], field(endpoint, endpointType))
		case rtps.PIDUnicastLocator:
			if len(locators) > 0 {
				xor(value, locators[0])
				locators = locators[1:]
			}
		}
	}
}

// xor changes as much of value as with covers.
func xor(value, with []byte) { subtle.XORBytes(value, value, with) }

// parameters returns none for an announcement that is missing or malformed.
func parameters(announcement []byte) (list rtps.ParameterList) {
	if len(announcement) > 0 {
		list, _ = rtps.ParseParameters(announcement)
	}
	return list
}

// fields yields those of an encoded message, as far as it is well formed. A value comes without its length.
func fields(message []byte) iter.Seq2[protowire.Number, []byte] {
	return func(yield func(protowire.Number, []byte) bool) {
		for rest := message; len(rest) > 0; {
			number, kind, size := protowire.ConsumeField(rest)
			if size < 0 {
				return
			}
			_, _, tag := protowire.ConsumeTag(rest)
			value := rest[tag:size]
			if kind == protowire.BytesType {
				value, _ = protowire.ConsumeBytes(value)
			} else if kind != protowire.VarintType {
				value = nil
			}
			if rest = rest[size:]; !yield(number, value) {
				return
			}
		}
	}
}

// field returns the first value of one, or nil.
func field(message []byte, number protowire.Number) []byte {
	for have, value := range fields(message) {
		if have == number {
			return value
		}
	}
	return nil
}
