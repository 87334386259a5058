package operator

import (
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/operator/diagram"
)

var graphFormats = map[string]func(diagram.Diagram) string{"dot": diagram.Diagram.Dot, "mermaid": diagram.Diagram.Mermaid}

func newGraph() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "graph [PREFIX]",
		Short: "Print who writes and reads what, for Graphviz or Mermaid",
		Long: `Print the graph of the topics whose DDS or ROS 2 name starts with PREFIX, and of their
applications. It marks mismatches, what drains hold, and the stages of routes.
Past --limit, topics are folded into their branches and applications into their hosts.`,
		Example: "  ttir graph | dot -Tsvg > system.svg\n  ttir graph event/ --format mermaid\n  ttir graph --app radar --group branch",
		Args:    cobra.MaximumNArgs(1),
	}
	format := cmd.Flags().String("format", "dot", "the `language`: dot or mermaid")
	group := cmd.Flags().String("group", string(diagram.ByHost), "what to frame: host, branch or none")
	app := cmd.Flags().String("app", "", "only the neighbourhood of this application: `NAME[@AGENT]`, or a GUID")
	host := cmd.Flags().String("host", "", "only the neighbourhood of the applications on this `host`")
	all := cmd.Flags().Bool("all", false, "also draw the topics and services that ROS 2 gives every node")
	limit := cmd.Flags().Int("limit", rest.DefaultGraphLimit, "the most `boxes` for applications, and as many for topics")
	inDomain := domainFlag(cmd)
	cmd.PreRunE = func(*cobra.Command, []string) error {
		switch {
		case graphFormats[*format] == nil:
			return cli.Usagef("--format %q: give dot or mermaid", *format)
		case !slices.Contains([]diagram.Grouping{diagram.ByHost, diagram.ByBranch, diagram.None}, diagram.Grouping(*group)):
			return cli.Usagef("--group %q: give host, branch or none", *group)
		case *limit < rest.MinGraphLimit || *limit > rest.MaxGraphLimit:
			return cli.Usagef("--limit %d: give a number from %d to %d", *limit, rest.MinGraphLimit, rest.MaxGraphLimit)
		}
		return nil
	}
	return remote(cmd, func(c *call) error {
		g, err := rest.Get[rest.Graph](c.ctx, c.client, "/v1/graph", inDomain(url.Values{
			"prefix": {strings.Join(c.args, "")}, "app": {*app}, "host": {*host}, "builtin": {strconv.FormatBool(*all)}, "limit": {strconv.Itoa(*limit)},
		}))
		if err != nil {
			return err
		}
		return show(c.output, g, func(g rest.Graph) {
			fmt.Fprint(c.out, graphFormats[*format](diagram.Of(g, diagram.Grouping(*group))))
			c.noteOmissions(g)
		})
	})
}

func (o output) noteOmissions(g rest.Graph) {
	if g.Builtin > 0 {
		o.note("Left out: %s of ROS 2. --all draws them.", count(g.Builtin, "built-in topic"))
	} else if len(g.Topics) == 0 {
		o.note(`There is no topic to draw. "ttir tree" lists them all.`)
	}
	if slices.ContainsFunc(g.Apps, func(a rest.GraphApp) bool { return a.Folded > 0 }) ||
		slices.ContainsFunc(g.Topics, func(t rest.GraphTopic) bool { return t.Folded > 0 }) {
		o.note("Some boxes stand for several. To unfold them, give a longer prefix, --app, --host or a higher --limit.")
	}
	if g.Estimated {
		o.warn("a crowded topic was judged on a sample of its writers, so a mismatch may be missing")
	}
}
