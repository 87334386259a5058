package sdpbridge

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// learner reads the peers' built-in writers and reports their endpoints. It keeps
// the records of all peers within one budget.
type learner struct {
	limits      Limits
	reassembler *rtps.Reassembler
	journal     *journal

	bytes int // of all peers' records
	// ackCount is the highest that any former peer has seen from our readers.
	ackCount int32
	backoff  rtps.Backoff // of the readers
	samples  []rtps.Data  // scratch space
}

func newLearner(limits Limits, reassembler *rtps.Reassembler, j *journal) *learner {
	return &learner{limits: limits, reassembler: reassembler, journal: j}
}

// source is a peer as the learner knows it.
type source struct {
	prefix    rtps.GUIDPrefix
	size      int // of its announcement
	readers   []*rtps.Reader
	endpoints map[rtps.EntityID]endpoint
	// timedTopics counts the writers on each topic that need liveliness messages.
	timedTopics map[string]int
	// storing has the writers on each topic that keep samples for later readers.
	storing map[string][]rtps.EntityID
	// synced is set once that was reported, and swept once the readers really were.
	synced, swept bool
}

// heard reports whether any of its writers has answered.
func (src *source) heard() bool { return slices.ContainsFunc(src.readers, (*rtps.Reader).Heard) }

// hasMore reports whether one of its writers is known to have records that are yet to come.
func (src *source) hasMore() bool {
	return slices.ContainsFunc(src.readers, func(r *rtps.Reader) bool { return r.Heard() && !r.Synced() })
}

// recall adds the endpoints from before a restart, which a sweep withdraws unless they are announced again.
func (src *source) recall(endpoints []rtps.EntityID) {
	for _, id := range endpoints {
		src.endpoints[id] = endpoint{}
	}
}

// storesSamples reports whether an endpoint takes part in delivering samples from before a match.
func storesSamples(e *rtps.EndpointData) bool {
	return e.QoS.Reliability == rtps.Reliable && e.QoS.Durability >= rtps.TransientLocal
}

// storingFor returns the writers that may hold samples for an endpoint of another participant.
func (src *source) storingFor(r Record) []rtps.EntityID {
	writers := src.storing[r.Topic]
	if r.Role != rtps.RoleReader || len(writers) == 0 {
		return nil
	}
	if d, err := rtps.ParseEndpoint(r.Data, r.Role); err != nil || !storesSamples(&d) {
		return nil
	}
	return writers
}

// restock moves a writer between the topics of storing. An empty topic is none.
func (src *source) restock(id rtps.EntityID, from, to string) {
	if rest := slices.DeleteFunc(src.storing[from], func(other rtps.EntityID) bool { return other == id }); len(rest) > 0 {
		src.storing[from] = rest
	} else {
		delete(src.storing, from)
	}
	if to != "" {
		src.storing[to] = append(src.storing[to], id)
	}
}

// endpoint is what the learner keeps of a peer's endpoint. The zero value is one
// from before a restart that the peer has not announced again yet.
type endpoint struct {
	size int
	// timedTopic is the topic of a writer that needs liveliness messages.
	timedTopic string
	// storedTopic is the topic of a writer that keeps samples for later readers.
	storedTopic string
}

// open returns a source with a reader for each built-in writer of d's that the learner follows.
func (l *learner) open(d *rtps.ParticipantData) source {
	var readers []*rtps.Reader
	for _, b := range []struct {
		declared       rtps.BuiltinEndpoints
		writer, reader rtps.EntityID
	}{
		{rtps.PublicationsAnnouncer, rtps.EntityPublicationsWriter, rtps.EntityPublicationsReader},
		{rtps.SubscriptionsAnnouncer, rtps.EntitySubscriptionsWriter, rtps.EntitySubscriptionsReader},
		{rtps.ParticipantMessageWriter, rtps.EntityParticipantMessageWriter, rtps.EntityParticipantMessageReader},
	} {
		if d.Builtin&b.declared != 0 {
			readers = append(readers, rtps.NewReader(rtps.ReaderConfig{
				Reader: b.reader, Writer: b.writer, Reassembler: l.reassembler, WriterVendor: d.Vendor, AfterCount: l.ackCount, Backoff: l.backoff,
			}))
		}
	}
	return source{prefix: d.Prefix, readers: readers, endpoints: make(map[rtps.EntityID]endpoint), storing: make(map[string][]rtps.EntityID)}
}

// close gives back a source's share of the budget.
func (l *learner) close(src *source) {
	for _, r := range src.readers {
		l.ackCount = max(l.ackCount, r.Count())
		r.Close()
	}
	l.bytes -= src.size
	for _, ep := range src.endpoints {
		l.bytes -= ep.size
	}
}

