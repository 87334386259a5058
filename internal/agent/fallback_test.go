package agent

import (
	"net/netip"
	"testing"

	"github.com/ttir-dds/ttir/internal/mesh"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

func TestOnlyItsOwnAgentOverrulesALostRepository(t *testing.T) {
	home, elsewhere := netip.MustParseAddrPort("192.0.2.1:7410"), netip.MustParseAddrPort("192.0.2.66:7410")
	second := netip.MustParseAddrPort("198.51.100.1:7410")
	announcement, err := (&rtps.ParticipantData{Prefix: somePrefix, DefaultUnicast: []rtps.Locator{rtps.UDPLocator(home)}}).AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	changed, err := (&rtps.EndpointData{GUID: someEndpoint, Role: rtps.RoleWriter, Topic: "t", Type: "changed", QoS: rtps.DefaultQoS(rtps.RoleWriter)}).AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	for name, c := range map[string]struct {
		peer                mesh.Peer
		connected, overrule bool
	}{
		"its agent":                      {peer: mesh.Peer{Name: "far", Address: home}, overrule: true},
		"its agent, with the repository": {peer: mesh.Peer{Name: "far", Address: home}, connected: true},
		"its agent at its other address": {peer: mesh.Peer{Name: "far", Address: second}, overrule: true},
		"another name":                   {peer: mesh.Peer{Name: "other", Address: home}},
		"its name at another address":    {peer: mesh.Peer{Name: "far", Address: elsewhere}},
	} {
		t.Run(name, func(t *testing.T) {
			a := &agent{tree: topictree.New(), repo: &repository{connected: c.connected}}
			a.bridge.familiar = map[familiarPeer]bool{{"far", second.Addr()}: true}
			a.ledger = newLedger(a.tree)
			a.ledger.setRepositoryStale(!c.connected)
			a.applyChanges(topictree.Delta{
				Participants: []topictree.Participant{{Prefix: somePrefix, Agent: "far", Data: announcement}},
				Endpoints:    []topictree.Endpoint{{GUID: someEndpoint, Role: rtps.RoleWriter, Topic: "t", Type: "first"}},
			})
			tell := func(kind mesh.EventKind, r mesh.Record) {
				a.applyMeshEvent(&domain{}, mesh.Event{Kind: kind, Peer: c.peer, Record: r})
			}
			tell(mesh.Vouched, mesh.Record{GUID: somePrefix.GUID(), Payload: announcement})
			tell(mesh.Vouched, mesh.Record{GUID: someEndpoint, Role: rtps.RoleWriter, Payload: changed})
			if e, _ := a.tree.Endpoint(someEndpoint); (e.Type == "changed") != c.overrule {
				t.Errorf("the type is %q", e.Type)
			}
			tell(mesh.Complete, mesh.Record{})
			tell(mesh.Left, mesh.Record{GUID: somePrefix.GUID()})
			if _, present := a.tree.Endpoint(someEndpoint); present == c.overrule {
				t.Errorf("present = %v", present)
			}
		})
	}
}
