package agent

import (
	"context"
	"errors"
	"net"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/pkg/client"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The engine withdraws only the old endpoints of a participant that it has not heard yet, so any others would stay for ever.
func TestAnApplicationOnTheDoorstepInheritsNoEndpoints(t *testing.T) {
	listen := func() *net.UDPConn {
		conn, err := net.ListenUDP("udp4", &net.UDPAddr{IP: appenv.AgentAddr.AsSlice()})
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		return conn
	}
	from, free := listen().LocalAddr().(*net.UDPAddr).AddrPort(), listen()
	free.Close()
	a := &agent{
		config: Config{
			Name: "a", Port: free.LocalAddr().(*net.UDPAddr).AddrPort().Port(), Lease: DefaultLease, Repository: []string{"node:7370"},
			Dial: func(context.Context, string) (net.Conn, error) { return nil, errors.New("unplugged") },
		},
		turn: turn.New(time.Now(), zerolog.Nop()), tree: topictree.New(), apps: make(app.Table), sockets: hostnet.NewSockets(),
	}
	a.turn.NameOf = func(rtps.GUIDPrefix) string { return "" }
	defer a.sockets.Close()
	if err := a.assemble(nil); err != nil {
		t.Fatal(err)
	}
	defer a.repo.Close()

	d := rtps.ParticipantData{
		Prefix: rtps.GUIDPrefix{1, 15, 1}, Vendor: rtps.VendorFastDDS, Version: rtps.ProtocolVersion{Major: 2, Minor: 3}, HasDomain: true,
		Lease: time.Minute, Builtin: rtps.PublicationsAnnouncer, MetatrafficUnicast: []rtps.Locator{rtps.UDPLocator(from)},
	}
	w := rtps.NewParameterWriter(nil)
	d.Encode(w)
	data, err := w.Finish()
	if err != nil {
		t.Fatal(err)
	}
	var b rtps.Builder
	b.Reset(rtps.Header{Version: d.Version, Vendor: d.Vendor, Prefix: d.Prefix}, rtps.GUIDPrefix{})
	b.Data(rtps.EntitySPDPReader, rtps.EntitySPDPWriter, rtps.Data{Sequence: 1, Payload: data})
	for datagram := range b.Datagrams() {
		a.local.Engine.Receive(a.turn.Now, from, datagram)
	}
	a.settle()
	if !a.local.Doorstep.Holding() {
		t.Fatal("the announcement is not held")
	}

	deleted := topictree.Endpoint{GUID: rtps.GUID{Prefix: d.Prefix, Entity: 0x103}, Role: rtps.RoleWriter, Topic: "t", Type: "T"}
	record := app.ParticipantRecord(&d, data)
	record.Agent = "a"
	a.applyUpdate(client.Update{Inherited: topictree.Delta{Participants: []topictree.Participant{record}, Endpoints: []topictree.Endpoint{deleted}}})
	if _, kept := a.tree.Endpoint(deleted.GUID); kept || a.apps[d.Prefix] == nil {
		t.Errorf("the application is known: %v, and has the repository's endpoint: %v", a.apps[d.Prefix] != nil, kept)
	}
}
