package linklock

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var relay = Route{Name: "r", Stages: []Stage{writers("relay", 1, "B", "C")}}

// announce starts participant n with endpoints that have real announcements.
func (s *site) announce(n int, role rtps.Role, change func(*rtps.EndpointData), topics ...string) topictree.Delta {
	p := topictree.Participant{Prefix: prefix(n), Agent: "h" + string(rune('0'+n)), Vendor: rtps.VendorCyclone}
	d := topictree.Delta{Participants: []topictree.Participant{p}}
	for _, topic := range topics {
		s.serial++
		kind := map[rtps.Role]int{rtps.RoleWriter: 3, rtps.RoleReader: 4}[role]
		e := rtps.EndpointData{GUID: rtps.GUID{Prefix: p.Prefix, Entity: rtps.EntityID(s.serial<<8 | kind)}, Role: role, Topic: topic, Type: "T", QoS: rtps.DefaultQoS(role)}
		if change != nil {
			change(&e)
		}
		data, err := e.AppendBinary(nil)
		equal(s.t, err, nil)
		d.Endpoints = append(d.Endpoints, topictree.Endpoint{GUID: e.GUID, Role: role, Topic: topic, Type: e.Type, Partitions: e.Partitions, Data: data})
	}
	equal(s.t, s.Apply(d), nil)
	s.SetLive(p.Agent, true)
	return d
}

func manual(e *rtps.EndpointData) { e.QoS.Liveliness = rtps.ManualByTopic }

func in(partition string) func(*rtps.EndpointData) {
	return func(e *rtps.EndpointData) { e.Partitions = []string{partition} }
}

func (s *site) stands(n int, standing Standing, reason string) {
	s.t.Helper()
	status, _ := s.Status("r")
	for _, p := range status.Stages[0].Providers {
		if p.Participant == prefix(n) && p.Standing == standing && strings.Contains(p.Reason, reason) && (p.Reason == "") == (reason == "") {
			return
		}
	}
	s.t.Fatalf("participant %d is not %s for %q: %+v", n, standing, reason, status.Stages[0].Providers)
}

func TestAProviderThatNobodyCanUseDoesNotCount(t *testing.T) {
	s := newSite(t, relay)
	s.announce(1, rtps.RoleWriter, manual, "B")
	s.announce(2, rtps.RoleWriter, nil, "C")
	s.stands(2, Counted, "")
	s.announce(3, rtps.RoleReader, manual, "B", "C")
	s.stands(2, Unmatched, "liveliness")
	s.refuses(topics("B"), "relay")
	s.grants(topics("C"))
}

func TestAnUndecidedProviderCountsWithAWarning(t *testing.T) {
	s := newSite(t, relay)
	s.announce(1, rtps.RoleWriter, nil, "B")
	d := s.announce(2, rtps.RoleWriter, func(e *rtps.EndpointData) { e.Type = "Other" }, "C")
	reader := s.announce(3, rtps.RoleReader, nil, "B", "C")
	// Two of an unknown vendor may match by the types' structure, which they announce here.
	for _, d := range []topictree.Delta{d, reader} {
		d.Participants[0].Vendor = 0x0101
		for i, e := range d.Endpoints {
			data, err := rtps.ParseEndpoint(e.Data, e.Role)
			equal(t, err, nil)
			data.TypeInformation = []byte(e.Type + "....")[:4]
			d.Endpoints[i].Data, err = data.AppendBinary(nil)
			equal(t, err, nil)
		}
		equal(t, s.Apply(d), nil)
	}
	s.stands(2, Counted, "may not match")
	s.grants(topics("B"))
}

func TestEachReaderKeepsAProviderOfItsOwn(t *testing.T) {
	s := newSite(t, relay)
	s.announce(1, rtps.RoleWriter, in("port"), "B")
	s.announce(2, rtps.RoleWriter, in("starboard"), "B")
	s.announce(3, rtps.RoleReader, in("port"), "B")
	s.announce(4, rtps.RoleReader, in("starboard"), "B")
	s.stands(1, Counted, "")
	s.stands(2, Counted, "")
	blocker := s.refuses(Request{ID: "d", Participants: []rtps.GUIDPrefix{prefix(1)}}, "relay")
	equal(t, blocker.Remaining, 0)
	equal(t, len(blocker.Stranded), 1)
	equal(t, blocker.Stranded[0].Participant, prefix(3))
	// A reader that goes out of service with its provider loses nothing.
	s.grants(Request{ID: "d", Participants: []rtps.GUIDPrefix{prefix(1), prefix(3)}})
}

