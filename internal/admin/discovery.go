package admin

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/gin-gonic/gin"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/security"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

func (s *server) health(c *gin.Context) error {
	return reply(c, http.StatusOK, rest.Health{Status: "ok"})
}

func (s *server) ready(c *gin.Context) error {
	if err := s.Node.Status().Problem; err != nil {
		if _, refused := s.gate.check(c, security.RoleRead); refused != nil {
			return repo.ErrNoLeader // The cause names hosts.
		}
		return err
	}
	return reply(c, http.StatusOK, rest.Health{Status: "ready"})
}

func (s *server) status(c *gin.Context) error {
	var st repo.Status
	var ignoring []string
	read(c, s.Node, func(state repo.State, status repo.Status) { st, ignoring = status, state.IgnoringApps() })
	out := rest.Status{
		Name: st.Self.Name, Version: s.Version, Role: string(st.Role), Leader: st.Leader.Name,
		Revision: st.Revision, Digest: fmt.Sprintf("%016x", st.Digest),
		Agents: st.Agents, Participants: st.Participants, Endpoints: st.Endpoints, Orphans: st.Orphans, Warnings: warningsOf(st),
	}
	if len(ignoring) > 0 {
		out.Warnings = append(out.Warnings, fmt.Sprintf("a drain holds an application by name, but agent %q is too old to hold it after a restart (%d such in all); upgrade it",
			ignoring[0], len(ignoring)))
	}
	if st.Problem != nil {
		out.Problem = st.Problem.Error()
	}
	for _, n := range st.Nodes {
		out.Nodes = append(out.Nodes, rest.Node{
			Name: n.Name, Address: n.Address, Role: string(n.Role), Revision: n.Revision, Lag: n.Lag, Agents: n.Agents, ClockAhead: rest.Duration(n.Skew),
		})
	}
	return reply(c, http.StatusOK, out)
}

// read is Node.Read for a request. A node with no leader still answers with what it
// last knew, which is what an operator needs in an outage, but says so.
func read(c *gin.Context, node *repo.Node, f func(repo.State, repo.Status)) {
	node.Read(func(state repo.State) {
		status := state.Status()
		if status.Role == repo.RoleNone {
			c.Header(rest.StaleHeader, "true")
		}
		f(state, status)
	})
}

func (s *server) agents(c *gin.Context) error {
	var items []rest.Agent
	read(c, s.Node, func(state repo.State, _ repo.Status) {
		for _, a := range state.Agents() {
			items = append(items, rest.Agent{
				Name: rest.Name(a.Name), State: string(a.State), Node: a.Node, Protocols: rest.Names(a.Protocols),
				Participants: a.Participants, Endpoints: a.Endpoints, ClockAhead: rest.Duration(a.Skew),
			})
		}
	})
	return replyPage(c, items, func(a rest.Agent) string { return string(a.Name) })
}

func (s *server) participants(c *gin.Context) error {
	inDomain, err := queryDomain(c)
	if err != nil {
		return err
	}
	var selected []topictree.Participant
	s.Node.Read(func(state repo.State) {
		tree := state.Tree()
		all := tree.Participants()
		if agent := queryName(c, "agent"); agent != "" {
			all = tree.ParticipantsOf(agent)
		}
		for p := range all {
			if inDomain(p.Domain) {
				selected = append(selected, p)
			}
		}
	})
	page, err := pageOf(c, selected, func(p topictree.Participant) string { return p.Prefix.String() })
	if err != nil {
		return err
	}
	var damped []rtps.GUIDPrefix
	read(c, s.Node, func(_ repo.State, status repo.Status) { damped = status.DampedParticipants })
	return reply(c, http.StatusOK, rest.Page[rest.Participant]{Next: page.Next, Items: convert(page.Items, func(p topictree.Participant) rest.Participant {
		out := rest.Participant{
			GUID: p.Prefix.String(), Agent: rest.Name(p.Agent), Domain: p.Domain, Tag: rest.Name(reach.OwnTag(p.Tag)), Vendor: p.Vendor.String(),
			External: p.External, Observer: p.Observer, Secure: p.Secure, Damped: slices.Contains(damped, p.Prefix),
			Confined: reach.Of(p.Data).Has(reach.Confined), Client: reach.IsClient(p.Data),
		}
		s.Node.Read(func(state repo.State) {
			app := naming.In(state.Tree(), p)
			out.Name, out.NameSource, out.Host, out.PID, out.Nodes = rest.Name(app.Name), app.Source.String(), rest.Name(app.Host), app.PID, app.Nodes
			out.Endpoints, out.Orphan = state.Tree().EndpointCount(p.Prefix), state.IsOrphan(p)
		})
		return out
	})})
}
