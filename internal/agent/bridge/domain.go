package bridge

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/identity"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/status"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/internal/mesh"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
)

// Domain is the bridge in one DDS domain: its sockets on the well-known ports,
// the engine for stock applications, and the mesh toward other agents.
type Domain struct {
	app.Side
	ID   uint32
	Mesh *mesh.Mesh

	turn   *turn.Turn
	config Config
	peers  []netip.AddrPort

	unicast, multicast *hostnet.Socket // multicast is nil where the port cannot be shared
	group              netip.AddrPort
	links              hostnet.Links
	scanned            time.Time
	// multicastProblem is why multicast does not work, as last logged.
	multicastProblem string

	managed int       // applications in it
	closeAt time.Time // zero while it is needed
	closed  bool
	gateway bool
	// emptyMesh says that the mesh is new, and has not been given the managed applications.
	emptyMesh bool
	// earlier has the counters of the meshes before this one.
	earlier status.Counters

	admissions *rate.Limiter
	// invited are stock participants known from the repository that have not spoken to us.
	invited map[rtps.GUIDPrefix]*invitation
}

// NetworkLimits bound what the network can make the agent hold: in each domain, and at the port of a Discovery Server.
func NetworkLimits(l sdpbridge.Limits) sdpbridge.Limits {
	l.Peers, l.TotalBytes, l.ReassemblyBytes, l.Lease = 1024, 64<<20, 4<<20, 10*time.Minute
	return l
}

const (
	// admissionRate is how many new or changed stock participants are taken in each second, after a burst.
	admissionRate, admissionBurst = 100, 500
	// maxLocators keeps the announcement small on a host with many interfaces.
	maxLocators = 4
)

// NewAdmissions returns the limit on new or changed participants from the network.
func NewAdmissions() *rate.Limiter { return rate.NewLimiter(admissionRate, admissionBurst) }

// openDomain starts the bridge in a domain. Who is heard in its group is added to multicasting.
func openDomain(c Config, id uint32, peers []netip.AddrPort, multicasting map[rtps.GUIDPrefix]bool) (*Domain, error) {
	group, ok := rtps.SPDPMulticast(id)
	if !ok {
		return nil, fmt.Errorf("only domains up to %d have well-known ports", rtps.MaxDomain)
	}
	unicast, err := c.Sockets.ListenInDomain(id)
	if err != nil {
		return nil, err
	}
	d := &Domain{
		Side: app.Side{Source: ledger.Stock}, ID: id, turn: c.Turn, config: c, peers: peers,
		unicast: unicast, group: group, links: hostnet.FindLinks(c.Interface), scanned: c.Turn.Now,
		admissions: NewAdmissions(), invited: make(map[rtps.GUIDPrefix]*invitation),
	}
	if err := d.startMesh(); err != nil {
		unicast.Close()
		return nil, err
	}
	self := c.Identity.Stock()
	d.Engine = sdpbridge.NewEngine(d.turn.Now, sdpbridge.Config{
		Prefix: self.Prefix, Predecessor: self.Predecessor, After: self.After, Transport: unicast, EngineOf: c.Apps.EngineOf,
		Locator: func(peer netip.Addr) netip.AddrPort {
			return netip.AddrPortFrom(d.links.SourceFor(peer), unicast.Port())
		},
		Admit: d.admit, Lease: c.Lease, RealLeases: true, Limits: NetworkLimits(c.Limits),
	})
	unicast.Serve(c.Sockets.Network, d.receive)
	// Listening on a group's address makes the port shareable with stock applications.
	d.multicast, err = c.Sockets.Listen(group)
	if err == nil {
		d.multicast.Serve(c.Sockets.Network, func(from netip.AddrPort, data []byte) {
			if h, err := rtps.ParseHeader(data); err == nil {
				multicasting[h.Prefix] = true
			}
			d.receive(from, data)
		})
		err = d.multicast.Join(d.links, group.Addr())
	}
	d.noteMulticast(err)
	d.turn.Log.Info().Uint32("domain", id).Uint16("port", unicast.Port()).Msg("bridging a domain")
	return d, nil
}

func (d *Domain) receive(from netip.AddrPort, data []byte) {
	if !d.closed && !d.config.Intercept(d.ID, data) && !d.Mesh.Receive(d.turn.Now, from, data) {
		d.Engine.Receive(d.turn.Now, from, data)
	}
}

// admit keeps out whatever claims to be a managed participant, a client or an agent.
func (d *Domain) admit(p *rtps.ParticipantData) bool {
	if p.HasDomain && p.Domain != d.ID || identity.IsAgent(p.Prefix) || appenv.HasProfile(p) || appenv.MarksOf(p).Present || d.config.Ledger.IsManaged(p.Prefix) {
		return false
	}
	if known := d.config.Apps[p.Prefix]; known != nil && known.Side != &d.Side || fastdds.RoleOf(p).IsClient() {
		return false
	}
	if !d.admissions.AllowN(d.turn.Now, 1) {
		d.turn.Refused++
		return false
	}
	p.Domain = d.ID
	return true
}

// noteMulticast warns once when multicast stops working.
func (d *Domain) noteMulticast(err error) {
	if err == nil || d.multicastProblem != "" {
		return
	}
	d.multicastProblem = err.Error()
	d.turn.Log.Warn().Uint32("domain", d.ID).Err(err).
		Msg("no multicast; stock applications and other agents are found only through the repository and --peer")
}

