package capture

import (
	"slices"
	"sort"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	// maxTracked bounds each table of senders, of their endpoints and of who spoke to whom.
	maxTracked = 1 << 18
	// maxSpans bounds the holes in one SEDP writer's numbers. Samples past it count as missed.
	maxSpans = 1024
)

// coverage gathers the evidence of what a capture lacks. SEDP numbers its records and its
// heartbeats say which exist, so a record that was missed leaves a hole.
type coverage struct {
	senders map[rtps.GUIDPrefix]*[2]sedpWriter
	// active has the applications' endpoints that sent something before their record was seen.
	active map[rtps.GUID]struct{}
	// addressed has the participants that were spoken to before their announcement was seen.
	addressed map[rtps.GUIDPrefix]struct{}
}

func newCoverage() coverage {
	return coverage{map[rtps.GUIDPrefix]*[2]sedpWriter{}, map[rtps.GUID]struct{}{}, map[rtps.GUIDPrefix]struct{}{}}
}

// track adds a key to a bounded set.
func track[K comparable](set map[K]struct{}, key K) {
	if len(set) < maxTracked {
		set[key] = struct{}{}
	}
}

// writerOf notes the sender, and returns the SEDP writer that a submessage is from, or nil.
func (c *coverage) writerOf(s *rtps.Submessage) *sedpWriter {
	writers := c.senders[s.Source.Prefix]
	if writers == nil && len(c.senders) < maxTracked {
		writers = new([2]sedpWriter)
		c.senders[s.Source.Prefix] = writers
	}
	if role := s.Writer.Announces(); writers != nil && role != 0 && !fromReader(s) {
		return &writers[role-rtps.RoleWriter]
	}
	return nil
}

func fromReader(s *rtps.Submessage) bool {
	return s.Kind == rtps.KindAckNack || s.Kind == rtps.KindNackFrag
}

// applicationEndpoint returns the sender of a submessage, if that is an application's own writer or reader.
func applicationEndpoint(s *rtps.Submessage) (rtps.GUID, bool) {
	const builtinOrVendor = 0xc0
	sender := rtps.GUID{Prefix: s.Source.Prefix, Entity: s.Writer}
	if fromReader(s) {
		sender.Entity = s.Reader
	}
	return sender, sender.Entity&builtinOrVendor == 0 && sender.Entity.Role() != 0
}

// lacksRecords reports whether a participant may have endpoints whose records were not captured.
func (c *coverage) lacksRecords(p *Participant) bool {
	writers := c.senders[p.Prefix]
	if writers == nil {
		writers = new([2]sedpWriter)
	}
	for i, announcer := range []rtps.BuiltinEndpoints{rtps.PublicationsAnnouncer, rtps.SubscriptionsAnnouncer} {
		if w := &writers[i]; w.hasHoles(!p.Left.IsZero()) || !w.heard && p.Builtin&announcer != 0 {
			return true
		}
	}
	return false
}

// sedpWriter is the numbers that one writer has used, and those of them that are accounted for.
type sedpWriter struct {
	heard bool
	last  rtps.SequenceNumber
	// closing is the first of the disposals that have followed the latest record, or zero.
	closing rtps.SequenceNumber
	spans   []span // in order, and apart
}

// span is the numbers from one to before another.
type span struct{ from, to rtps.SequenceNumber }

// note takes any submessage of the writer. A sample is accounted for only once it has been read.
func (w *sedpWriter) note(s *rtps.Submessage) {
	switch s.Kind {
	case rtps.KindData:
		w.last = max(w.last, s.Data.Sequence)
	case rtps.KindDataFrag:
		w.last = max(w.last, s.DataFrag.Sequence)
	case rtps.KindHeartbeat:
		w.last = max(w.last, s.Heartbeat.Last)
		w.account(1, s.Heartbeat.First)
	case rtps.KindGap:
		w.account(s.Gap.Start, s.Gap.List.Base)
		for n := range s.Gap.List.All() {
			w.account(n, n+1)
		}
	default:
		return
	}
	w.heard = true
}

func (w *sedpWriter) read(sample rtps.Data) {
	w.account(sample.Sequence, sample.Sequence+1)
	if !sample.Disposed() && sample.Sequence > w.closing {
		w.closing = 0
	} else if w.closing == 0 && sample.Sequence == w.last {
		w.closing = sample.Sequence
	}
}

func (w *sedpWriter) account(from, to rtps.SequenceNumber) {
	first := sort.Search(len(w.spans), func(i int) bool { return w.spans[i].to >= from })
	end := sort.Search(len(w.spans), func(i int) bool { return w.spans[i].from > to })
	if from >= to || first == end && len(w.spans) == maxSpans {
		return
	}
	if first < end {
		from, to = min(from, w.spans[first].from), max(to, w.spans[end-1].to)
	}
	w.spans = slices.Replace(w.spans, first, end, span{from, to})
}

// hasHoles overlooks the last disposals of a participant that left, since Fast DDS does not wait to send them all.
func (w *sedpWriter) hasHoles(left bool) bool {
	last := w.last
	if left && w.closing != 0 {
		last = w.closing
	}
	return last > 0 && (len(w.spans) == 0 || w.spans[0].from > 1 || w.spans[0].to <= last)
}
