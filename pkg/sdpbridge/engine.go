// Package sdpbridge speaks the Simple Discovery Protocol to unmodified DDS
// applications.
//
// An [Engine] is a real RTPS participant toward its peers, the applications that
// announce themselves to it, and learns their endpoints. The caller decides what
// each peer should see. The Engine then speaks as those other participants: it
// replays their announcements with discovery traffic redirected to itself, and
// sends only the chosen endpoint records. User data never passes through it.
//
// Nothing here opens a socket, reads a clock or is safe for concurrent use.
package sdpbridge

import (
	"errors"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// Transport sends datagrams. It may lose, repeat and reorder them. Send must not
// keep the datagram, block, or call the Engine.
type Transport interface {
	Send(to netip.AddrPort, datagram []byte)
}

// Config sets up an [Engine]. The flags, Predecessor, After, EngineOf, Audience, Server and Latched are optional.
type Config struct {
	// Prefix identifies the Engine's own participant. It must be new at each
	// start, so that applications send all their endpoints again.
	Prefix    rtps.GUIDPrefix
	Transport Transport
	// Locator returns the address at which a host can reach the Engine.
	Locator func(peer netip.Addr) netip.AddrPort
	// Admit decides whether a participant becomes a peer. It sets the domain of
	// one that announces none.
	Admit func(p *rtps.ParticipantData) bool
	// Loopback says that all peers are on this host. Otherwise a peer is answered
	// at the address that it spoke from, whatever it advertises.
	Loopback bool
	// Lease is how long a peer remembers what it was shown if the Engine falls
	// silent. A long one rides out restarts; a short one leaves no ghosts for long.
	Lease time.Duration
	// RealLeases shows each participant with its own lease instead, for peers
	// that nobody else would tell of its death.
	RealLeases bool
	// EndlessLeases shows each participant with a lease that never runs out instead, so
	// that matches outlive the Engine. A successor must then withdraw whatever has left.
	EndlessLeases bool
	// Predecessor is the Prefix before a restart, which recalled peers are told to forget.
	Predecessor rtps.GUIDPrefix
	// After is that predecessor's [Engine.Position]. Without it, numbering relies
	// on the wall clock and on what peers tell.
	After  rtps.Position
	Limits Limits
	// EngineOf returns the Engine that has a participant as its peer: this one, another
	// that runs on the same goroutine, or nil. With it, two peers that find each other
	// by themselves are not disturbed. A call to one Engine may then give another work.
	EngineOf func(rtps.GUIDPrefix) *Engine
	// Audience is for an Engine that watches participants whose own has stopped. It returns
	// the addresses of the applications that were shown a peer by other Engines. They are
	// passed its liveliness messages and its signs of life.
	Audience func(rtps.GUIDPrefix) []netip.AddrPort
	// Server is for an Engine whose peers are the clients of a Discovery Server. Its Prefix should stay the same at each start.
	Server *ServerConfig
	// Latched chooses among the peers' reliable, transient-local endpoints those of one keyless topic whose
	// latest sample is discovery data. The Engine reads such a writer, and reports [Sampled] events.
	// It gives such a reader the samples of [Record.Latched].
	Latched func(owner *rtps.ParticipantData, e *rtps.EndpointData) bool
}

// Limits bound what peers can make an [Engine] and its caller hold.
type Limits struct {
	Peers int
	// Endpoints is for each peer.
	Endpoints int
	// RecordBytes is for one record, and TotalBytes for those of all peers.
	RecordBytes, TotalBytes int
	ReassemblyBytes         int
	// Lease caps how long a peer may stay silent and ignore probes.
	Lease time.Duration
}

// ErrLimit is wrapped by the errors of records refused under [Limits].
var ErrLimit = errors.New("over a limit")

// Stats describe an [Engine]. The counts of events only rise.
type Stats struct {
	Peers, Introductions int
	// Malformed counts datagrams dropped whole or in part.
	Malformed uint64
	// Relayed counts liveliness and type lookup datagrams passed on.
	Relayed uint64
}

// Engine runs SDP with a set of peers. After any call that changes it, and at
// the deadline, call [Engine.Flush].
type Engine struct {
	config Config
	peers  map[rtps.GUIDPrefix]*peer

	// The Engine decides who is a peer, and passes each message to one of these parts.
	greeter   *greeter
	learner   *learner
	presenter *presenter
	relay     *relay
	server    *server // nil without a [ServerConfig]
	tapper    *tapper

	// The parts are handed these.
	agenda      agenda
	journal     journal
	numbers     numbering
	reassembler *rtps.Reassembler

	parser    rtps.Parser
	malformed uint64
}

// NewEngine returns an Engine with no peers.
func NewEngine(now time.Time, c Config) *Engine {
	e := &Engine{
		config:      c,
		peers:       make(map[rtps.GUIDPrefix]*peer),
		numbers:     newNumbering(now, c.After),
		reassembler: rtps.NewReassembler(c.Limits.RecordBytes, c.Limits.ReassemblyBytes),
	}
	out := newOutbox(c.Transport, c.Loopback)
	e.greeter = newGreeter(c, out, &e.numbers)
	e.learner = newLearner(c.Limits, e.reassembler, &e.journal)
	e.presenter = newPresenter(c, out, &e.numbers, &e.agenda, &e.journal)
	e.relay = newRelay(c, out, e.presenter.members)
	e.tapper = &tapper{latched: c.Latched, header: e.greeter.header, locator: c.Locator, learner: e.learner, out: out, journal: &e.journal}
	if c.Server != nil {
		e.server = newServer(now, c, out, &e.numbers, &e.agenda, e.learner)
	}
	if c.EngineOf != nil {
		e.presenter.presenterOf = func(prefix rtps.GUIDPrefix) *presenter {
			if other := c.EngineOf(prefix); other != nil {
				return other.presenter
			}
			return nil
		}
	}
	return e
}

// Receive takes a datagram, which it does not keep.
func (e *Engine) Receive(now time.Time, from netip.AddrPort, datagram []byte) {
	for e.parser.Reset(datagram); e.parser.Next(); {
		s := e.parser.Submessage()
		if s.Writer == rtps.EntitySPDPWriter {
			e.receiveAnnouncement(now, from, s)
		}
		// Only a server's SPDP is reliable, and has more to it than announcements.
		if p := e.peers[s.Source.Prefix]; p != nil && (s.Writer != rtps.EntitySPDPWriter || e.server != nil) {
			e.hear(now, p)
			e.dispatch(now, p, s)
		}
	}
	if e.parser.Err() != nil {
		e.malformed++
	}
}

func (e *Engine) dispatch(now time.Time, p *peer, s *rtps.Submessage) {
	toWriter := isAcknowledgement(s)
	switch {
	case e.server != nil:
		if e.server.receive(now, p, s) {
			e.learn(now, p, s)
		}
	case isTypeLookup(s.Writer):
		e.relay.answerVisitors(now, s)
		e.relay.passTypeLookup(now, &p.member, s)
	case toWriter && s.Destination == e.config.Prefix && s.Writer == rtps.EntitySubscriptionsWriter && e.config.Latched != nil:
		e.tapper.answer(&p.member, s)
	case toWriter && s.Destination == e.config.Prefix:
		// Fast DDS assumes that we have a liveliness writer, and asks after it until it hears one.
		if s.Writer == rtps.EntityParticipantMessageWriter && !s.AckNack.Final {
			p.livelinessDue = true
			e.agenda.wake(p)
		}
	case toWriter:
		e.presenter.receive(now, &p.member, s)
	case s.Destination == e.config.Prefix || s.Destination == rtps.GUIDPrefix{}:
		e.learn(now, p, s)
	}
}

// learn takes a submessage from one of a peer's built-in writers, or from its latched one.
func (e *Engine) learn(now time.Time, p *peer, s *rtps.Submessage) {
	if p.latch.tap != nil && s.Writer == p.latch.writer {
		e.tapper.receive(&p.member, s)
		e.agenda.wake(p)
	}
	if s.Writer.Announces() == 0 && s.Writer != rtps.EntityParticipantMessageWriter {
		return
	}
	earlier := len(e.journal.events)
	for _, sample := range e.learner.receive(&p.source, s) {
		e.relay.assert(now, &p.member, p.source.timedTopics, sample)
	}
	if !p.answered && p.source.heard() {
		p.answered = true
		e.journal.note(Answered, p.header.Prefix)
		e.displace(now, p)
		e.presenter.wake(p.station)
	}
	e.learner.sweep(&p.source)
	if e.tapper.track(p, e.journal.events[earlier:]) {
		e.presenter.wake(p.station)
	}
	e.agenda.wake(p)
}

// Observe lets a peer look up the types of participants that do not know it. Their
// answers go to [Config.Locator], and belong in [Engine.ReceiveAnswer].
func (e *Engine) Observe(prefix rtps.GUIDPrefix) {
	if p := e.peers[prefix]; p != nil {
		e.relay.observe(&p.member, p.greeting)
	}
}

// ReceiveAnswer takes a datagram from a participant that need not be a peer. It
// passes on what an observer or a client asked for, and ignores all else.
func (e *Engine) ReceiveAnswer(now time.Time, datagram []byte) {
	for e.parser.Reset(datagram); e.parser.Next(); {
		if e.server != nil {
			e.server.lookups.receiveReplies(now, e.parser.Submessage())
		} else {
			e.relay.answerVisitors(now, e.parser.Submessage())
		}
	}
}

// Close tells the peers that the Engine's own participant is leaving. What they
// were shown stays, for a successor to take over.
func (e *Engine) Close(now time.Time) {
	if e.server != nil {
		for _, p := range e.peers {
			e.server.sayGoodbye(p)
		}
		return
	}
	for _, stations := range e.presenter.stations {
		for _, s := range stations {
			e.greeter.sayGoodbye(now, s, e.config.Prefix)
		}
	}
}

// Flush sends what is due. It returns the events since the last call, and when
// to call again: zero if only another call can bring more work.
func (e *Engine) Flush(now time.Time) ([]Event, time.Time) {
	var lookups time.Time
	if e.server != nil {
		lookups = e.server.lookups.flush(now)
	}
	next := e.agenda.run(now, func(t task) time.Time {
		if p, ok := t.(*peer); ok {
			return e.tend(now, p)
		}
		next, probe := e.presenter.tend(now, t.(*proxy))
		if probe != nil {
			e.Probe(probe.header.Prefix)
		}
		return next
	})
	return e.journal.take(), deadline.Earliest(next, lookups)
}

// Position returns the highest numbers used, for a successor's [Config.After].
func (e *Engine) Position() rtps.Position { return e.numbers.highest }

// Stats returns the current figures.
func (e *Engine) Stats() Stats {
	return Stats{Peers: len(e.peers), Introductions: e.presenter.introductions, Malformed: e.malformed, Relayed: e.relay.relayed}
}
