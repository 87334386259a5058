package introduce

import (
	"slices"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/cyclone"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// introduction returns how to show an application another participant, and whether
// either has already met the other unaided. A pair works if both ends are shown
// redirected or both are left to themselves, but not with one of each.
func (i *Introducer) introduction(p *app.App, other topictree.Participant) (shown sdpbridge.Announcement, met bool) {
	if p.Client() || app.IsClient(other) {
		shown = app.Announcement(other)
		if p.Stock() {
			shown.Term = i.custody.Term(other.Prefix)
		}
		return shown, false
	}
	neighbour := i.apps[other.Prefix]
	met = hasMet(p.Record, other) || hasMet(other, p.Record)
	shown = app.Announcement(other)
	shown.Direct = met || slices.Contains(p.Direct, other.Prefix) ||
		meetUnaided(p.Record, other, p.Resident() && neighbour != nil && neighbour.Resident())
	shown.MayMeet = !shown.Direct && (mayHavePeers(p.Record) || mayHavePeers(other))
	return shown, met
}

func hasMet(p, other topictree.Participant) bool {
	return slices.Contains(reach.Read(p.Data).Met, other.Prefix)
}

// mayHavePeers recognises a ROS 2 node on Fast DDS, whose announcement may not show static peers that a launch file has set.
func mayHavePeers(p topictree.Participant) bool {
	return p.Vendor == rtps.VendorFastDDS && appenv.IsNode(new(app.Parsed(p)))
}

// meetUnaided reports whether one of two participants calls the other's host, at
// a port that the other listens on. Both their agents come to the same answer.
func meetUnaided(p, q topictree.Participant, sameHost bool) bool {
	calling := reach.CallsOthers
	if sameHost {
		calling = reach.CallsOwnHost
	}
	calls := func(caller, callee topictree.Participant) bool {
		// Cyclone DDS 11 ignores a call to loopback.
		if !reach.Of(caller.Data).Has(calling) || sameHost && cyclone.Is11(callee.Vendor, callee.Version) {
			return false
		}
		d := app.Parsed(callee)
		// The agent of one with an earlier release's settings may not step aside.
		return (callee.External || appenv.MarksOf(&d).Present) && slices.ContainsFunc(d.MetatrafficUnicast, func(l rtps.Locator) bool {
			domain, wellKnown := rtps.DomainOfPort(uint16(l.Port))
			return wellKnown && domain == callee.Domain
		})
	}
	return calls(p, q) || calls(q, p)
}
