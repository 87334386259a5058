// Package app describes the applications that an agent runs SDP with, and converts their records.
package app

import (
	"net/netip"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Side is an engine, and what its peers count as: managed, stock, or clients of a Discovery Server.
type Side struct {
	Engine *sdpbridge.Engine
	Source ledger.Source
	// Clients marks the side of a Discovery Server. Its Source is that of stock applications.
	Clients bool
}

// App is a participant that this agent runs SDP with.
type App struct {
	Side    *Side
	Record  topictree.Participant
	Address netip.Addr
	View    *topictree.View
	// Synced is set once its endpoints are known. Until then nobody else is told
	// of it, since a part of them would withdraw the rest after a restart.
	Synced bool
	// Starting marks a new managed one that the repository is yet to be told of. No other host can know it.
	Starting bool
	// Answered is set once it has answered the agent's greeting.
	Answered bool
	// Found is when it was first heard, and Latency how long it then took to answer.
	Found   time.Time
	Latency time.Duration
	// Direct has the participants that it exchanged endpoints with by itself before a restart.
	Direct []rtps.GUIDPrefix
	// Inherited marks one that may have started before the agent, and may hold what an earlier agent showed it.
	Inherited bool
	// Recalled marks one that is known from before a restart. Until it is synced, it may be long gone.
	Recalled bool
	// Sees has the participants in its view, each with whether it was shown it.
	Sees map[rtps.GUIDPrefix]bool
	// KnownTo has the orphans that have left its view, but have had no agent to tell them so.
	KnownTo map[rtps.GUIDPrefix]topictree.Participant
	// Former has past counterparts that still hold it if their agent had died unnoticed. They are told when it leaves.
	Former map[rtps.GUIDPrefix]topictree.Participant
}

// DiscoveryAddress returns where it reads discovery traffic. It is not valid if it advertises no UDP port.
func (p *App) DiscoveryAddress() netip.AddrPort {
	for _, l := range Parsed(p.Record).MetatrafficUnicast {
		if at, ok := l.UDP(); ok && at.Addr().Is4() {
			return netip.AddrPortFrom(p.Address, at.Port())
		}
	}
	return netip.AddrPort{}
}

// Reach returns how far its own settings let it reach.
func (p *App) Reach() reach.Reach { return reach.Of(p.Record.Data) }

// Resident reports whether it runs on this host.
func (p *App) Resident() bool { return p.Managed() || p.Reach().Has(reach.Resident) }

// Managed reports whether it has the agent's settings. Otherwise it is stock, or a client.
func (p *App) Managed() bool { return p.Side.Source == ledger.Local }

// Client reports whether it is a client of the agent's Discovery Server.
func (p *App) Client() bool { return p.Side.Clients }

// Stock reports whether it runs plain SDP.
func (p *App) Stock() bool { return !p.Managed() && !p.Client() }

// Table holds an agent's applications. The roster changes it, and the other parts read it.
type Table map[rtps.GUIDPrefix]*App

// Manages reports whether a participant is one of this agent's managed applications.
func (t Table) Manages(prefix rtps.GUIDPrefix) bool { return t[prefix] != nil && t[prefix].Managed() }

// EngineOf returns the engine that runs SDP with a participant, or nil. A client runs none, and meets nobody unaided.
func (t Table) EngineOf(prefix rtps.GUIDPrefix) *sdpbridge.Engine {
	if p := t[prefix]; p != nil && !p.Client() {
		return p.Side.Engine
	}
	return nil
}

// Delivered reports whether an application has acknowledged all that it is shown. So must the
// stock ones that it is shown to: only this agent speaks to them of it, whichever is their gateway.
func (t Table) Delivered(prefix rtps.GUIDPrefix) bool {
	p := t[prefix]
	if p == nil {
		return true
	}
	for other := range p.Sees {
		if q := t[other]; q != nil && q.Stock() && q.Sees[prefix] && !q.Side.Engine.Delivered(other) {
			return false
		}
	}
	return p.Side.Engine.Delivered(prefix)
}