func TestAReaderThatLosesNothingBlocksNothing(t *testing.T) {
	s := newSite(t, relay)
	s.announce(1, rtps.RoleWriter, nil, "B")
	s.announce(2, rtps.RoleWriter, nil, "C")
	s.announce(3, rtps.RoleReader, nil, "B", "C")
	s.announce(4, rtps.RoleReader, manual, "B", "C") // It never had either.
	s.announce(5, rtps.RoleReader, nil, "B")         // The route does not promise it B.
	s.grants(topics("B"))
}

func TestAProviderOfATopicThatOthersDoNotReadCountsWithAWarning(t *testing.T) {
	s := newSite(t, relay)
	s.run(1, "B")
	s.run(2, "C")
	s.stands(2, Counted, "")
	s.announce(3, rtps.RoleReader, nil, "B")
	s.stands(1, Counted, "")
	s.stands(2, Counted, `nobody uses its topic "C"`)
}

func TestAnAbsentReaderIsStillProtected(t *testing.T) {
	s := newSite(t, relay)
	s.announce(1, rtps.RoleWriter, manual, "B")
	s.announce(2, rtps.RoleWriter, nil, "C")
	reader := s.announce(3, rtps.RoleReader, manual, "B", "C")
	s.SetLive("h3", false)
	s.crash(3)
	equal(t, s.ask(topics("B")).Granted(), true)
	equal(t, s.Agents().SetAbsent("h3", reader), nil)
	s.refuses(topics("B"), "relay")
	s.grants(Request{ID: "away", Agents: []string{"h3"}})
	equal(t, s.ask(topics("B")).Granted(), true)
	s.RemoveDrain("away")
	equal(t, s.Agents().SetAbsent("h3", topictree.Delta{}), nil)
	s.grants(topics("B"))
}

func TestPoliciesAreJudgedByWhomTheyPart(t *testing.T) {
	scoped := func(scope topictree.Scope) []topictree.Policy {
		return []topictree.Policy{{Branch: "B", Scope: scope}, {Branch: "C", Scope: scope}}
	}
	s := newSite(t, relay)
	s.run(1, "B")
	equal(t, len(s.DecidePolicies(scoped(topictree.ScopeHost)).Impacts), 0)
	reader := topictree.Participant{Prefix: prefix(2), Agent: "h2"}
	s.add(reader, rtps.RoleReader, "B", "other")
	s.SetLive("h2", true)
	equal(t, s.DecidePolicies(scoped(topictree.ScopeHost)).Granted(), false)
	equal(t, s.DecidePolicies(scoped(topictree.ScopeRelated)).Granted(), false)

	s.run(1, "other")
	equal(t, s.DecidePolicies(scoped(topictree.ScopeRelated)).Granted(), true)
	s.SetPolicies(scoped(topictree.ScopeRelated))
	// A policy on a topic of no route can end the relation.
	equal(t, s.DecidePolicies(append(scoped(topictree.ScopeRelated), topictree.Policy{Branch: "other", Scope: topictree.ScopeHost})).Granted(), false)

	// The reader may lose a remote provider if it has one on its own host.
	s.add(topictree.Participant{Prefix: prefix(3), Agent: "h2"}, rtps.RoleWriter, "B")
	s.SetPolicies(nil)
	equal(t, s.DecidePolicies(scoped(topictree.ScopeHost)).Granted(), true)
	s.SetPolicies(scoped(topictree.ScopeHost))
	s.stands(1, Withheld, "policy")
}

