package operator

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
)

func newStatus() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the nodes and what the repository holds",
		Long:  "Show every node with its role, revision, lag and agents. The exit code is 1 while there is no leader.",
		Example: `  ttir status --server http://node1:7380,http://node2:7380
  ttir status --ready      # a health check`,
	}
	ready := cmd.Flags().Bool("ready", false, "only check that the node is ready, which needs no token")
	return remote(cmd, func(c *call) error {
		if *ready {
			health, err := rest.Get[rest.Health](c.ctx, c.client, "/readyz", nil)
			if err != nil {
				return err
			}
			return show(c.output, health, func(h rest.Health) { c.line("%s", h.Status) })
		}
		status, err := rest.Get[rest.Status](c.ctx, c.client, "/v1/status", nil)
		if err == nil {
			err = show(c.output, status, c.printStatus)
		}
		if err == nil && status.Problem != "" {
			err = errors.New(status.Problem)
		}
		return err
	})
}

func (o output) printStatus(s rest.Status) {
	leader := "no leader"
	if s.Leader != "" {
		leader = "leader " + s.Leader
	}
	o.line("%s, revision %d: %s, %s, %s", leader, s.Revision, count(s.Agents, "agent"), count(s.Participants, "participant"), count(s.Endpoints, "endpoint"))
	if s.Orphans > 0 {
		o.line(`%s with a silent agent: "ttir participants" marks each as an orphan.`, count(s.Orphans, "participant"))
	}
	for _, warning := range s.Warnings {
		o.line("Warning: %s.", warning)
	}
	o.line("")
	var rows [][]string
	for _, n := range s.Nodes {
		cells := row(n.Name, n.Address, n.Role, n.Revision, n.Lag, n.Agents)
		if n.Role == "none" && n.Name != s.Name {
			// Such a node is in the election, but reports to no leader.
			cells = row(n.Name, n.Address, n.Role, "-", "-", "-")
		}
		rows = append(rows, cells)
	}
	o.table("NODE,ADDRESS,ROLE,REVISION,LAG,AGENTS", rows)
}

func newAgents() *cobra.Command {
	return remote(&cobra.Command{
		Use:     "agents",
		Short:   "List the agents",
		Example: "  ttir agents",
	}, func(c *call) error {
		agents, err := rest.List[rest.Agent](c.ctx, c.client, "/v1/agents", nil)
		if err != nil {
			return err
		}
		return showList(c.output, agents, `No agents. Start one on each host with "ttir-agent run --repo HOST:PORT".`,
			"AGENT,STATE,NODE,PARTICIPANTS,ENDPOINTS,PROTOCOLS", func(a rest.Agent) []string {
				return row(a.Name, a.State, a.Node, a.Participants, a.Endpoints, join(a.Protocols))
			})
	})
}

const startAnApplication = `Start an application with "ttir-agent exec -- COMMAND".`

func newParticipants() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "participants",
		Short:   "List the participants by their applications' names, and mark the orphans, whose agent is silent",
		Example: "  ttir participants --agent bridge-pc --domain 0",
	}
	agent := cmd.Flags().String("agent", "", "only those of the agent with this `name`")
	inDomain := domainFlag(cmd)
	return remote(cmd, func(c *call) error {
		participants, err := rest.List[rest.Participant](c.ctx, c.client, "/v1/participants", inDomain(url.Values{"agent": {*agent}}))
		if err != nil {
			return err
		}
		if !c.json {
			slices.SortStableFunc(participants, byName)
		}
		return showList(c.output, participants, "No participants. "+startAnApplication,
			"NAME,HOST,PID,AGENT,DOMAIN,VENDOR,ENDPOINTS,GUID,NOTES", func(p rest.Participant) []string {
				return row(cmp.Or(p.Name, "-"), cmp.Or(p.Host, "-"), cmp.Or(when(p.PID != 0, fmt.Sprint(p.PID)), "-"),
					p.Agent, space(p.Domain, p.Tag), p.Vendor, p.Endpoints, p.GUID,
					flagged(when(len(p.Nodes) > 0 && !slices.Equal(p.Nodes, []string{string(p.Name)}), "ROS "+join(p.Nodes)), when(p.External, "external"), when(p.Client, "client"), when(p.Observer, "observer"), when(p.Secure, "secure"),
						when(p.Confined, "confined"), when(p.Damped, "damped"), when(p.Orphan, "orphan")))
			})
	})
}

// byName puts those with no name last.
func byName(a, b rest.Participant) int {
	if a.Name == "" || b.Name == "" {
		return cmp.Compare(b.Name, a.Name)
	}
	return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Host, b.Host))
}

// domainFlag adds --domain, and returns a function that puts it in a query if it was given.
func domainFlag(cmd *cobra.Command) func(url.Values) url.Values {
	domain := cmd.Flags().Uint32("domain", 0, "only the domain with this `id` (default: all)")
	return func(query url.Values) url.Values {
		if cmd.Flags().Changed("domain") {
			query.Set("domain", fmt.Sprint(*domain))
		}
		return query
	}
}

func space(domain uint32, tag rest.Name) string {
	if tag == "" {
		return fmt.Sprint(domain)
	}
	return fmt.Sprintf("%d (%s)", domain, tag)
}
