// Package bridge is an agent's side on the network: SDP with stock applications, and the mesh toward other agents.
//
// Every agent runs SDP with the stock applications of its domains, and shows them
// its own applications. So matches never depend on the gateway, whose one job is
// to register stock participants with the repository.
package bridge

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/identity"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/repository"
	"github.com/ttir-dds/ttir/internal/agent/status"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/mesh"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Config is what a [Bridge] is handed.
type Config struct {
	Turn       *turn.Turn
	Sockets    *hostnet.Sockets
	Host       *hostnet.Host
	Ledger     *ledger.Ledger
	Apps       app.Table
	Repository *repository.Connection
	Identity   identity.Identity

	// Enabled is false for an agent that stays off the network. It then opens no domain.
	Enabled bool
	// Name is the agent's.
	Name string
	// Interface names the one that is used. Empty is all.
	Interface string
	// Domains stay open with no local application in them.
	Domains  []uint32
	Fallback mesh.Config
	Lease    time.Duration
	// Limits are those of managed applications, of which the bridge lowers some.
	Limits sdpbridge.Limits
	// Intercept is offered each datagram first, and reports whether it has taken it.
	Intercept func(domain uint32, data []byte) bool
}

// Bridge opens and closes domains, and judges the stock participants that are heard in them.
type Bridge struct {
	// Domains are those that are open. Only the bridge changes the map.
	Domains map[uint32]*Domain
	// Multicasting holds who was heard in a group. The loop clears it once their events are applied.
	Multicasting map[rtps.GUIDPrefix]bool

	turn   *turn.Turn
	config Config
	peers  []netip.AddrPort
	// closed has the counters of domains and meshes that were closed, so that totals only rise.
	closed status.Counters
}

// linger keeps a domain open after its last application, for the next one.
const linger = 30 * time.Second

// New opens the domains that are always bridged. Peers are the hosts that it reaches by unicast.
func New(c Config, peers []netip.AddrPort) *Bridge {
	b := &Bridge{Domains: make(map[uint32]*Domain), Multicasting: make(map[rtps.GUIDPrefix]bool), turn: c.Turn, config: c, peers: peers}
	for _, id := range c.Domains {
		b.need(id)
	}
	return b
}

// need returns the bridge in a domain, opening it if need be, or nil if there is none.
func (b *Bridge) need(id uint32) *Domain {
	if d := b.Domains[id]; d != nil || !b.config.Enabled {
		return d
	}
	d, err := openDomain(b.config, id, b.peers, b.Multicasting)
	if err != nil {
		b.turn.Noisy.Warn().Uint32("domain", id).Err(err).Msg("cannot bridge a domain; its applications are found only through the repository")
		return nil
	}
	b.Domains[id] = d
	return d
}

// Socket returns the one on a domain's well-known port, or nil if the domain is not open.
func (b *Bridge) Socket(id uint32) *hostnet.Socket {
	if d := b.Domains[id]; d != nil {
		return d.unicast
	}
	return nil
}

// CountManaged keeps a domain open for as long as it has managed applications or clients.
func (b *Bridge) CountManaged(id uint32, change int) {
	d := b.Domains[id]
	if change > 0 {
		d = b.need(id)
	}
	if d == nil {
		return
	}
	if change > 0 {
		d.scanned = time.Time{} // It may have started because the host's address has changed.
	}
	d.managed, d.closeAt = max(d.managed+change, 0), time.Time{}
	if d.managed == 0 && !slices.Contains(b.config.Domains, id) {
		d.closeAt = b.turn.Now.Add(linger)
	}
}

// Retire closes a domain that is no longer needed, and lets go of what its mesh learned.
// Its stock applications must have been removed.
func (b *Bridge) Retire(d *Domain) {
	b.config.Ledger.ReleaseMesh(d.ID, b.turn.Now)
	d.count(&b.closed)
	d.close()
	delete(b.Domains, d.ID)
	b.turn.Log.Info().Uint32("domain", d.ID).Msg("no longer bridging a domain with no local application")
}

// Close ends the bridge. Stock applications keep what they were shown until its
// lease ends, so that a restart goes unnoticed.
func (b *Bridge) Close() {
	for _, d := range b.Domains {
		d.close()
	}
	clear(b.Domains)
}

// AddPeers adds hosts to reach by unicast.
func (b *Bridge) AddPeers(peers []netip.AddrPort) {
	b.peers = append(b.peers, peers...)
	for _, d := range b.Domains {
		d.peers = b.peers
		d.restartMesh()
	}
}