// reopen reads a source's endpoints again from the start, and withdraws those that it no longer has.
func (l *learner) reopen(src *source, d *rtps.ParticipantData) {
	old := *src
	l.close(src)
	*src = l.open(d)
	src.synced = old.synced
	src.recall(slices.Collect(maps.Keys(old.endpoints)))
	l.countAnnouncement(src, old.size)
}

// checkRoom fails if the records cannot grow by that many bytes.
func (l *learner) checkRoom(growth int) error {
	if l.bytes+growth > l.limits.TotalBytes {
		return fmt.Errorf("%w: records already take %d bytes", ErrLimit, l.bytes)
	}
	return nil
}

// countAnnouncement counts a source's announcement in place of its last.
func (l *learner) countAnnouncement(src *source, size int) {
	l.bytes += size - src.size
	src.size = size
}

// receive takes a submessage from one of a source's built-in writers. It returns the
// liveliness messages that this completes, if a writer of the source needs them.
func (l *learner) receive(src *source, s *rtps.Submessage) (assertions []rtps.Data) {
	role := s.Writer.Announces()
	for _, r := range src.readers {
		samples, err := r.Receive(s, l.samples[:0])
		if err != nil {
			l.journal.refuse(src.prefix.GUID(), fmt.Errorf("one of its endpoints: %w", err))
		}
		for _, sample := range samples {
			if role != 0 {
				l.learnEndpoint(src, role, sample)
			} else if len(src.timedTopics) > 0 && !sample.Disposed() {
				assertions = append(assertions, sample.Clone())
			}
		}
		clear(samples)
		l.samples = samples
	}
	return assertions
}

// sweep withdraws the recalled endpoints that a source no longer has, once its readers have all that it does.
func (l *learner) sweep(src *source) {
	if src.swept || slices.ContainsFunc(src.readers, func(r *rtps.Reader) bool { return !r.Synced() }) {
		return
	}
	src.swept = true
	for id, ep := range src.endpoints {
		if ep.size == 0 {
			l.removeEndpoint(src, id)
		}
	}
	l.reportSynced(src)
}

func (l *learner) reportSynced(src *source) {
	if !src.synced {
		src.synced = true
		l.journal.note(Synced, src.prefix)
	}
}

func (l *learner) learnEndpoint(src *source, role rtps.Role, sample rtps.Data) {
	if sample.Disposed() {
		if key, ok := sample.Key(); ok && key.Prefix == src.prefix {
			l.removeEndpoint(src, key.Entity)
		}
		return
	}
	payload := bytes.Clone(sample.Payload)
	d, err := rtps.ParseEndpoint(payload, role)
	if err != nil {
		l.journal.refuse(src.prefix.GUID(), err)
		return
	}
	if err := l.checkEndpoint(src, &d, len(payload)); err != nil {
		l.journal.refuse(d.GUID, err)
		return
	}
	ep := endpoint{size: len(payload)}
	if role == rtps.RoleWriter && d.QoS.LivelinessLease != rtps.Infinite {
		ep.timedTopic = d.Topic
	}
	if role == rtps.RoleWriter && storesSamples(&d) {
		ep.storedTopic = d.Topic
	}
	old := src.endpoints[d.GUID.Entity]
	l.account(src, old, -1)
	l.account(src, ep, 1)
	src.restock(d.GUID.Entity, old.storedTopic, ep.storedTopic)
	src.endpoints[d.GUID.Entity] = ep
	l.journal.add(Event{Kind: EndpointAnnounced, GUID: d.GUID, Data: payload, Endpoint: &d})
}

func (l *learner) checkEndpoint(src *source, d *rtps.EndpointData, size int) error {
	old, known := src.endpoints[d.GUID.Entity]
	switch {
	case d.GUID.Prefix != src.prefix || d.GUID.IsParticipant():
		return fmt.Errorf("participant %v announced it, but does not own it", src.prefix)
	case !known && len(src.endpoints) >= l.limits.Endpoints:
		return fmt.Errorf("%w: its participant already has %d endpoints", ErrLimit, len(src.endpoints))
	}
	return l.checkRoom(size - old.size)
}

func (l *learner) removeEndpoint(src *source, id rtps.EntityID) {
	if ep, ok := src.endpoints[id]; ok {
		l.account(src, ep, -1)
		src.restock(id, ep.storedTopic, "")
		delete(src.endpoints, id)
		l.journal.add(Event{Kind: Withdrawn, GUID: rtps.GUID{Prefix: src.prefix, Entity: id}})
	}
}

// account adds an endpoint to the totals, or with a sign of -1 takes it out.
func (l *learner) account(src *source, ep endpoint, sign int) {
	l.bytes += sign * ep.size
	if ep.timedTopic == "" {
		return
	}
	if src.timedTopics == nil {
		src.timedTopics = make(map[string]int)
	}
	src.timedTopics[ep.timedTopic] += sign
	if src.timedTopics[ep.timedTopic] == 0 {
		delete(src.timedTopics, ep.timedTopic)
	}
}
