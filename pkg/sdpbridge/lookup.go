package sdpbridge

import (
	"bytes"
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// lookups answers the clients' requests for types. Fast DDS 3 asks the server that showed it an endpoint, and holds
// the endpoint back until it has an answer. The server asks a participant that has the type, once for all clients.
type lookups struct {
	config      Config
	out         *outbox
	agenda      *agenda
	reassembler *rtps.Reassembler

	// questions are the calls that are under way or were answered lately, and bytes their size with their answers and errands.
	questions map[string]*question
	bytes     int
	// errands are by the participant that is asked.
	errands map[rtps.GUIDPrefix]*errand
	serial  uint32
	due     time.Time // no later than the end of any question
}

type question struct {
	request fastdds.Request // as it is passed on
	waiting []waiter
	answer  []byte // nil until there is one
	end     time.Time
}

// waiter is a client's request that awaits a question's answer.
type waiter struct {
	asker *asker
	id    fastdds.RequestID
}

// asker is a client as the lookups know it.
type asker struct {
	peer     *peer // nil once it has left
	requests *rtps.Reader
	// holder was asked last. A call for a long list of dependencies does not name the endpoint's own type.
	holder *exhibit
	// waiting counts its requests that have no answer, and unacknowledged the bytes of the replies that it may lack.
	waiting, unacknowledged int
	replies                 []fastdds.Reply // not yet written
}

const (
	// lookupWait is how long a client waits for a type, before it is told to match by name.
	lookupWait = 5 * time.Second
	// answerLife is how long an answer serves other clients.
	answerLife = time.Minute

	mostErrands                   = 256
	mostWaiting                   = 4096 // for each client
	mostLookupBytes               = 16 << 20
	mostUnacknowledged            = 4 << 20 // for each client
	questionOverhead, failureSize = 256, 64
)

func newLookups(now time.Time, c Config, out *outbox, a *agenda, r *rtps.Reassembler) *lookups {
	return &lookups{
		config: c, out: out, agenda: a, reassembler: r, questions: make(map[string]*question), errands: make(map[rtps.GUIDPrefix]*errand),
		serial: uint32(now.UnixMilli()), // A predecessor's aliases may still be known.
	}
}

func (l *lookups) newAsker(p *peer, count int32) *asker {
	return &asker{peer: p, requests: rtps.NewReader(rtps.ReaderConfig{
		Reader: rtps.EntityTypeLookupRequestReader, Writer: rtps.EntityTypeLookupRequestWriter,
		Reassembler: l.reassembler, WriterVendor: rtps.VendorFastDDS, AfterCount: count,
	})}
}

// forget takes a client that has left. It may be nil.
func (l *lookups) forget(a *asker) {
	if a != nil {
		a.requests.Close()
		a.peer, a.replies = nil, nil
	}
}

// receiveRequests takes a submessage from a client's request writer.
func (l *lookups) receiveRequests(now time.Time, a *asker, s *rtps.Submessage) {
	if a == nil || !a.peer.answered && s.Kind != rtps.KindHeartbeat {
		return
	}
	for _, sample := range receiveVolatile(a.requests, s) {
		if r, ok := fastdds.ParseRequest(sample.Payload); ok && a.waiting < mostWaiting {
			l.take(now, a, r)
		}
	}
}

// take answers a request, or passes it on. A client sends each to all its servers, and names one.
// The others answer too if they can, since nothing repeats a request when that one dies.
func (l *lookups) take(now time.Time, a *asker, r fastdds.Request) {
	s := a.peer.session
	named, holder := r.To == s.header.Prefix, s.showcase.holder(r.Subject())
	if holder != nil {
		a.holder = holder
	} else if !named {
		return
	}
	q := l.questions[string(r.Call)]
	if q == nil && a.holder != nil {
		q = l.ask(now, a.holder, r.Call)
	}
	switch {
	case q == nil && named:
		l.reply(a, r.Failure())
	case q == nil:
	case q.answer != nil:
		l.reply(a, fastdds.Reply{ID: r.ID, Return: q.answer})
	default:
		a.waiting++
		q.waiting = append(q.waiting, waiter{a, r.ID})
	}
}

// ask starts a question, and returns nil if there is no room for it.
func (l *lookups) ask(now time.Time, holder *exhibit, call []byte) *question {
	if l.errands[holder.header.Prefix] == nil && len(l.errands) == mostErrands || l.bytes+len(call) > mostLookupBytes {
		return nil
	}
	q := &question{request: fastdds.Request{To: holder.header.Prefix, Call: bytes.Clone(call)}, end: now.Add(lookupWait)}
	l.questions[string(call)], l.bytes, l.due = q, l.bytes+q.size(), deadline.Earliest(l.due, q.end)
	l.entrust(now, holder, q)
	return q
}

// entrust gives a question to the holder's errand, which starts if there is none. That ends before its alias's lease can.
func (l *lookups) entrust(now time.Time, holder *exhibit, q *question) {
	l.serial++
	e := l.errands[q.request.To]
	if e == nil {
		e = l.newErrand(now, holder)
		l.errands[q.request.To] = e
	}
	q.request.ID = fastdds.NewRequestID(e.header.Prefix, l.serial)
	e.questions[q.request.ID], e.unsent, e.end = q, append(e.unsent, q), now.Add(lookupWait)
	e.bytes, l.bytes = e.bytes+q.size(), l.bytes+q.size()
}

// retire ends an errand. A new one takes the questions that still have time.
func (l *lookups) retire(now time.Time, e *errand) {
	e.replies.Close()
	delete(l.errands, e.to)
	l.bytes -= e.bytes
	for _, q := range e.questions {
		if q.answer == nil && now.Before(q.end) {
			l.entrust(now, e.holder, q)
		}
	}
}

func (q *question) size() int { return questionOverhead + 2*len(q.request.Call) + len(q.answer) }

// receiveReplies takes a submessage that may answer an errand.
func (l *lookups) receiveReplies(now time.Time, s *rtps.Submessage) {
	e := l.errands[s.Source.Prefix]
	if e == nil || s.Destination != e.header.Prefix && s.Destination != (rtps.GUIDPrefix{}) {
		return
	}
	e.requests.Receive(s)
	for _, sample := range receiveVolatile(e.replies, s) {
		r, _ := fastdds.ParseReply(sample.Payload) // a malformed one answers nothing
		if q := e.questions[r.ID]; q != nil {
			delete(e.questions, r.ID)
			l.settle(now, q, r)
		}
	}
}

// settle passes a reply to all who wait for it, and keeps it if it is a result.
func (l *lookups) settle(now time.Time, q *question, r fastdds.Reply) {
	if l.questions[string(q.request.Call)] != q {
		return // It was given up.
	}
	l.bytes -= q.size()
	succeeded := r.Succeeded()
	if !succeeded {
		r = q.request.Failure()
	}
	q.answer, q.end = bytes.Clone(r.Return), now.Add(answerLife)
	for _, w := range q.waiting {
		w.asker.waiting--
		l.reply(w.asker, fastdds.Reply{ID: w.id, Return: q.answer})
	}
	q.waiting = nil
	if succeeded && l.bytes+q.size() <= mostLookupBytes/2 {
		l.bytes += q.size()
	} else {
		delete(l.questions, string(q.request.Call))
	}
}

func (l *lookups) reply(a *asker, r fastdds.Reply) {
	if a.peer != nil && a.unacknowledged < mostUnacknowledged {
		a.unacknowledged += failureSize + len(r.Return)
		a.replies = append(a.replies, r)
		l.agenda.wake(a.peer)
	}
}

// flushAsker writes a client's replies, and appends what its request reader has to say. It may be nil.
func (l *lookups) flushAsker(now time.Time, a *asker) time.Time {
	if a == nil {
		return time.Time{}
	}
	if c := &a.peer.session.replies; c.open() {
		if c.writer.Settled() && c.backlog() > 0 {
			c.empty()
			a.unacknowledged = 0
		}
		for _, r := range a.replies {
			writeUnkeyed(c.writer, r.Encode())
		}
		a.replies = nil
	}
	return a.requests.Flush(now, &l.out.Builder)
}

// writeUnkeyed adds a sample that replaces no other.
func writeUnkeyed(w *rtps.Writer, payload []byte) {
	w.Write(rtps.GUID{Entity: rtps.EntityID(w.Position().Sequence)}, payload)
}

// flush runs the errands and ends the questions whose time is up. It returns when to call again.
func (l *lookups) flush(now time.Time) time.Time {
	if !l.due.IsZero() && !now.Before(l.due) {
		l.due = time.Time{}
		for call, q := range l.questions {
			switch {
			case now.Before(q.end):
				l.due = deadline.Earliest(l.due, q.end)
			case q.answer == nil:
				l.settle(now, q, fastdds.Reply{})
				// The holder may have missed the greetings, or forgotten the alias. Further questions would keep that errand going for ever.
				if e := l.errands[q.request.To]; e != nil && now.Sub(e.start) >= lookupWait {
					e.end = now
				}
			default:
				l.bytes -= q.size()
				delete(l.questions, call)
			}
		}
	}
	for _, e := range l.errands {
		if !now.Before(e.end) {
			l.retire(now, e)
		}
	}
	next := l.due
	for _, e := range l.errands {
		next = deadline.Earliest(next, e.end, e.run(now, l.out))
	}
	return next
}

// errand asks one participant, which need not know the server. Like an observer's visit, it goes under an alias
// that has only a request writer and a reply reader. Each has a new one, so that its numbers can start at 1.
type errand struct {
	holder       *exhibit
	header       rtps.Header
	to           rtps.GUIDPrefix
	addresses    []netip.AddrPort
	announcement []byte
	repeat       repeater
	start, end   time.Time
	// bytes is the size of all the questions that it was given. It keeps their calls to its end.
	bytes int

	requests  *rtps.Writer
	replies   *rtps.Reader
	unsent    []*question
	questions map[fastdds.RequestID]*question
}

func (l *lookups) newErrand(now time.Time, holder *exhibit) *errand {
	e := &errand{
		holder: holder, start: now, header: holder.header, to: holder.header.Prefix, addresses: holder.addresses, questions: make(map[fastdds.RequestID]*question),
		requests: rtps.NewWriter(rtps.WriterConfig{Writer: rtps.EntityTypeLookupRequestWriter, Reader: rtps.EntityTypeLookupRequestReader, Timestamps: true}),
		replies: rtps.NewReader(rtps.ReaderConfig{
			Reader: rtps.EntityTypeLookupReplyReader, Writer: rtps.EntityTypeLookupReplyWriter, Reassembler: l.reassembler, WriterVendor: rtps.VendorFastDDS,
		}),
	}
	e.header.Prefix = l.config.Prefix
	binary.BigEndian.PutUint32(e.header.Prefix[8:], l.serial)
	alias := rtps.ParticipantData{
		Prefix: e.header.Prefix, Version: e.header.Version, Vendor: e.header.Vendor, Lease: visitLease,
		Builtin: rtps.ParticipantAnnouncer | requestWriter | replyReader,
	}
	if holder.client {
		fastdds.Visiting(&alias)
	}
	for _, to := range e.addresses {
		if here := rtps.UDPLocator(l.config.Server.Visitor(to.Addr())); !slices.Contains(alias.MetatrafficUnicast, here) {
			alias.MetatrafficUnicast = append(alias.MetatrafficUnicast, here)
		}
	}
	alias.DefaultUnicast = alias.MetatrafficUnicast
	e.announcement, _ = alias.AppendBinary(nil) // it has only a few locators
	return e
}

// run sends what is due, and returns when to call again.
func (e *errand) run(now time.Time, out *outbox) (next time.Time) {
	out.Reset(e.header, e.to)
	if e.requests.Answered() && e.replies.Heard() {
		for _, q := range e.unsent {
			writeUnkeyed(e.requests, q.request.Encode())
		}
		e.unsent = nil
		next = deadline.Earliest(e.requests.Flush(now, &out.Builder), e.replies.Flush(now, &out.Builder))
	} else if e.repeat.sent < greetingAttempts {
		// The addresses are only advertised, so they get no more than a greeting until they answer.
		if e.repeat.due(now, firstServerWait) {
			out.addAnnouncement(1, e.announcement)
			e.requests.Remind()
			e.replies.Probe()
			e.requests.Flush(now, &out.Builder)
			e.replies.Flush(now, &out.Builder)
		}
		next = e.repeat.at
	}
	for _, to := range e.addresses {
		out.send(to)
	}
	return next
}