// lists reports whether a host is among the peers that the operator named.
func (b *Bridge) lists(host netip.Addr) bool {
	return slices.ContainsFunc(b.peers, func(peer netip.AddrPort) bool { return peer.Addr() == host })
}

// Others returns the hosts that the operator named, and then those of the agents that are heard.
func (b *Bridge) Others() (others []netip.Addr) {
	for _, peer := range b.peers {
		others = append(others, peer.Addr())
	}
	for _, peer := range b.Agents() {
		others = append(others, peer.Address.Addr())
	}
	return others
}

// Acquaint takes the repository's participants. The agent of one that is not on the bridge's networks may speak
// from another address than that has. It is then believed in an outage only if it was heard before.
func (b *Bridge) Acquaint(participants []topictree.Participant) {
	for _, p := range participants {
		d := b.Domains[p.Domain]
		if d == nil || d.Mesh.Acquainted(b.turn.Now) || p.External || b.config.Apps[p.Prefix] != nil {
			continue
		}
		if !slices.ContainsFunc(hostnet.IPv4Addresses(app.Parsed(p).MetatrafficUnicast), d.faces) {
			d.Mesh.Acquaint()
		}
	}
}

func (d *Domain) faces(other netip.Addr) bool {
	_, shared := d.links.Outward().Facing(other)
	return shared
}

// Attends reports whether a participant's agent is heard in the fallback.
func (b *Bridge) Attends(p topictree.Participant) bool {
	d := b.Domains[p.Domain]
	return d != nil && d.Mesh.Attends(p.Agent)
}

// Attending names the agents that tell this one of their applications in the fallback.
func (b *Bridge) Attending() (names []string) {
	for _, d := range b.Domains {
		for _, p := range d.Mesh.Peers() {
			if d.Mesh.Attends(p.Name) {
				names = append(names, p.Name)
			}
		}
	}
	return names
}

// Agents returns the other agents that are heard, once for each domain.
func (b *Bridge) Agents() (agents []mesh.Peer) {
	for _, d := range b.Domains {
		for _, p := range d.Mesh.Peers() {
			agents = append(agents, mesh.Peer{Name: p.Name, Address: p.Address})
		}
	}
	return agents
}

// Imports reports whether this agent registers a stock participant with the repository.
func (b *Bridge) Imports(p *app.App) bool {
	d := b.Domains[p.Record.Domain]
	if r := p.Reach(); r.Has(reach.Confined) && r.Has(reach.Resident) {
		return true // No gateway on another host hears it.
	}
	if d == nil || !d.gateway {
		return false
	}
	// One on another segment is there by invitation, and has its own gateway.
	_, onSegment := d.links.Facing(p.Address)
	return onSegment || p.Address.IsLoopback() || b.lists(p.Address)
}

// Reach works out a stock participant's reach. One that does not multicast
// has asked only for the hosts that it calls, so it is confined to the agents that hear it.
func (b *Bridge) Reach(d *rtps.ParticipantData, from netip.Addr, old *app.App) (r reach.Reach) {
	if b.config.Host.Links(b.turn.Now).Owns(from) {
		r |= reach.Resident
	}
	// Fast DDS advertises no group even if it uses one.
	registered := b.config.Ledger.Participant(ledger.Repository, d.Prefix)
	open := len(d.MetatrafficMulticast) > 0 || b.Multicasting[d.Prefix] || b.lists(from) && !r.Has(reach.Resident) ||
		old != nil && !old.Reach().Has(reach.Confined) || registered != nil && !reach.Of(registered.Data).Has(reach.Confined)
	switch {
	case !open && r.Has(reach.Resident) && !mayOnlyAnswer(d, from, old):
		r |= reach.LocalhostRange // It would not have been heard otherwise.
	case !open || reach.LoopbackOnly(d):
		r |= reach.Confined
	}
	return r
}

// mayOnlyAnswer reports whether a participant may have been heard only because it answered the bridge's
// multicast, which names no loopback address. Fast DDS 2.14.6 does that with no multicast of its own.
func mayOnlyAnswer(d *rtps.ParticipantData, from netip.Addr, old *app.App) bool {
	return d.Vendor == rtps.VendorFastDDS && !from.IsLoopback() && (old == nil || !old.Reach().Has(reach.CallsOwnHost))
}

// Describe adds the domains, and what they have counted, to a status.
func (b *Bridge) Describe(s *status.Status) {
	s.Counters.Add(b.closed)
	for _, id := range slices.Sorted(maps.Keys(b.Domains)) {
		d := b.Domains[id]
		d.count(&s.Counters)
		s.Introductions += d.Engine.Stats().Introductions
		s.Domains = append(s.Domains, d.describe())
	}
}
