package linklock

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// A drain of an application holds by name, which each agent reads in the participants' records. But a ROS 2 node's
// name gets into its record only once its agent knows of the drain. So the hold also lists the participants
// that answer to the name when the drain is judged.

func checkApp(app string) error {
	name, agent, at := strings.Cut(app, "@")
	if name == "" || appname.Clean(name) != name || at && agent == "" {
		return fmt.Errorf("%w: %q is no application: give NAME or NAME@AGENT, as the list of participants has them", ErrInvalid, app)
	}
	return nil
}

// holdApps adds a request's applications to its hold.
func (s resolver) holdApps(d *Drain) {
	for _, app := range d.Apps {
		name, agent, at := strings.Cut(app, "@")
		held := topictree.HeldApp{Name: name}
		if at {
			held.Agents = []string{agent}
			held.Addresses = s.agents.addressesOf(held.Agents)
		}
		running := s.records.running(held)
		d.Hold.Apps = append(append(d.Hold.Apps, held), s.records.siblings(held, running, maxHeldApps-len(d.Hold.Apps))...)
		for _, p := range running {
			if !slices.Contains(d.Participants, p.Prefix) {
				d.Found = append(d.Found, p.Prefix)
			}
		}
	}
	if len(d.Found) > 0 {
		d.Found = distinctPrefixes(d.Found)
		d.Hold.Participants = distinctPrefixes(slices.Concat(d.Participants, d.Found))
	}
}

// maxHeldApps is the size from which a hold takes no further siblings, each of which costs a search of the participants.
const maxHeldApps = 128

// siblings returns the other ROS 2 nodes in the participants of a drained one. A restarted process may make those
// first, and must not serve and be counted meanwhile. A name that any other participant has is left out.
func (rs records) siblings(app topictree.HeldApp, running []topictree.Participant, most int) (siblings []topictree.HeldApp) {
	var nodes []string
	own := map[rtps.GUIDPrefix]bool{}
	for _, p := range running {
		own[p.Prefix] = true
		if id := naming.In(rs.tree, p); slices.Contains(id.Nodes, app.Name) {
			nodes = append(nodes, id.Nodes...)
		}
	}
	nodes = slices.DeleteFunc(distinct(nodes), func(node string) bool { return node == app.Name })
	for _, node := range nodes[:min(len(nodes), max(most, 0))] {
		sibling := topictree.HeldApp{Name: node, Agents: app.Agents, Addresses: app.Addresses}
		if !slices.ContainsFunc(rs.running(sibling), func(p topictree.Participant) bool { return !own[p.Prefix] }) {
			siblings = append(siblings, sibling)
		}
	}
	return siblings
}

// running lists an application's participants that have endpoints.
func (rs records) running(app topictree.HeldApp) (found []topictree.Participant) {
	host := topictree.Hold{Agents: app.Agents, Addresses: app.Addresses}
	for p := range naming.Called(rs.tree, app.Name) {
		if rs.tree.EndpointCount(p.Prefix) > 0 && (len(app.Agents) == 0 || host.Selects(p, topictree.Endpoint{})) {
			found = append(found, p)
		}
	}
	slices.SortFunc(found, func(a, b topictree.Participant) int { return a.Prefix.Compare(b.Prefix) })
	return found
}

// checkApps returns why one of a hold's applications cannot be drained, or nil.
func (rs records) checkApps(hold topictree.Hold) error {
	for _, app := range hold.Apps {
		running := rs.running(app)
		if len(running) == 0 {
			return fmt.Errorf("%w: %s", ErrNothingSelected, rs.explainNoApp(app))
		}
		for _, p := range running {
			// Every agent hears a stock application for itself, and so has only what that announces.
			noted := appname.ProcessOf(p.Data)
			if p.External && !reach.Of(p.Data).Has(reach.Client) && (noted.Given == app.Name || noted.Program == app.Name) {
				return fmt.Errorf("%w: %q is a stock application whose name only its own host knows, so other agents would not hold it after a restart; "+
					"start it with `ttir-agent exec`, or drain its participant %s", ErrInvalid, app.Name, p.Prefix)
			}
		}
	}
	return nil
}

func (rs records) explainNoApp(app topictree.HeldApp) string {
	elsewhere := rs.running(topictree.HeldApp{Name: app.Name})
	if len(elsewhere) > 0 {
		return fmt.Sprintf("no application %q runs on the host of agent %q; there is one on %q", app.Name, app.Agents[0], naming.Of(elsewhere[0]).Host)
	}
	return fmt.Sprintf("there is no application %q that has endpoints", app.Name) + suggestion(app.Name, rs.appNames)
}

func (rs records) appNames(yield func(string) bool) {
	for p := range rs.tree.Participants() {
		id := naming.In(rs.tree, p)
		for _, name := range append(id.Nodes, id.Name) {
			if !yield(name) {
				return
			}
		}
	}
}

// NameOf returns the name of a participant's application, or "" if that is unknown.
func (a *Agents) NameOf(prefix rtps.GUIDPrefix) string { return a.records.nameOf(prefix) }

func (rs records) nameOf(prefix rtps.GUIDPrefix) string {
	return cmp.Or(naming.ByPrefix(rs.tree, prefix).Name, naming.ByPrefix(rs.absent, prefix).Name)
}
