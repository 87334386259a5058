package agent

import (
	"cmp"
	"net/netip"
	"slices"

	"github.com/ttir-dds/ttir/internal/agent/app"
	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/status"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

func (a *agent) status() status.Status {
	r, k, engine := a.repo, a.sockets.Traffic(), a.local.Engine.Stats()
	s := status.Status{
		Name: a.config.Name, Version: cli.Version(), Port: a.config.Port, Interface: a.preferredInterface(), StateProblem: a.state.Problem(),
		Repository: status.Repository{Nodes: append([]string{}, a.config.Repository...), Connected: r.Connected, Node: r.Node, Problem: cli.Printable(r.Problem)},
		Protocols:  protocols(a.config), Domains: []status.Domain{}, Applications: make([]status.Application, 0, len(a.apps)),
		Adopted: a.adopter.Describe(), Introductions: engine.Introductions, Drains: len(a.rules.Drains),
		Counters: status.Counters{Received: k.Received, ReceivedBytes: k.ReceivedBytes, Sent: k.Sent, SentBytes: k.SentBytes, Unsent: k.Unsent, Refused: a.turn.Refused},
	}
	s.Participants, s.Endpoints = a.tree.Counts()
	s.Counters.AddEngine(engine)
	if a.clients != nil {
		s.DiscoveryServer = a.config.Clients.Address
		s.Counters.AddEngine(a.clients.Engine.Stats())
	}
	a.bridge.Describe(&s)
	for i := range s.Domains {
		d := &s.Domains[i]
		d.MulticastReaches, d.MulticastMisses = a.fanout.Hosts(d.Domain)
	}
	for _, p := range a.apps {
		described := a.describe(p)
		described.Direct = len(p.Side.Engine.Direct(p.Record.Prefix))
		s.Applications = append(s.Applications, described)
	}
	slices.SortFunc(s.Applications, func(x, y status.Application) int { return cmp.Compare(x.GUID, y.GUID) })
	return s
}

func (a *agent) describe(p *app.App) status.Application {
	r, id := p.Record, naming.In(a.tree, p.Record)
	described := status.Application{
		Name: id.Name, Host: id.Host, PID: id.PID,
		GUID: r.Prefix.GUID().String(), Vendor: r.Vendor.String(), Domain: r.Domain, Tag: cli.Printable(r.Tag),
		Stock: p.Stock(), Client: p.Client(), Observer: r.Observer, Secure: r.Secure, Endpoints: a.tree.EndpointCount(r.Prefix), Addresses: []string{},
		Source: p.Address.String(), Confined: p.Reach().Has(reach.Confined),
	}
	d := app.Parsed(r)
	described.Unanswered = p.Synced && !p.Answered && !r.Secure && !appenv.IgnoresAll(&d)
	for _, l := range d.DefaultUnicast {
		for _, ip := range reach.Addresses([]rtps.Locator{l}) {
			described.Addresses = append(described.Addresses, netip.AddrPortFrom(ip, uint16(l.Port)).String())
		}
	}
	return described
}

// preferredInterface names the link that other hosts are known to be on, or is
// empty. Cyclone DDS uses one interface, and would otherwise take the first.
func (a *agent) preferredInterface() string {
	if a.config.Interface != "" {
		return a.config.Interface
	}
	others := a.bridge.Others()
	if via := a.repo.LocalAddress(); via != nil {
		others = slices.Insert(others, 0, *via)
	}
	return a.host.Links(a.turn.Now).Toward(others)
}