// sendMesh transmits for the mesh.
func (d *Domain) sendMesh(to netip.AddrPort, data []byte) {
	if to.Addr().IsMulticast() {
		d.noteMulticast(d.unicast.Multicast(d.links, to, data))
	} else {
		d.unicast.Send(to, data)
	}
}

// Rescan follows interfaces that come and go. It rides on other work, and wakes nothing.
func (d *Domain) Rescan() {
	if d.turn.Now.Sub(d.scanned) < hostnet.RescanPeriod {
		return
	}
	before := d.links.Addresses()
	d.links, d.scanned = hostnet.FindLinks(d.config.Interface), d.turn.Now
	if slices.Equal(before, d.links.Addresses()) {
		return
	}
	d.multicastProblem = ""
	if d.multicast != nil {
		d.noteMulticast(d.multicast.Join(d.links, d.group.Addr()))
	}
	// Containers add and remove bridges all day; that must not disturb the mesh.
	if !slices.ContainsFunc(d.links.Addresses(), func(ip netip.Addr) bool { return slices.Contains(before, ip) }) {
		d.turn.Log.Info().Uint32("domain", d.ID).Msg("this host's addresses have changed")
		d.restartMesh()
	}
}

// startMesh gives the domain a new mesh.
func (d *Domain) startMesh() error {
	var here []rtps.Locator
	for _, ip := range d.links.Addresses() {
		if len(here) < maxLocators {
			here = append(here, rtps.UDPLocator(netip.AddrPortFrom(ip, d.unicast.Port())))
		}
	}
	c := d.config.Fallback
	c.Participant = rtps.ParticipantData{
		Prefix: d.config.Identity.Mesh().Prefix, Name: d.config.Name, Version: rtps.ProtocolVersion{Major: 2, Minor: 3}, Domain: d.ID, HasDomain: true,
		// It only draws announcements. A stock application sends its endpoints to the engine that then greets it.
		Builtin:            rtps.ParticipantAnnouncer | rtps.ParticipantDetector,
		MetatrafficUnicast: here, DefaultUnicast: here,
	}
	c.Multicast, c.Seeds, c.Repository = d.group, hostnet.Seeds(d.peers, d.ID), d.config.Repository.InUse()
	m, err := mesh.New(d.turn.Now, c)
	if err != nil {
		return err
	}
	d.Mesh, d.emptyMesh = m, true
	m.SetRepository(d.turn.Now, !d.config.Repository.Lost)
	return nil
}

// restartMesh takes in new addresses. To other agents it looks like a restart of this one.
func (d *Domain) restartMesh() {
	counted := d.Mesh.Stats()
	if err := d.startMesh(); err != nil {
		d.turn.Log.Warn().Uint32("domain", d.ID).Err(err).Msg("the bridge keeps its earlier addresses")
		return
	}
	d.earlier.AddMesh(counted)
	d.config.Ledger.ReleaseMesh(d.ID, d.turn.Now.Add(ledger.Grace))
}

// TakeEmptyMesh reports, once, that the mesh is new and must be given the managed applications before it is flushed.
func (d *Domain) TakeEmptyMesh() bool {
	empty := d.emptyMesh
	d.emptyMesh = false
	return empty
}

// Flush lets the mesh and the invitations send. It returns the mesh's events,
// whether this agent has become the gateway or ceased to be, and the next deadline.
func (d *Domain) Flush() (events []mesh.Event, roleChanged bool, next time.Time) {
	d.Mesh.SetImports(d.turn.Now, d.Engine.Stats().Peers > 0 || slices.Contains(d.config.Domains, d.ID))
	events, next = d.Mesh.Flush(d.turn.Now, d.sendMesh)
	if gateway := d.Mesh.Gateway(); gateway != d.gateway {
		d.gateway, roleChanged = gateway, true
		d.turn.Log.Info().Uint32("domain", d.ID).Bool("gateway", gateway).Msg("the gateway role has changed")
	}
	return events, roleChanged, deadline.Earliest(next, d.closeAt, d.sendInvitations())
}

// Needless reports whether the domain has been without applications for long enough to be retired.
func (d *Domain) Needless() bool { return !d.closeAt.IsZero() && !d.turn.Now.Before(d.closeAt) }

func (d *Domain) close() {
	d.Mesh.Close(d.sendMesh)
	d.Engine.Close(d.turn.Now)
	d.unicast.Close()
	d.multicast.Close()
	d.closed = true
}

func (d *Domain) count(n *status.Counters) {
	n.Add(d.earlier)
	n.AddEngine(d.Engine.Stats())
	n.AddMesh(d.Mesh.Stats())
}

func (d *Domain) describe() status.Domain {
	described := status.Domain{
		Domain: d.ID, Port: d.unicast.Port(), Gateway: d.gateway, MulticastProblem: d.multicastProblem, Peers: []status.Peer{}, Mesh: d.Mesh.Stats(),
	}
	for _, p := range d.Mesh.Peers() {
		p.Name, p.Reason = cli.Printable(p.Name), cli.Printable(p.Reason)
		described.Peers = append(described.Peers, status.Peer{PeerStatus: p, Protocol: p.Protocol.String()})
	}
	return described
}
