package doctor

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/agent/status"
)

func (r *report) applications(f Facts) {
	managed, clients, before := 0, 0, len(*r)
	for _, app := range f.Status.Applications {
		switch {
		case app.Client:
			clients++
			r.client(app)
		case !app.Stock:
			managed++
			r.managed(f, app)
		case len(f.interfacesOf(app.Addresses)) > 0:
			r.add(Warning, "stock-on-this-host", "start it with `ttir-agent exec`",
				"Application %s runs on this host without the agent's settings, and uses plain SDP.", app.Label())
		}
	}
	switch {
	case managed == 0 && clients > 0:
		r.add(OK, "clients", "", "The agent serves %d clients as their Discovery Server.", clients)
	case managed == 0:
		r.add(Warning, "no-applications", "start one with `ttir-agent exec -- COMMAND`", "No application uses the agent.")
	case len(*r) == before:
		r.add(OK, "addresses", "", "All %d applications advertise working addresses.", managed)
	}
}

func (r *report) client(app status.Application) {
	if app.Unanswered {
		r.add(Error, "application-unanswered", "check that it can be reached at its own discovery port, and can reach the address that this host has toward it",
			"Client %s announces itself but has never answered the agent, so it matches nothing.", app.Label())
	}
}

func (r *report) managed(f Facts, app status.Application) {
	if app.Unanswered {
		r.add(Error, "application-unanswered", "check that no firewall, and no setting made after `ttir-agent exec` such as the range OFF, keeps it from the agent",
			"Application %s announces itself but has never answered the agent, so it matches nothing.", app.Label())
	}
	if app.Direct > 0 && !app.Secure {
		r.add(Warning, "direct", "to filter and drain these pairs too, leave peers to `ttir-agent run --peer`",
			"Application %s exchanges endpoints with %d others by itself, so drains and policies do not part them.", app.Label(), app.Direct)
	}
	const next = "bring the right interface up, or name it with `ttir-agent run --interface`; then restart the application"
	interfaces, advertised, preferred := f.interfacesOf(app.Addresses), strings.Join(app.Addresses, ", "), f.Status.Interface
	switch {
	case len(app.Addresses) == 0:
		r.add(Warning, "address-loopback", "give it a UDP or TCP transport for data if other hosts should reach it",
			"Application %s advertises no IP address for data, so it matches only on this host.", app.Label())
	case !slices.ContainsFunc(app.Addresses, func(text string) bool { return !addressIn(text).IsLoopback() }):
		r.add(Warning, "address-loopback", "if that is not meant, "+next, "Application %s advertises only loopback (%s), so it is confined to this host.", app.Label(), advertised)
	case app.Confined:
		r.add(OK, "confined", "", "Application %s is confined to this host by its own settings.", app.Label())
	case len(interfaces) == 0 && f.isTranslated(app):
	case len(interfaces) == 0:
		r.add(Error, "address-dead", next, "Application %s advertises %s, which no working interface of this host has.", app.Label(), advertised)
	case preferred != "" && !slices.Contains(interfaces, preferred):
		r.add(Warning, "address-elsewhere", next, "Application %s advertises %s, but other hosts are reached through %s.", app.Label(), advertised, preferred)
	}
}

// isTranslated recognises an application that works on one of the host's addresses,
// and was told to advertise another, such as that of a router in front of the host.
func (f Facts) isTranslated(app status.Application) bool {
	source, _ := netip.ParseAddr(app.Source)
	return !source.IsLoopback() && f.Addresses[source] != ""
}

// interfacesOf names the host's working interfaces that have any of the addresses.
func (f Facts) interfacesOf(addresses []string) (names []string) {
	for _, text := range addresses {
		if name, ok := f.Addresses[addressIn(text)]; ok {
			names = append(names, name)
		}
	}
	return names
}

func addressIn(text string) netip.Addr {
	address, _ := netip.ParseAddrPort(text) // the agent wrote it
	return address.Addr()
}
