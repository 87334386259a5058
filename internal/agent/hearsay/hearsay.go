// Package hearsay weighs what the repository and other agents say of participants that this agent does not hear itself.
package hearsay

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/repository"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/mesh"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Stock is told what hearsay means for the stock participants that the agent hears itself.
type Stock interface {
	// Invite is given one that the repository knows.
	Invite(topictree.Participant)
	// Evict is given a participant that is some agent's own, and so cannot be a stock one.
	Evict(rtps.GUIDPrefix)
}

// Judge decides what is believed, and enters that in the ledger.
type Judge struct {
	turn       *turn.Turn
	ledger     *ledger.Ledger
	repository *repository.State
	stock      Stock
	bridged    bool
	// familiar are the agents that had been heard when the repository was lost.
	familiar map[familiarPeer]bool
	// orphaned has the participants whose agent the repository does not hear.
	orphaned map[rtps.GUIDPrefix]bool
}

type familiarPeer struct {
	name    string
	address netip.Addr
}

// New returns a judge. For an agent that is not bridged, it leaves stock participants out.
func New(t *turn.Turn, l *ledger.Ledger, r *repository.State, stock Stock, bridged bool) *Judge {
	return &Judge{turn: t, ledger: l, repository: r, stock: stock, bridged: bridged, orphaned: make(map[rtps.GUIDPrefix]bool)}
}

// SetFamiliar takes the agents that are heard at the moment when the repository is lost.
func (j *Judge) SetFamiliar(peers []mesh.Peer) {
	j.familiar = make(map[familiarPeer]bool)
	for _, p := range peers {
		j.familiar[familiarPeer{p.Name, p.Address.Addr()}] = true
	}
}

// SetOrphaned takes the repository's word on whose agent is silent. It goes before the same update's changes.
func (j *Judge) SetOrphaned(orphaned, attended []rtps.GUIDPrefix) {
	for _, prefix := range orphaned {
		j.orphaned[prefix] = true
	}
	for _, prefix := range attended {
		delete(j.orphaned, prefix)
	}
}

// Orphaned reports whether the repository last said that a participant's agent is silent.
func (j *Judge) Orphaned(prefix rtps.GUIDPrefix) bool { return j.orphaned[prefix] }

// adoptable reports whether a participant is kept when only the silence of its agent speaks against it.
func (j *Judge) adoptable(prefix rtps.GUIDPrefix) bool {
	record := j.ledger.StandingOf(prefix).Record
	return record != nil && app.Adoptable(*record)
}

// FromRepository takes in the changes of an update.
func (j *Judge) FromRepository(d topictree.Delta) {
	for _, p := range d.Participants {
		if p.External && !j.bridged && !app.IsClient(p) {
			continue // It could not be shown our applications, so the match would be one-sided.
		}
		if err := j.ledger.VouchParticipant(ledger.Repository, p); err != nil {
			j.turn.Refuse(p.Prefix.GUID(), err)
		} else if p.External {
			j.stock.Invite(p)
		} else {
			j.stock.Evict(p.Prefix)
		}
	}
	for _, e := range d.Endpoints {
		if j.ledger.Participant(ledger.Repository, e.GUID.Prefix) == nil {
			continue
		}
		if err := j.ledger.VouchEndpoint(ledger.Repository, e); err != nil {
			j.turn.Refuse(e.GUID, err)
		}
	}
	for _, guid := range d.Removed {
		if j.orphaned[guid.Prefix] && j.adoptable(guid.Prefix) {
			j.ledger.Release(ledger.Repository, guid, j.turn.Now.Add(ledger.Grace))
		} else {
			j.ledger.Retract(ledger.Repository, guid)
		}
	}
	for _, guid := range d.Removed {
		if guid.IsParticipant() {
			delete(j.orphaned, guid.Prefix)
		}
	}
}

// FromMesh takes in an event of one domain's mesh.
func (j *Judge) FromMesh(domain uint32, event mesh.Event) {
	guid := event.Record.GUID
	// The mesh is not authenticated, so it cannot speak for another agent's participants.
	if owner, known := j.ledger.AgentOf(guid.Prefix); known && owner != event.Peer.Name && event.Kind != mesh.Complete {
		return
	}
	overrules := func(prefix rtps.GUIDPrefix) bool { return !j.repository.Connected && j.speaksFor(event.Peer, prefix) }
	if event.Kind == mesh.Left && event.Lapsed && j.adoptable(guid.Prefix) {
		event.Kind = mesh.Released
	}
	if record := j.ledger.StandingOf(guid.Prefix).Record; event.Kind == mesh.Left && event.Lapsed && record != nil && app.IsClient(*record) {
		j.ledger.Release(ledger.Mesh, guid, j.turn.Now.Add(reach.ClientGrace))
		return
	}
	switch event.Kind {
	case mesh.Vouched:
		if !j.speaksFor(event.Peer, guid.Prefix) && j.ledger.Second(ledger.Mesh, guid) {
			return
		}
		if err := j.vouchFromMesh(domain, event); err != nil {
			j.turn.Refuse(guid, err)
		}
	case mesh.Left:
		j.ledger.Retract(ledger.Mesh, guid)
		if overrules(guid.Prefix) {
			j.ledger.Doubt(guid)
		}
	case mesh.Released:
		j.ledger.Release(ledger.Mesh, guid, j.turn.Now.Add(ledger.Grace))
	case mesh.Complete:
		for _, prefix := range j.ledger.ParticipantsOf(event.Peer.Name, domain) {
			if overrules(prefix) && (!event.Lapsed || !j.adoptable(prefix)) {
				j.ledger.Doubt(prefix.GUID())
			}
		}
	}
}

// speaksFor reports whether a peer may change or end what is known of a
// participant. Anyone can take an agent's name, so the peer must also be at one of
// the participant's addresses, or where it was before the repository was lost.
// Otherwise it can only add to it and keep it alive.
func (j *Judge) speaksFor(peer mesh.Peer, prefix rtps.GUIDPrefix) bool {
	known := cmp.Or(j.ledger.Participant(ledger.Repository, prefix), j.ledger.Participant(ledger.Memory, prefix))
	if known == nil || j.familiar[familiarPeer{peer.Name, peer.Address.Addr()}] {
		return true
	}
	d, _ := rtps.ParseParticipant(known.Data) // with no locators nobody speaks for it
	return slices.Contains(hostnet.IPv4Addresses(slices.Concat(d.MetatrafficUnicast, d.DefaultUnicast)), peer.Address.Addr())
}

func (j *Judge) vouchFromMesh(domain uint32, event mesh.Event) error {
	r := event.Record
	if r.Role != 0 {
		data, err := rtps.ParseEndpoint(r.Payload, r.Role)
		if err != nil {
			return err
		}
		return j.ledger.VouchEndpoint(ledger.Mesh, app.EndpointRecord(&data, r.Payload))
	}
	data, err := rtps.ParseParticipant(r.Payload)
	if err != nil {
		return err
	}
	data.Domain, data.Vendor, data.Version = domain, r.Vendor, r.Version
	record := app.ParticipantRecord(&data, r.Payload)
	record.Agent, record.Observer = event.Peer.Name, r.Observer
	record.External = reach.IsClient(record.Data)
	if !record.External {
		j.stock.Evict(record.Prefix)
	}
	return j.ledger.VouchParticipant(ledger.Mesh, record)
}
