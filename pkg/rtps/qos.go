package rtps

import (
	"fmt"
	"time"
)

// QoS holds the policies that decide whether a writer and a reader match, and
// the ownership strength. The kinds have their wire values, which rise with
// what a kind promises. Start from [DefaultQoS]: the zero value is not a default.
type QoS struct {
	Reliability       Reliability
	Durability        Durability
	Deadline          time.Duration
	LatencyBudget     time.Duration
	Liveliness        Liveliness
	LivelinessLease   time.Duration
	Ownership         Ownership
	OwnershipStrength int32
	DestinationOrder  DestinationOrder
	Presentation      Presentation
	// Representations is empty if none is announced, which means XCDR1. A
	// writer uses its first; a reader accepts any of its own.
	Representations []Representation
	// ExactType and ValidateType are a reader's TYPE_CONSISTENCY_ENFORCEMENT: it
	// disallows coercion, and it refuses a type that is not described.
	ExactType, ValidateType bool
	// NoPositiveAcks has a meaning only from Fast DDS and RTI Connext.
	NoPositiveAcks bool
}

// DefaultQoS returns what an endpoint has when it announces nothing. Writers
// are reliable by default and readers are not.
func DefaultQoS(role Role) QoS {
	q := QoS{Reliability: BestEffort, Deadline: Infinite, LivelinessLease: Infinite}
	if role == RoleWriter {
		q.Reliability = Reliable
	}
	return q
}

// Presentation is the PRESENTATION policy.
type Presentation struct {
	Scope             AccessScope
	Coherent, Ordered bool
}

type (
	// Reliability is the kind of the RELIABILITY policy.
	Reliability uint32
	// Durability is the kind of the DURABILITY policy.
	Durability uint32
	// Liveliness is the kind of the LIVELINESS policy.
	Liveliness uint32
	// Ownership is the kind of the OWNERSHIP policy.
	Ownership uint32
	// DestinationOrder is the kind of the DESTINATION_ORDER policy.
	DestinationOrder uint32
	// AccessScope is the scope of the PRESENTATION policy.
	AccessScope uint32
	// Representation is a member of the DATA_REPRESENTATION policy.
	Representation uint16
)

// The kinds of each policy.
const (
	BestEffort Reliability = 1
	Reliable   Reliability = 2

	Volatile       Durability = 0
	TransientLocal Durability = 1
	Transient      Durability = 2
	Persistent     Durability = 3

	Automatic           Liveliness = 0
	ManualByParticipant Liveliness = 1
	ManualByTopic       Liveliness = 2

	Shared    Ownership = 0
	Exclusive Ownership = 1

	ByReceptionTimestamp DestinationOrder = 0
	BySourceTimestamp    DestinationOrder = 1

	InstanceScope AccessScope = 0
	TopicScope    AccessScope = 1
	GroupScope    AccessScope = 2

	XCDR1 Representation = 0
	XML   Representation = 1
	XCDR2 Representation = 2
)

func (k Reliability) String() string { return kindName(uint32(k), "", "best-effort", "reliable") }
func (k Ownership) String() string   { return kindName(uint32(k), "shared", "exclusive") }
func (k AccessScope) String() string { return kindName(uint32(k), "instance", "topic", "group") }

func (k Representation) String() string { return kindName(uint32(k), "XCDR1", "XML", "XCDR2") }

func (k Durability) String() string {
	return kindName(uint32(k), "volatile", "transient-local", "transient", "persistent")
}

func (k Liveliness) String() string {
	return kindName(uint32(k), "automatic", "manual-by-participant", "manual-by-topic")
}

func (k DestinationOrder) String() string {
	return kindName(uint32(k), "by-reception-timestamp", "by-source-timestamp")
}

func kindName(kind uint32, names ...string) string {
	if kind < uint32(len(names)) && names[kind] != "" {
		return names[kind]
	}
	return fmt.Sprintf("kind %d", kind)
}

func (q *QoS) decode(id ParameterID, d *decoder) {
	switch id {
	case pidReliability:
		q.Reliability = Reliability(d.uint32())
	case pidDurability:
		q.Durability = Durability(d.uint32())
	case pidDeadline:
		q.Deadline = d.duration()
	case pidLatencyBudget:
		q.LatencyBudget = d.duration()
	case pidLiveliness:
		q.Liveliness, q.LivelinessLease = Liveliness(d.uint32()), d.duration()
	case pidOwnership:
		q.Ownership = Ownership(d.uint32())
	case pidOwnershipStrength:
		q.OwnershipStrength = d.int32()
	case pidDestinationOrder:
		q.DestinationOrder = DestinationOrder(d.uint32())
	case pidPresentation:
		q.Presentation = Presentation{Scope: AccessScope(d.uint32()), Coherent: d.bool(), Ordered: d.bool()}
	case pidDataRepresentation:
		q.Representations = nil
		for range d.count(2) {
			q.Representations = append(q.Representations, Representation(d.uint16()))
		}
	case pidTypeConsistency: // A kind of two bytes, then five flags that XTypes 1.1 lacks.
		q.ExactType = len(d.rest) >= 2 && d.rest[0]|d.rest[1] == 0
		q.ValidateType = len(d.rest) >= 7 && d.rest[6] != 0
	case pidNoPositiveAcks:
		q.NoPositiveAcks = len(d.rest) > 0 && d.rest[0] != 0
	}
}

// defaultMaxBlocking fills the second field of RELIABILITY, which no match depends on.
const defaultMaxBlocking = 100 * time.Millisecond

func (q *QoS) encode(w *ParameterWriter, defaults QoS) {
	number := func(id ParameterID, v uint32) {
		if v != 0 {
			w.Uint32(id, v)
		}
	}
	kindAndDuration := func(id ParameterID, kind uint32, d time.Duration) {
		w.add(id, func(e *encoder) {
			e.uint32(kind)
			e.duration(d)
		})
	}
	if q.Reliability != defaults.Reliability {
		kindAndDuration(pidReliability, uint32(q.Reliability), defaultMaxBlocking)
	}
	number(pidDurability, uint32(q.Durability))
	if q.Deadline != defaults.Deadline {
		w.Duration(pidDeadline, q.Deadline)
	}
	if q.LatencyBudget != defaults.LatencyBudget {
		w.Duration(pidLatencyBudget, q.LatencyBudget)
	}
	if q.Liveliness != defaults.Liveliness || q.LivelinessLease != defaults.LivelinessLease {
		kindAndDuration(pidLiveliness, uint32(q.Liveliness), q.LivelinessLease)
	}
	number(pidOwnership, uint32(q.Ownership))
	number(pidOwnershipStrength, uint32(q.OwnershipStrength))
	number(pidDestinationOrder, uint32(q.DestinationOrder))
	if p := q.Presentation; p != defaults.Presentation {
		w.add(pidPresentation, func(e *encoder) {
			e.uint32(uint32(p.Scope))
			e.bytes(flag(p.Coherent, 1), flag(p.Ordered, 1))
		})
	}
	if q.ExactType || q.ValidateType {
		w.add(pidTypeConsistency, func(e *encoder) {
			coerce := flag(!q.ExactType, 1)
			e.uint16(uint16(coerce))
			e.bytes(coerce, coerce, 0, 0, flag(q.ValidateType, 1))
		})
	}
	if q.NoPositiveAcks {
		w.Raw(pidNoPositiveAcks, []byte{1})
	}
	if len(q.Representations) > 0 {
		w.add(pidDataRepresentation, func(e *encoder) {
			e.uint32(uint32(len(q.Representations)))
			for _, r := range q.Representations {
				e.uint16(uint16(r))
			}
		})
	}
}
