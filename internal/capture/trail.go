package capture

import (
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Lifetime is what a capture shows of the life of a participant or an endpoint.
type Lifetime struct {
	// Seen is when it was first heard of, and Left when it said goodbye itself, if it did.
	Seen, Left time.Time
	// Relayed means that all of its announcements came through an agent or a Discovery Server.
	Relayed bool
	// Withdrawn is when a relayed one was withdrawn from the last application that had been shown
	// it. It may have left, or merely be of no more concern to them.
	Withdrawn time.Time
}

func (l Lifetime) endedBefore(other Lifetime) bool {
	before := func(end time.Time) bool { return !end.IsZero() && end.Before(other.Seen) }
	return before(l.Left) || before(l.Withdrawn)
}

// word is a sample about an entity, without its content.
type word struct {
	time, written time.Time
	from          rtps.Header
	to            netip.AddrPort
	sequence      rtps.SequenceNumber
	relayed, gone bool
}

// trail orders the samples about one entity, so that a late repeat does not undo a change, and
// keeps the entity's own word apart from what others say of it.
type trail struct {
	own word
	// shown has the last relayed word to each receiver, since an agent numbers them apart.
	shown  map[netip.AddrPort]word
	showed int // how many of those are no withdrawal
	size   int // of its largest record
}

// follow takes a word into the lifetime, and reports whether its content is the entity's latest.
func (t *trail) follow(w word, life *Lifetime) bool {
	if life.Seen.IsZero() {
		life.Seen, life.Relayed = w.time, w.relayed
	}
	if w.relayed {
		return t.followRelayed(w, life)
	}
	// Fast DDS lets a new process take the same GUID, and that numbers its samples from 1 again.
	reborn := w.from.Vendor == rtps.VendorFastDDS && !t.own.written.IsZero() && w.written.After(t.own.written)
	if w.sequence <= t.own.sequence && !reborn {
		return false
	}
	t.own, t.shown = w, nil
	if !w.gone {
		*life = Lifetime{Seen: life.Seen}
	} else if life.Left.IsZero() {
		life.Left, life.Withdrawn = w.time, time.Time{}
	}
	return !w.gone
}

func (t *trail) followRelayed(w word, life *Lifetime) bool {
	last, known := t.shown[w.to]
	if t.own.sequence != 0 || known && last.from.Prefix == w.from.Prefix && w.sequence <= last.sequence {
		return false
	}
	if t.shown == nil {
		t.shown = map[netip.AddrPort]word{}
	}
	t.shown[w.to] = w
	if known && !last.gone {
		t.showed--
	}
	if !w.gone {
		t.showed++
		life.Withdrawn = time.Time{}
	} else if t.showed == 0 && life.Withdrawn.IsZero() {
		life.Withdrawn = w.time
	}
	return !w.gone
}
