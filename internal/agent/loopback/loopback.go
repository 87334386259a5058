// Package loopback is the side of an agent that managed applications talk to.
package loopback

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/doorbell"
	"github.com/ttir-dds/ttir/internal/agent/graph"
	"github.com/ttir-dds/ttir/internal/agent/hostnet"
	"github.com/ttir-dds/ttir/internal/agent/identity"
	"github.com/ttir-dds/ttir/internal/agent/ledger"
	"github.com/ttir-dds/ttir/internal/agent/turn"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/fastdds"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// observerMark in a participant's user data or among its property names makes it an observer.
const observerMark = "ttir.observer"

// Limits are those of managed applications. The bridge lowers some.
var Limits = sdpbridge.Limits{
	Peers:           8192,
	Endpoints:       topictree.MaxEndpoints,
	RecordBytes:     topictree.MaxRecordBytes,
	TotalBytes:      256 << 20,
	ReassemblyBytes: 16 << 20,
	Lease:           24 * time.Hour,
}

// Config is what a [Loopback] is handed.
type Config struct {
	Turn    *turn.Turn
	Sockets *hostnet.Sockets
	Host    *hostnet.Host
	Apps    app.Table
	// Port is 0 for an agent that has no managed applications. It then opens no socket.
	Port  uint16
	Lease time.Duration
	// Interface names the link that new applications should use, or is empty.
	Interface func() string
}

// Loopback has the sockets and the engine for managed applications.
type Loopback struct {
	app.Side
	Bells    *doorbell.Bells
	Doorstep Doorstep
	// Observing holds who spoke to the observers' address. The loop clears it once their events are applied.
	Observing map[rtps.GUIDPrefix]bool

	turn            *turn.Turn
	config          Config
	main, observers *hostnet.Socket
	// outward carries liveliness and type lookup to other hosts. It is opened when first needed.
	outward *hostnet.Socket
	rings   []rtps.GUIDPrefix
}

// Listen takes the agent's port. Nothing is received before [Loopback.Start].
func Listen(c Config) (*Loopback, error) {
	l := &Loopback{Side: app.Side{Source: ledger.Local}, Observing: make(map[rtps.GUIDPrefix]bool), turn: c.Turn, config: c}
	if c.Port == 0 {
		return l, nil
	}
	address := netip.AddrPortFrom(appenv.AgentAddr, c.Port)
	var err error
	l.main, err = c.Sockets.Listen(address)
	if err != nil {
		return nil, cli.ListenError("port", address.String(), err)
	}
	l.observers, err = c.Sockets.Listen(netip.AddrPortFrom(appenv.ObserverAddr, c.Port))
	if err != nil {
		l.turn.Log.Warn().Err(err).Msgf("--observer will not work; add %v to the loopback interface", appenv.ObserverAddr)
	}
	return l, nil
}

// Start makes the engine, and serves the sockets.
func (l *Loopback) Start(id identity.Identity) {
	c := l.config
	l.Engine = sdpbridge.NewEngine(l.turn.Now, sdpbridge.Config{
		Prefix: id.Prefix, Predecessor: id.Predecessor, After: id.After, Transport: l, Locator: l.locator,
		Admit: l.admit, Latched: graph.Latched, EngineOf: c.Apps.EngineOf, Loopback: true, Lease: c.Lease, EndlessLeases: true, Limits: Limits,
	})
	l.Bells = doorbell.New(func(at netip.AddrPort, handle func(netip.AddrPort, []byte)) error {
		k, err := c.Sockets.Listen(at)
		if err == nil {
			k.Serve(c.Sockets.Local, handle)
		}
		return err
	}, func(prefix rtps.GUIDPrefix) { l.rings = append(l.rings, prefix) })
	if l.main == nil {
		return
	}
	l.Bells.Install(doorbell.Bell{Vendor: rtps.VendorCyclone}) // so that the first node of Cyclone DDS 11 need not wait
	l.main.Serve(c.Sockets.Local, func(from netip.AddrPort, data []byte) {
		if string(data) == appenv.ProbeRequest {
			l.main.Send(from, []byte(appenv.ProbeReply+c.Interface()))
			return
		}
		l.receive(from, data)
	})
	if l.observers != nil {
		l.observers.Serve(c.Sockets.Local, func(from netip.AddrPort, data []byte) {
			if h, err := rtps.ParseHeader(data); err == nil {
				l.Observing[h.Prefix] = true
			}
			l.receive(from, data)
		})
	}
}

func (l *Loopback) receive(from netip.AddrPort, data []byte) {
	l.Bells.Overhear(l.turn.Now, data)
	l.Engine.Receive(l.turn.Now, from, data)
}

// TakeRings returns the nodes that have rung a doorbell since the last call.
func (l *Loopback) TakeRings() []rtps.GUIDPrefix {
	rings := l.rings
	l.rings = nil
	return rings
}

func (l *Loopback) locator(other netip.Addr) netip.AddrPort {
	if other.IsLoopback() || !l.openOutward() {
		return netip.AddrPortFrom(appenv.AgentAddr, l.config.Port)
	}
	return netip.AddrPortFrom(l.config.Host.Links(l.turn.Now).SourceFor(other), l.outward.Port())
}

// Send implements [sdpbridge.Transport].
func (l *Loopback) Send(to netip.AddrPort, data []byte) {
	switch {
	case to.Addr().IsLoopback():
		l.main.Send(to, data)
	case l.openOutward():
		l.outward.Send(to, data)
	default:
		l.config.Sockets.CountUnsent()
	}
}

func (l *Loopback) openOutward() bool {
	if l.outward == nil {
		l.outward = l.config.Sockets.ListenAnywhere(func(data []byte) { l.Engine.ReceiveAnswer(l.turn.Now, data) })
	}
	return l.outward != nil
}

// IsObserver reports whether a participant has marked itself as one, or has just spoken to the observers' address.
func (l *Loopback) IsObserver(d *rtps.ParticipantData) bool {
	return l.Observing[d.Prefix] || bytes.Contains(d.UserData, []byte(observerMark)) ||
		slices.ContainsFunc(d.Properties, func(p rtps.Property) bool { return p.Name == observerMark })
}

func (l *Loopback) admit(d *rtps.ParticipantData) bool {
	if identity.IsAgent(d.Prefix) || fastdds.RoleOf(d).IsClient() { // A client calls whoever has asked it for a type.
		return false
	}
	var ok bool
	d.Domain, ok = appenv.DomainOf(d)
	if !ok {
		l.turn.Refuse(d.Prefix.GUID(), errors.New("it announces no domain and uses no well-known port; start it with `ttir-agent exec`"))
	}
	return ok
}
