package operator

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/quote"
)

type tree struct {
	rest.Page[rest.Topic]
	Branches []rest.Branch   `json:"branches"`
	Hot      []rest.HotTopic `json:"hot"`
}

func newTree() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "tree [PREFIX]",
		Short: "Show the topic tree, with each branch's health",
		Long: `Show the topics whose DDS or ROS 2 name starts with PREFIX, under their branches.

  FAN-OUT    the most readers that one writer is introduced to
  UNMATCHED  endpoints with no counterpart that could match; "ttir why" explains
  CONFLICTS  pairs that are introduced, but have incompatible QoS or types
  CHURN      endpoints added, changed and removed each minute
  INTRODUCE  time from this node getting an endpoint until it is offered to its counterparts

The services that ROS 2 gives every node take one row for the node, but for any with a conflict.`,
		Example: "  ttir tree\n  ttir tree event/\n  ttir tree /robot1 --domain 0",
		Args:    cobra.MaximumNArgs(1),
	}
	all := cmd.Flags().Bool("all", false, "list each topic of a ROS 2 node's built-in services, as --json does")
	inDomain := domainFlag(cmd)
	return remote(cmd, func(c *call) (err error) {
		prefix := strings.Join(c.args, "")
		query := inDomain(url.Values{"prefix": {prefix}})
		var t tree
		t.Items, err = rest.List[rest.Topic](c.ctx, c.client, "/v1/topics", query)
		if err != nil {
			return err
		}
		t.Branches, err = rest.List[rest.Branch](c.ctx, c.client, "/v1/branches", query)
		if err != nil {
			return err
		}
		t.Hot, err = rest.List[rest.HotTopic](c.ctx, c.client, "/v1/hot-topics", query)
		if err != nil {
			return err
		}
		return show(c.output, t, func(tree) {
			switch {
			case len(t.Items) > 0:
				var nodes []foldedNode
				if !*all {
					t.Items, nodes = foldServices(t.Items, prefix)
				}
				c.table("TOPIC,DOMAIN,WRITERS,READERS,FAN-OUT,UNMATCHED,CONFLICTS,CHURN,INTRODUCE,NOTES", append(t.rows(), nodeRows(nodes)...))
				c.printHot(t.Hot)
			case prefix == "":
				c.line("No topics. %s", startAnApplication)
			default:
				c.line("No topic starts with %q. \"ttir tree\" shows them all.", prefix)
			}
		})
	})
}

// rows merges the two sorted lists. Every row has its whole name, so that it can be
// searched for and copied. A branch whose topics are all folded has none.
func (t tree) rows() (rows [][]string) {
	branches := t.Branches
	for _, topic := range t.Items {
		for ; len(branches) > 0 && branches[0].Name <= topic.Name; branches = branches[1:] {
			if b := branches[0]; strings.HasPrefix(string(topic.Name), string(b.Name)) {
				rows = append(rows, healthRow(indented(b.Name, -1), "", b.Writers, b.Readers, b.Health, ""))
			}
		}
		notes := flagged(rosNote(topic.ROS), scopeNote(topic.Scope))
		rows = append(rows, healthRow(indented(topic.Name, 0), space(topic.Domain, topic.Tag), topic.Writers, topic.Readers, topic.Health, notes))
	}
	return rows
}

func scopeNote(scope string) string { return when(scope != "global", "scope "+scope) }

func indented(name rest.Name, shift int) string {
	const deepest = 16
	return strings.Repeat("  ", min(strings.Count(string(name), "/")+shift, deepest)) + name.String()
}

func healthRow(name, domain string, writers, readers int, h rest.Condition, notes string) []string {
	introduce := "-"
	if h.IntroduceMillis > 0 {
		introduce = fmt.Sprintf("%.1fms", h.IntroduceMillis)
	}
	return row(name, domain, writers, readers, h.FanOut, h.Unmatched, h.Conflicts, fmt.Sprintf("%.0f", h.ChurnPerMinute), introduce,
		flagged(notes, when(h.Drained > 0, fmt.Sprint(h.Drained, " drained")), when(h.Confined > 0, fmt.Sprint(h.Confined, " confined")),
			when(h.Damped, "damped"), when(h.Estimated, "estimated")))
}

func (o output) printHot(hot []rest.HotTopic) {
	related := 0
	for i, h := range hot {
		if i == 0 {
			o.line("")
		}
		relief := "no policy would save any"
		if h.Relief != "" {
			relief = fmt.Sprintf(`"ttir policy set %s %s" would save %d`, quote.Shell(string(h.Name)), h.Relief, h.Saved)
		}
		if h.SavedByRelated > 0 {
			related++
		}
		o.line("Hot: %s in domain %s causes %d introductions; %s.", h.Name, space(h.Domain, h.Tag), h.Health.Introductions, relief)
	}
	if related > 1 {
		o.line(`The savings of "related" need it on all of these: one that stays global keeps everyone related.`)
	}
}
