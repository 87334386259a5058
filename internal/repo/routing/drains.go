package routing

import (
	"maps"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// A drain ends by the monotonic clock. A node that was there when it was written knows when
// that is. One that reads it later has only the wall clocks to go by, the writer's and its own,
// and either may be wrong. To that node the drain is undated, and others may know better.

type drainDocument struct {
	holdDocument
	// Asked has the applications as the request named them.
	Asked []string `json:"asked,omitempty"`
	// Found are those of the participants that the applications stood for.
	Found     []hexPrefix        `json:"found,omitempty"`
	Stages    []linklock.StageID `json:"stages,omitempty"`
	Enforcers []string           `json:"enforcers,omitempty"`
	Key       string             `json:"key,omitempty"`
	Reason    string             `json:"reason,omitempty"`
	Caller    string             `json:"caller,omitempty"`
	TTLMs     int64              `json:"ttl_ms"`
	Granted   time.Time          `json:"granted"`
	Expires   time.Time          `json:"expires"`
	Latest    time.Time          `json:"latest,omitzero"`
	// Written is the leader's time, against which the ends can be read whatever the reader's clock says.
	Written time.Time `json:"written"`
}

// wall returns what the wall clock will show at t, if it is not set meanwhile.
func wall(t, now time.Time) time.Time { return now.Add(t.Sub(now)).UTC() }

// EncodeDrain returns the document of a drain.
func EncodeDrain(d linklock.Drain, now time.Time) []byte {
	doc := drainDocument{
		holdDocument: documentOfHold(d.Hold), Stages: d.Stages, Enforcers: someAgents(d.Enforcers), Key: d.Key, Reason: d.Reason, Caller: d.Caller,
		Asked: d.Apps, Found: convert[hexPrefix](d.Found), TTLMs: d.TTL.Milliseconds(), Granted: d.Granted.UTC(), Expires: wall(d.Expires, now), Written: now.UTC(),
	}
	if d.Latest.After(d.Expires) {
		doc.Latest = wall(d.Latest, now)
	}
	return JSON(doc)
}

// DecodeDrain reads a drain as if it had just been written, and returns how long ago the wall clock says it was.
func DecodeDrain(id string, data []byte, now time.Time) (d linklock.Drain, age time.Duration, err error) {
	doc, err := fromJSON[drainDocument](data)
	d = linklock.Drain{Hold: doc.hold(), Stages: doc.Stages, Enforcers: doc.Enforcers, Granted: doc.Granted, Expires: now.Add(doc.Expires.Sub(doc.Written))}
	d.Latest = d.Expires
	if doc.Latest.After(doc.Expires) {
		d.Latest = now.Add(doc.Latest.Sub(doc.Written))
	}
	d.Request = linklock.Request{
		ID: id, Participants: d.Hold.Participants, Agents: doc.Agents,
		TTL: time.Duration(doc.TTLMs) * time.Millisecond, Key: doc.Key, Reason: doc.Reason, Caller: doc.Caller,
	}
	d.Apps, d.Found = doc.Asked, convert[rtps.GUIDPrefix](doc.Found)
	d.Participants = slices.DeleteFunc(slices.Clone(d.Participants), func(prefix rtps.GUIDPrefix) bool { return slices.Contains(d.Found, prefix) })
	for _, t := range doc.Topics {
		d.Topics = append(d.Topics, t.Name)
	}
	return d, max(0, now.Sub(doc.Written)), err
}

// Dates knows which drains are undated.
type Dates struct {
	locks *linklock.State
	// latest has each one's end if no time at all passed between its writing and its reading.
	latest map[string]time.Time
}

// Undated reports whether a drain's end rests on wall clocks.
func (t *Dates) Undated(id string) bool {
	_, undated := t.latest[id]
	return undated
}

// Ends lists the ends of all drains, as this node knows them.
func (t *Dates) Ends() dp.Ends {
	ends := dp.Ends{}
	for _, d := range t.locks.Drains() {
		ends[d.ID] = d.Expires
	}
	return ends
}

// Adopt takes the leader's word for the undated drains.
func (t *Dates) Adopt(ends dp.Ends) {
	for id, end := range ends {
		if d, ok := t.locks.Drain(id); ok && t.Undated(id) {
			d.Expires = end
			t.locks.PutDrain(d)
		}
	}
}

// dateTolerance is how much later a witness may put an end, only because messages take time.
const dateTolerance = 2 * time.Second

// Contradicted returns the undated drains that a witness knows to last longer. Some clock is
// wrong then, so each comes with the latest end that it can have.
func (t *Dates) Contradicted(witness dp.Ends) (drains []linklock.Drain) {
	for _, id := range slices.Sorted(maps.Keys(t.latest)) {
		d, _ := t.locks.Drain(id)
		if limit := d.Expires.Add(dateTolerance); witness[id].After(limit) && t.latest[id].After(limit) {
			d.Expires = t.latest[id]
			drains = append(drains, d)
		}
	}
	return drains
}
