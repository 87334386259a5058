package loopback

import (
	"testing"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
)

func TestEventsWaitOnlyForAStartingFastDDS(t *testing.T) {
	event := func(kind sdpbridge.EventKind, id byte, vendor rtps.VendorID) sdpbridge.Event {
		return sdpbridge.Event{Kind: kind, GUID: rtps.GUIDPrefix{id}.GUID(), Participant: &rtps.ParticipantData{Vendor: vendor}}
	}
	comes := func(id byte) sdpbridge.Event { return event(sdpbridge.ParticipantAnnounced, id, rtps.VendorFastDDS) }
	syncs := func(id byte) sdpbridge.Event { return event(sdpbridge.Synced, id, 0) }

	var d Doorstep
	var given, passed []sdpbridge.Event
	start := time.Unix(1e9, 0)
	for i, step := range []struct {
		at     time.Duration
		events []sdpbridge.Event
		until  time.Duration // zero if all pass
	}{
		{0, []sdpbridge.Event{event(sdpbridge.ParticipantAnnounced, 1, rtps.VendorCyclone)}, 0},
		{0, []sdpbridge.Event{comes(2)}, doorstepWait},
		{1, []sdpbridge.Event{syncs(1)}, doorstepWait},
		{2, []sdpbridge.Event{syncs(2)}, 0},
		// Further ones do not prolong the wait for one that stays silent.
		{3, []sdpbridge.Event{comes(3)}, 3 + doorstepWait},
		{4, []sdpbridge.Event{comes(4)}, 3 + doorstepWait},
		{3 + doorstepWait, nil, 0},
	} {
		events, until := d.Pass(start.Add(step.at), step.events)
		given, passed = append(given, step.events...), append(passed, events...)
		if holds := step.until != 0; d.Holding() != holds || holds != (len(passed) < len(given)) || holds && until != start.Add(step.until) {
			t.Fatalf("after step %d, %d of %d events have passed, and it holds until %v", i, len(passed), len(given), until)
		}
	}
	for i, e := range passed {
		if e.Kind != given[i].Kind || e.GUID != given[i].GUID {
			t.Errorf("event %d is out of order", i)
		}
	}
}
