package loopback

import (
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
)

// doorstepWait covers the time in which the engine echoes its first greeting.
const doorstepWait = 4 * time.Millisecond

// Doorstep holds back the engine's events until a starting Fast DDS application has taken the agent's greeting.
// It has about a millisecond for that, and otherwise its first endpoints come 100 ms late. Looking up and
// registering it takes as long, and on a small host would use the processor that it needs. The zero value is ready.
type Doorstep struct {
	held    []sdpbridge.Event
	awaited rtps.GUIDPrefix
	until   time.Time
}

// Pass takes new events, and returns those that may be applied. If it holds any, it says when to call again.
func (d *Doorstep) Pass(now time.Time, events []sdpbridge.Event) ([]sdpbridge.Event, time.Time) {
	for _, e := range events {
		switch {
		case e.Kind == sdpbridge.ParticipantAnnounced && e.Participant.Vendor == rtps.VendorFastDDS && d.until.IsZero():
			d.awaited, d.until = e.GUID.Prefix, now.Add(doorstepWait)
		case e.Kind == sdpbridge.Synced && e.GUID.Prefix == d.awaited:
			d.until = now
		}
	}
	d.held = append(d.held, events...)
	if now.Before(d.until) {
		return nil, d.until
	}
	return d.Release(), time.Time{}
}

// Release ends the wait, and returns the events that were held.
func (d *Doorstep) Release() []sdpbridge.Event {
	events := d.held
	*d = Doorstep{}
	return events
}

// Holding reports whether any event waits.
func (d *Doorstep) Holding() bool { return len(d.held) > 0 }
