// Package clients is the side of an agent that the clients of a Fast DDS Discovery Server talk to.
//
// Their records are external, like those of stock applications, and have the flag [reach.Client].
package clients

import (
	"cmp"
	"context"
	"net"
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/identity"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// lease is the server's, and that of the real one: Fast DDS may drop a participant whose lease shrinks.
const lease = 20 * time.Second

// Config is what a [Server] is handed.
type Config struct {
	Options
	Turn    *turn.Turn
	Sockets *hostnet.Sockets
	Host    *hostnet.Host
	Tree    *topictree.Tree
	Ledger  *ledger.Ledger
	Apps    app.Table
	// Name is the agent's.
	Name   string
	Limits sdpbridge.Limits
}

// Server has the sockets and the engine for clients.
type Server struct {
	app.Side

	turn    *turn.Turn
	config  Config
	address netip.AddrPort
	socket  *hostnet.Socket
	// outward is where types are looked up from. It also reaches other hosts for a server on loopback. It is opened when first needed.
	outward *hostnet.Socket
	gate    *gate
	domains domains
}

// Listen takes the server's port, and returns nil if no clients are served. Nothing is received before [Server.Start].
func Listen(c Config) (*Server, error) {
	address, err := c.Resolve()
	if err != nil || !c.Enabled() {
		return nil, err
	}
	s := &Server{Side: app.Side{Source: ledger.Stock, Clients: true}, turn: c.Turn, config: c, address: address}
	s.gate = newGate(c, &s.Side)
	s.socket, err = c.Sockets.Listen(address)
	if err != nil {
		return nil, cli.ListenError(addressFlag, c.Address, err)
	}
	return s, nil
}

// Port returns the one that clients call.
func (s *Server) Port() uint16 { return s.address.Port() }

// Start makes the engine, whose numbers go on from a predecessor's, and serves the socket.
func (s *Server) Start(after rtps.Position) {
	c := s.config
	s.Engine = sdpbridge.NewEngine(s.turn.Now, sdpbridge.Config{
		Prefix: identity.Server(c.Name, hostnet.ID(), s.address.Port()), After: after, Transport: s, Locator: s.locator, Admit: s.gate.admit,
		Lease: lease, Limits: c.Limits, Server: &sdpbridge.ServerConfig{Unconfirmed: s.unconfirmed, Visitor: s.visitor},
	})
	s.socket.Serve(c.Sockets.Network, func(from netip.AddrPort, data []byte) { s.Engine.Receive(s.turn.Now, from, data) })
	s.turn.Log.Info().Stringer("address", s.address).Msg("serving the clients of a Fast DDS Discovery Server, with no authentication")
}

// TurnAwayTCP logs the clients that call the port over TCP, until ctx ends. It may run on any goroutine.
func (s *Server) TurnAwayTCP(ctx context.Context) {
	listener, err := net.ListenTCP("tcp4", net.TCPAddrFromAddrPort(s.address))
	if err != nil {
		return // Another program serves them.
	}
	context.AfterFunc(ctx, func() { _ = listener.Close() })
	var logged time.Time
	for ctx.Err() == nil {
		conn, err := listener.Accept()
		if err != nil {
			time.Sleep(10 * time.Millisecond) // The process may be out of files.
			continue
		}
		if time.Since(logged) > time.Minute {
			logged = time.Now()
			s.turn.Log.Warn().Stringer("from", conn.RemoteAddr()).Msg("a client called over TCP, which is not served; give it the server's address without TCPv4:")
		}
		_ = conn.Close() // Nothing was sent.
	}
}

func (s *Server) links() hostnet.Links { return s.config.Host.Links(s.turn.Now) }

func (s *Server) locator(client netip.Addr) netip.AddrPort {
	if s.address.Addr().IsUnspecified() {
		return netip.AddrPortFrom(s.links().SourceFor(client), s.address.Port())
	}
	return s.address
}

func (s *Server) visitor(other netip.Addr) netip.AddrPort {
	if !s.openOutward() {
		return s.locator(other) // No answer is taken there, and the client matches by the type's name.
	}
	return netip.AddrPortFrom(s.links().SourceFor(other), s.outward.Port())
}

// Send implements [sdpbridge.Transport].
func (s *Server) Send(to netip.AddrPort, data []byte) {
	switch {
	case !s.address.Addr().IsLoopback() || to.Addr().IsLoopback() || s.links().Owns(to.Addr()):
		s.socket.Send(to, data)
	case s.openOutward():
		s.outward.Send(to, data)
	default:
		s.config.Sockets.CountUnsent()
	}
}

func (s *Server) openOutward() bool {
	if s.outward == nil {
		s.outward = s.config.Sockets.ListenAnywhere(func(data []byte) { s.Engine.ReceiveAnswer(s.turn.Now, data) })
	}
	return s.outward != nil
}

// unconfirmed holds for what is known only from before a restart or an outage.
func (s *Server) unconfirmed(guid rtps.GUID) bool {
	if p := s.config.Apps[guid.Prefix]; p != nil {
		return p.Recalled && !p.Synced
	}
	return s.config.Ledger.Remembered(guid)
}

// Describe completes the record of a client that has announced itself from an address.
func (s *Server) Describe(record topictree.Participant, d *rtps.ParticipantData, from netip.Addr) topictree.Participant {
	note := reach.Note{Reach: reach.Client}
	if from.IsLoopback() || s.links().Owns(from) {
		note.Reach |= reach.Resident
	}
	if reach.LoopbackOnly(d) {
		note.Reach |= reach.Confined
	}
	if s.config.Domain != nil && d.HasDomain {
		record.Data = inDomain(record.Data, d.Domain)
	}
	record.Agent, record.Observer, record.Data = s.config.Name, fastdds.RoleOf(d) == fastdds.SuperClient, note.In(record.Data)
	return record
}

// Redescribe is [Server.Describe] for a record from before a restart, which may be another agent's or have had other options.
func (s *Server) Redescribe(record topictree.Participant, at netip.Addr) topictree.Participant {
	d := app.Parsed(record)
	d.Domain, _ = s.gate.domainOf(&d)
	record.Domain, record.Tag = d.Domain, d.DomainTag
	return s.Describe(record, &d, at)
}

// inDomain changes the domain that an announcement names, since applications that are no clients would ignore another.
func inDomain(announcement []byte, domain uint32) []byte {
	list, _ := rtps.ParseParameters(announcement) // it was accepted
	w := list.Edit(nil, rtps.PIDDomainID)
	w.Uint32(rtps.PIDDomainID, domain)
	changed, _ := w.Finish() // a number always fits
	return changed
}

// AddressOf guesses where a client listens, from its record alone.
func (s *Server) AddressOf(record topictree.Participant) netip.Addr {
	var first netip.AddrPort
	if reachable := s.links().Reachable(app.Parsed(record).MetatrafficUnicast); len(reachable) > 0 && !reach.Of(record.Data).Has(reach.Resident) {
		first = reachable[0]
	}
	return cmp.Or(first.Addr(), netip.AddrFrom4([4]byte{127, 0, 0, 1}))
}

// NoteEndpoint takes a client's new endpoint, and logs it if only the domain parts it from another client's.
func (s *Server) NoteEndpoint(p *app.App, e topictree.Endpoint) {
	if other, parted := s.domains.parted(s.config.Tree, p.Record, e); parted {
		s.turn.Noisy.Warn().Str("topic", cli.Printable(e.Topic)).Uints32("domains", []uint32{p.Record.Domain, other}).
			Msgf("only their domains part two clients, which a Fast DDS Discovery Server would match; --%s puts all clients into one", DomainFlag)
	}
}
