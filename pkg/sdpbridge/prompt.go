package sdpbridge

import (
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// prompts make a Cyclone DDS writer offer its stored samples to a reader that it was just shown.
//
// A reader greets a writer once, 10 ms after learning of it, which is too early if the reader's
// side was quicker. A writer that has just written then keeps its next heartbeat back for 100
// to 200 ms. So the proxy repeats that greeting in the reader's name, and the writer answers the reader.
type prompts struct {
	pairs []prompt
	// at is zero until the station has acknowledged the readers.
	at time.Time
}

type prompt struct {
	reader rtps.EntityID
	writer rtps.GUID
}

const (
	// promptWait lets the station match a reader, which it does on another thread.
	promptWait = 4 * time.Millisecond
	// mostPrompts is for each proxy. Further pairs wait for the heartbeat.
	mostPrompts = 256
)

// add notes a reader for some writers of one participant.
func (ps *prompts) add(reader rtps.EntityID, owner rtps.GUIDPrefix, writers []rtps.EntityID) {
	for _, writer := range writers[:min(len(writers), mostPrompts-len(ps.pairs))] {
		ps.pairs = append(ps.pairs, prompt{reader, rtps.GUID{Prefix: owner, Entity: writer}})
		ps.at = time.Time{}
	}
}

// deliver sends the prompts once they are due, and returns when to call again.
func (ps *prompts) deliver(out *outbox, now time.Time, x *proxy) time.Time {
	if len(ps.pairs) == 0 || !x.readers.settled() {
		return time.Time{}
	}
	if ps.at.IsZero() {
		ps.at = now.Add(promptWait)
	}
	if now.Before(ps.at) {
		return ps.at
	}
	for _, p := range ps.pairs {
		// With this base and count it acknowledges nothing, and uses up none of the reader's counts.
		out.Reset(x.header, p.writer.Prefix)
		out.AckNack(p.reader, p.writer.Entity, rtps.AckNack{Missing: rtps.Set[rtps.SequenceNumber]{Base: 1}})
		out.sendTo(x.station, false)
	}
	*ps = prompts{}
	return time.Time{}
}
