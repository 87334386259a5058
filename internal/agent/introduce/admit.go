package introduce

import (
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// inheritanceSpan is how long after the start an older application is taken to know all that its view holds.
const inheritanceSpan = 10 * time.Second

// admits reports whether an application is shown a participant of its view.
func (i *Introducer) admits(p *app.App, other topictree.Participant) bool {
	switch {
	case p.Stock():
		return i.speaksFor(p, other)
	case p.Sees[other.Prefix]:
		return true
	case p.Managed() && i.apps[other.Prefix] == nil && shareAddresses(i.host.Links(i.turn.Now), p.Record, other):
		return false
	case !i.mustWait(p, other.Prefix):
		return true
	}
	if i.withheld[other.Prefix] == nil {
		i.withheld[other.Prefix] = make(map[rtps.GUIDPrefix]bool)
	}
	i.withheld[other.Prefix][p.Record.Prefix] = true
	return false
}

// speaksFor reports whether this agent shows a stock application a participant. Each
// agent shows its own managed applications and the clients that it holds, and only those.
func (i *Introducer) speaksFor(p *app.App, other topictree.Participant) bool {
	if !app.IsClient(other) {
		return i.apps.Manages(other.Prefix)
	}
	if p.Sees[other.Prefix] || i.custody.Holds(other.Prefix) {
		return true
	}
	if i.unheld[other.Prefix] == nil {
		i.unheld[other.Prefix] = make(map[rtps.GUIDPrefix]bool)
	}
	i.unheld[other.Prefix][p.Record.Prefix] = true
	return false
}

// mustWait reports whether a participant that cannot know an application would be matched on
// one side only. A reliable writer could then wait for ever for a reader that never answers.
func (i *Introducer) mustWait(p *app.App, other rtps.GUIDPrefix) bool {
	if i.isEarly(p, other) {
		return true
	}
	_, known := p.KnownTo[other]
	if known || p.Record.Observer || i.graph.IsTool(p.Record.Prefix) || p.Inherited && i.turn.Now.Sub(i.turn.Start) < inheritanceSpan {
		return false
	}
	return i.cannotAnswer(other)
}

// isEarly reports whether an application would match another agent's participant before that can hear of it.
// One that publishes once it is matched, and then exits, would lose its sample.
func (i *Introducer) isEarly(p *app.App, other rtps.GUIDPrefix) bool {
	return p.Starting && i.apps[other] == nil
}

// cannotAnswer holds for an orphan, and for an application from the saved state that has not been heard since.
func (i *Introducer) cannotAnswer(prefix rtps.GUIDPrefix) bool {
	if p := i.apps[prefix]; p != nil {
		return p.Recalled && !p.Synced
	}
	return i.isOrphan(prefix)
}

// reconsider gives a new view to each application that need no longer wait or was shown an outdated graph, and
// reports whether there was one. Its old view must have no changes left.
func (i *Introducer) reconsider() (reopened bool) {
	due := i.graph.TakeOutdated()
	for other, waiting := range i.withheld {
		answers := !i.cannotAnswer(other)
		for prefix := range waiting {
			if p := i.apps[prefix]; p == nil || !i.isEarly(p, other) && (answers || p.Record.Observer || i.graph.IsTool(prefix)) {
				delete(waiting, prefix)
				due = append(due, prefix)
			}
		}
		if len(waiting) == 0 {
			delete(i.withheld, other)
		}
	}
	for other, waiting := range i.unheld {
		if _, present := i.tree.Participant(other); !present {
			delete(i.unheld, other)
		} else if i.custody.Holds(other) {
			delete(i.unheld, other)
			due = slices.AppendSeq(due, maps.Keys(waiting))
		}
	}
	slices.SortFunc(due, rtps.GUIDPrefix.Compare)
	for _, prefix := range slices.Compact(due) {
		if p := i.apps[prefix]; p != nil {
			p.View, reopened = i.tree.ParticipantView(prefix), true
		}
	}
	return reopened
}

// shareAddresses recognises another host's participant that could only be confused with this
// host, as when two robots each keep an application to an internal network with the same numbers.
// The two cannot meet under plain SDP, and what is sent to the other would disturb readers here.
func shareAddresses(here hostnet.Links, p, other topictree.Participant) bool {
	theirs := outwardAddresses(other)
	if !slices.ContainsFunc(theirs, here.Owns) {
		return false
	}
	if host := reach.Read(other.Data).Host; host == 0 || host == reach.Read(p.Data).Host {
		return false
	}
	all := func(addresses []netip.Addr, test func(netip.Addr) bool) bool {
		return len(addresses) > 0 && !slices.ContainsFunc(addresses, func(ip netip.Addr) bool { return !test(ip) })
	}
	return all(theirs, here.Owns) || all(outwardAddresses(p), func(ip netip.Addr) bool { return here.Owns(ip) && slices.Contains(theirs, ip) })
}

func outwardAddresses(p topictree.Participant) []netip.Addr {
	d := app.Parsed(p)
	return slices.DeleteFunc(reach.Addresses(slices.Concat(d.DefaultUnicast, d.MetatrafficUnicast)), netip.Addr.IsLoopback)
}
