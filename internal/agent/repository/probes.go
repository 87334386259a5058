package repository

import (
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// deliveryWait bounds the wait for an application that is alive to acknowledge what it is
// shown. One introduction that it ignores must not keep link locks waiting for ever.
const deliveryWait = 3 * time.Second

// probes answers the repository's probes. An answer says that a participant is alive, and
// that it has the counterparts which the agent knew of when the probe came.
type probes struct {
	answer func(client.Probe)
	// asked wait for a sign of life, and alive then for the acknowledgements.
	asked map[rtps.GUIDPrefix]client.Probe
	alive map[rtps.GUIDPrefix]livingProbe
}

type livingProbe struct {
	client.Probe
	by time.Time
}

func newProbes() probes {
	return probes{asked: make(map[rtps.GUIDPrefix]client.Probe), alive: make(map[rtps.GUIDPrefix]livingProbe)}
}

func (t probes) forget(prefix rtps.GUIDPrefix) {
	delete(t.asked, prefix)
	delete(t.alive, prefix)
}

// Asked reports whether the repository waits for a participant's sign of life.
func (t probes) Asked(prefix rtps.GUIDPrefix) bool {
	_, asked := t.asked[prefix]
	return asked
}

// Alive takes a participant's sign of life.
func (t probes) Alive(now time.Time, prefix rtps.GUIDPrefix) {
	if probe, asked := t.asked[prefix]; asked {
		t.alive[prefix] = livingProbe{probe, deadline.Earliest(t.alive[prefix].by, now.Add(deliveryWait))}
		delete(t.asked, prefix)
	}
}

// Confirm answers the probes that can be, and returns when to call again if nothing else happens.
func (t probes) Confirm(now time.Time, delivered func(rtps.GUIDPrefix) bool) (next time.Time) {
	for prefix, probe := range t.alive {
		if now.Before(probe.by) && !delivered(prefix) {
			next = deadline.Earliest(next, probe.by)
			continue
		}
		t.answer(probe.Probe)
		delete(t.alive, prefix)
	}
	return next
}
