package loopback

import (
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/doorbell"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Reach works out a managed participant's reach. Old is what was known of it, or nil.
func (l *Loopback) Reach(d *rtps.ParticipantData, written time.Time, old *app.App) reach.Reach {
	marks := appenv.MarksOf(d)
	switch {
	case reach.LoopbackOnly(d):
		return marks.Reach | reach.Confined
	case !marks.Unsettled:
		return marks.Reach
	case old != nil:
		return old.Reach()
	case l.Bells.Rung(d.Prefix):
		return marks.Reach | reach.LocalhostRange
	}
	var problem string
	if doorbell.TooOld(d, l.turn.Now.Sub(written)) {
		problem = "the node started long before the agent"
	} else if !l.Bells.Await(l.turn.Now, d, marks.Reach.Has(reach.CallsOthers)) {
		problem = "applications hold all of the domain's first ports"
	} else {
		return marks.Reach | reach.Confined | reach.Provisional
	}
	l.turn.Noisy.Warn().Str("app", appname.Announced(d).Name).Stringer("participant", d.Prefix).Uint32("domain", d.Domain).
		Msg(problem + ", so a discovery range that a launch file has set goes unnoticed; start the agent first")
	return marks.Reach
}

// IsRunning reports whether a process still holds the port that a managed participant reads discovery on.
// If that is a successor, it displaces the participant as soon as it answers.
func (l *Loopback) IsRunning(record topictree.Participant) bool {
	return slices.ContainsFunc(app.Parsed(record).MetatrafficUnicast, func(locator rtps.Locator) bool {
		at, ok := locator.UDP()
		return ok && l.config.Sockets.HeldByAnother(at.Port())
	})
}

// OwnAddressOf returns the address of this host that a managed participant advertises, or else loopback.
func (l *Loopback) OwnAddressOf(record topictree.Participant) netip.Addr {
	for _, ip := range hostnet.IPv4Addresses(app.Parsed(record).MetatrafficUnicast) {
		if l.config.Host.Links(l.turn.Now).Owns(ip) {
			return ip
		}
	}
	return appenv.AgentAddr
}
