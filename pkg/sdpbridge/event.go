package sdpbridge

import (
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// EventKind says what an [Event] reports.
type EventKind uint8

// The kinds of event.
const (
	// ParticipantAnnounced reports a new peer, or a change to its data.
	ParticipantAnnounced EventKind = iota + 1
	// EndpointAnnounced reports a peer's new or changed endpoint.
	EndpointAnnounced
	// Synced reports, once, that all the endpoints that a peer has now were
	// reported. For a peer on loopback that does not tell, it comes a few seconds later anyway.
	Synced
	// Alive answers [Engine.Probe].
	Alive
	// Withdrawn reports that an endpoint is gone, or a peer with all its endpoints.
	Withdrawn
	// Expired is Withdrawn for a peer that did not say goodbye.
	Expired
	// Refused reports a record that was malformed or over a limit.
	Refused
	// Answered reports, once, that a peer's writers have answered the Engine.
	Answered
	// DirectChanged reports that a peer was seen to have, or not to have, found
	// another by itself. See [Engine.Direct].
	DirectChanged
	// Sampled reports a sample of a peer's latched writer. See [Config.Latched].
	Sampled
)

// Event is something that an [Engine] learned. Its memory is the caller's to
// keep, but not to change.
type Event struct {
	Kind EventKind
	GUID rtps.GUID
	// Data is the payload that Participant or Endpoint was read from, or a sample's.
	Data        []byte
	Participant *rtps.ParticipantData
	Endpoint    *rtps.EndpointData
	// Latched says that the Engine stands in for the endpoint's counterparts. See [Config.Latched].
	Latched bool
	// Sequence is a sample's number.
	Sequence rtps.SequenceNumber
	// Other is the participant that a [DirectChanged] is about.
	Other rtps.GUIDPrefix
	// From is the address that a participant speaks from, with the port that it is answered at.
	From netip.AddrPort
	// AnnouncingPort, unless 0, is another port there that it may read announcements on.
	AnnouncingPort uint16
	// Written is when, by its own clock, the participant wrote the announcement, or zero if that is unknown.
	Written time.Time
	Err     error
}

// journal collects the events of an Engine's parts, in the order that they happened.
type journal struct{ events []Event }

func (j *journal) add(e Event) { j.events = append(j.events, e) }

// note adds an event that only names a participant.
func (j *journal) note(kind EventKind, of rtps.GUIDPrefix) { j.add(Event{Kind: kind, GUID: of.GUID()}) }

func (j *journal) refuse(guid rtps.GUID, err error) {
	j.add(Event{Kind: Refused, GUID: guid, Err: err})
}

// take returns the events since the last call.
func (j *journal) take() []Event {
	events := j.events
	j.events = nil
	return events
}