func TestDrainingAnAgentHoldsItsHostAndNotItsImports(t *testing.T) {
	stock := func(s *site, n int, note reach.Note, topic string, addresses ...string) {
		d := rtps.ParticipantData{Prefix: prefix(n)}
		for _, a := range addresses {
			d.DefaultUnicast = append(d.DefaultUnicast, rtps.UDPLocator(netip.MustParseAddrPort(a+":7411")))
		}
		data, err := d.AppendBinary(nil)
		equal(t, err, nil)
		s.add(topictree.Participant{Prefix: d.Prefix, Agent: "gateway", External: true, Data: note.In(data)}, rtps.RoleWriter, topic)
	}
	s := newSite(t, relay)
	s.SetLive("gateway", true)
	bridge := netip.MustParseAddr("172.17.0.1")
	s.Agents().SetHost("gateway", Host{Addresses: []netip.Addr{netip.MustParseAddr("10.0.0.1"), bridge}})
	s.Agents().SetHost("plain", Host{Addresses: []netip.Addr{netip.MustParseAddr("10.0.0.2"), bridge}})
	stock(s, 1, reach.Note{}, "B", "10.0.0.2", "172.17.0.1", "127.0.0.1")
	stock(s, 2, reach.Note{Reach: reach.Resident}, "C", "10.0.0.1")

	s.grants(Request{ID: "g", Agents: []string{"gateway"}})
	s.stands(1, Counted, "")
	s.stands(2, Held, "")
	s.refuses(Request{ID: "p", Agents: []string{"plain"}}, "relay")
	s.RemoveDrain("g")
	s.grants(Request{ID: "p", Agents: []string{"plain"}})
	s.stands(1, Held, "")
	s.stands(2, Counted, "")
}

func TestAStockProviderIsOfNoUseWithoutABridge(t *testing.T) {
	s := newSite(t, relay)
	s.add(topictree.Participant{Prefix: prefix(1), Agent: "gateway", External: true}, rtps.RoleWriter, "B")
	s.SetLive("gateway", true)
	s.announce(2, rtps.RoleReader, nil, "B")
	s.stands(1, Counted, "")
	s.Agents().SetHost("h2", Host{Unbridged: true})
	s.stands(1, Unmatched, "no bridge")
}

func TestDrainingAnAwaitedAgentEndsTheWait(t *testing.T) {
	for name, leave := range map[string]func(*site, topictree.Delta){
		"silent":    func(*site, topictree.Delta) {},
		"forgotten": func(s *site, _ topictree.Delta) { s.crash(3) },
		"absent": func(s *site, reader topictree.Delta) {
			s.crash(3)
			equal(s.t, s.Agents().SetAbsent("h3", reader), nil)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, relay)
			s.run(1, "B")
			s.run(2, "C")
			reader := s.announce(3, rtps.RoleReader, nil, "B", "C")
			s.grants(topics("B"))
			s.SetLive("h3", false)
			s.release("B")
			leave(s, reader)
			s.prove(func(_ string, p rtps.GUIDPrefix) bool { return p != prefix(3) })
			s.refuses(topics("C"), "relay")

			s.grants(Request{ID: "away", Agents: []string{"h3"}})
			s.stands(1, Counted, "")
			equal(t, s.ask(topics("C")).Granted(), true)
			s.RemoveDrain("away")
			s.stands(1, Returning, `"h3"`)
		})
	}
}

func TestAnAwaitedAgentThatAlsoProvidesCanBeDrained(t *testing.T) {
	s := newSite(t, relay)
	s.run(1, "B")
	s.run(2, "C")
	s.add(topictree.Participant{Prefix: prefix(3), Agent: "h2"}, rtps.RoleReader, "B", "C")
	s.grants(topics("B"))
	s.release("B")
	s.prove(func(_ string, p rtps.GUIDPrefix) bool { return p == prefix(1) })
	away := Request{ID: "away", Agents: []string{"h2"}}
	equal(t, s.refuses(away, "relay").Pending, true)
	s.SetLive("h2", false)
	s.grants(away)
}

func TestALargeStageStillProtectsEachReader(t *testing.T) {
	const providers, readers = 200, 1000
	for name, own := range map[string]func(int) []string{
		"alike":     func(int) []string { return nil },
		"different": func(n int) []string { return []string{fmt.Sprint("own", n)} },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, relay)
			for n := range providers + readers {
				role, partitions := rtps.RoleWriter, []string{fmt.Sprint("robot", n%providers)}
				if n >= providers {
					role, partitions = rtps.RoleReader, append(partitions, own(n)...)
				}
				s.announce(n+1, role, func(e *rtps.EndpointData) { e.Partitions = partitions }, "B")
			}
			blocker := s.refuses(Request{ID: "d", Participants: []rtps.GUIDPrefix{prefix(providers)}}, "relay")
			equal(t, len(blocker.Stranded), maxNamed)
		})
	}
}
