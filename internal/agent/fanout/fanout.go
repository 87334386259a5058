// Package fanout lets a managed Cyclone DDS writer multicast to its readers on the hosts where that is known to arrive.
//
// The applications are in a group that they do not advertise, so no record has it. The writer's agent
// probes the readers' hosts, and adds the group to the readers that it shows for as long as their agents answer.
// Cyclone DDS follows a reader's changed record without unmatching it.
package fanout

import (
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/deadline"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Config is what a [Keeper] is handed.
type Config struct {
	Turn    *turn.Turn
	Sockets *hostnet.Sockets
	Host    *hostnet.Host
	Tree    *topictree.Tree
	Apps    app.Table
	// Enabled is false for an agent that neither probes nor answers.
	Enabled bool
	// Sender returns the agent's socket on a domain's well-known port, or nil. What arrives there goes to [Keeper.Receive].
	Sender func(domain uint32) *hostnet.Socket
}

// Keeper decides which readers are shown with the group.
type Keeper struct {
	config  Config
	outlets map[place]*outlet
	// members has the managed applications that are in the group, and not confined.
	members map[rtps.GUIDPrefix]*outlet
	drained drained
}

// New returns a keeper with no applications.
func New(c Config) *Keeper {
	return &Keeper{config: c, outlets: make(map[place]*outlet), members: make(map[rtps.GUIDPrefix]*outlet)}
}

// placeOf returns where a participant takes part in the group, or false if it does not.
func placeOf(p topictree.Participant) (place, bool) {
	if p.Vendor != rtps.VendorCyclone || p.External || p.Secure || reach.Of(p.Data).Has(reach.Confined) {
		return place{}, false
	}
	d := app.Parsed(p)
	addresses := hostnet.IPv4Addresses(d.DefaultUnicast)
	if len(addresses) != 1 || !addresses[0].IsGlobalUnicast() || !appenv.MarksOf(&d).InDataGroup {
		return place{}, false
	}
	return place{p.Domain, addresses[0]}, true
}

// Note takes the new or changed record of one of the agent's applications.
func (k *Keeper) Note(p topictree.Participant) {
	at, member := placeOf(p)
	if old := k.members[p.Prefix]; !k.config.Enabled || old != nil && old.place == at {
		return
	}
	k.Forget(p.Prefix)
	if !member {
		return
	}
	if o := k.outletAt(at); o != nil {
		k.members[p.Prefix], o.vetted = o, false
		o.members++
	}
}

// outletAt opens one if need be. It returns nil where there can be none.
func (k *Keeper) outletAt(at place) *outlet {
	if o := k.outlets[at]; o != nil {
		return o
	}
	c := k.config
	link, owned := c.Host.Links(c.Turn.Now).Owner(at.address)
	group, ok := appenv.DataGroup(at.domain)
	if !owned || !ok || link.Flags&net.FlagMulticast == 0 || c.Sender(at.domain) == nil {
		return nil
	}
	o, err := openOutlet(c.Turn, c.Sockets, at, link, group)
	if err != nil {
		c.Turn.Noisy.Info().Uint32("domain", at.domain).Err(err).Msg("cannot check multicast, so data is sent by unicast")
		return nil
	}
	o.sender = func() *hostnet.Socket { return c.Sender(at.domain) }
	o.joined = func() bool { return k.allJoined(o) }
	o.barred = func(topic string) bool { return k.barred(o, topic) }
	o.audience.bestEffort, o.audience.bestEffortOnly = make(map[Sight]string), func(topic string) bool { return k.bestEffortOnly(o, topic) }
	k.outlets[at] = o
	return o
}

// bestEffortOnly reports whether an outlet's applications write a topic, and none of them reliably.
func (k *Keeper) bestEffortOnly(o *outlet, topic string) (written bool) {
	for e := range k.config.Tree.EndpointsOn(topic) {
		if e.Role != rtps.RoleWriter || k.members[e.GUID.Prefix] != o {
			continue
		}
		if !isBestEffort(e.Data, e.Role) {
			return false
		}
		written = true
	}
	return written
}

func isBestEffort(payload []byte, role rtps.Role) bool {
	e, err := rtps.ParseEndpoint(payload, role)
	return err == nil && e.QoS.Reliability != rtps.Reliable
}

// NoteEndpoint notes that one of the agent's applications has announced or withdrawn an endpoint.
func (k *Keeper) NoteEndpoint(guid rtps.GUID) {
	if o := k.members[guid.Prefix]; o != nil && len(o.audience.bestEffort) > 0 {
		o.reviewAt = k.config.Turn.Now
	}
}

// SetDrains takes the drains that are in force, before the tree loses the readers that they hold.
// The first call has those from before the agent's start.
func (k *Keeper) SetDrains(drains []client.Drain) {
	k.drained.set(drains, k.listeners)
	for _, o := range k.outlets {
		o.reviewAt = k.config.Turn.Now
	}
}

// listeners yields the readers on other hosts whose applications are in the group.
func (k *Keeper) listeners(yield func(listener) bool) {
	c := k.config
	for p := range c.Tree.Participants() {
		if at, member := placeOf(p); !member || c.Host.Links(c.Turn.Now).Owns(at.address) {
			continue
		}
		for e := range c.Tree.EndpointsOf(p.Prefix) {
			if e.Role == rtps.RoleReader && !yield(listener{p, e}) {
				return
			}
		}
	}
}

// barred reports whether a drained reader may still be matched with an outlet's writers of a topic.
func (k *Keeper) barred(o *outlet, topic string) bool {
	t := domainTopic{o.domain, topic}
	if !k.drained.mayHaveHeld(t) {
		return k.drained.topics[t]
	}
	for e := range k.config.Tree.EndpointsOn(topic) {
		if p := k.config.Apps[e.GUID.Prefix]; e.Role == rtps.RoleWriter && k.members[e.GUID.Prefix] == o && p != nil && p.Inherited {
			return true
		}
	}
	return k.drained.topics[t]
}

// Forget ends all that is kept of an application.
func (k *Keeper) Forget(prefix rtps.GUIDPrefix) {
	o := k.members[prefix]
	if o == nil {
		return
	}
	delete(k.members, prefix)
	o.audience.dismiss(prefix)
	o.touch()
	o.members--
	if o.members == 0 {
		o.socket.Close()
		delete(k.outlets, o.place)
	}
}

// Shown notes that an application is shown an endpoint, and returns the payload that it should get.
func (k *Keeper) Shown(viewer rtps.GUIDPrefix, e sdpbridge.Record) []byte {
	o := k.members[viewer]
	if o == nil || e.Role != rtps.RoleReader {
		return e.Data
	}
	owner, _ := k.config.Tree.Participant(e.GUID.Prefix)
	at, member := placeOf(owner)
	remote := member && !k.config.Host.Links(k.config.Turn.Now).Owns(at.address)
	if !remote {
		k.Hidden(viewer, e.GUID)
	}
	if member && isBestEffort(e.Data, e.Role) {
		o.audience.bestEffort[Sight{viewer, e.GUID}] = e.Topic
		if o.audience.crowded[e.Topic] && !o.audience.bestEffortOnly(e.Topic) {
			o.audience.crowded[e.Topic], o.reviewAt = false, k.config.Turn.Now
		}
	}
	if !remote {
		return e.Data
	}
	if o.audience.readers[e.GUID] == nil {
		o.touch()
	}
	if !o.audience.add(Sight{viewer, e.GUID}, e.Topic, at.address, k.config.Turn.Now) {
		return e.Data
	}
	return withGroup(e.Data, o.group)
}

// withGroup adds the group as a unicast locator, the one kind that the settings do not make Cyclone DDS
// ignore. It files the address as a group all the same, and keeps the participant's for what is unicast.
func withGroup(payload []byte, group netip.AddrPort) []byte {
	list, err := rtps.ParseParameters(payload)
	if err != nil {
		return payload
	}
	w := list.Edit(nil)
	w.Locators(rtps.PIDUnicastLocator, rtps.UDPLocator(group))
	edited, err := w.Finish()
	if err != nil {
		return payload
	}
	return edited
}

// Hidden notes that an application no longer sees an endpoint.
func (k *Keeper) Hidden(viewer rtps.GUIDPrefix, guid rtps.GUID) {
	if o := k.members[viewer]; o != nil && o.audience.remove(Sight{viewer, guid}) {
		o.touch()
	}
}

// Receive takes a datagram from a domain's sender, and reports whether it was an answer.
func (k *Keeper) Receive(domain uint32, data []byte) bool {
	m, ok := decode(data)
	if !ok || m.kind != kindAnswer {
		return false
	}
	if o := k.outlets[place{domain, m.prober}]; o != nil {
		o.takeAnswer(m)
	}
	return true
}

// Flush sends what is due. It returns the sights for which [Keeper.Shown] now has another answer, and when to call again.
func (k *Keeper) Flush() (outdated []Sight, next time.Time) {
	for _, o := range k.outlets {
		sights, due := o.flush()
		outdated, next = append(outdated, sights...), deadline.Earliest(next, due)
	}
	return outdated, next
}

// Hosts returns those of a domain that are sent data by multicast, and those that would be but do not answer it.
func (k *Keeper) Hosts(domain uint32) (reached, missed []netip.Addr) {
	for at, o := range k.outlets {
		if at.domain == domain {
			r, m := o.survey.verdicts()
			reached, missed = append(reached, r...), append(missed, m...)
		}
	}
	slices.SortFunc(reached, netip.Addr.Compare)
	slices.SortFunc(missed, netip.Addr.Compare)
	return slices.Compact(reached), slices.Compact(missed)
}
