package operator

import (
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
)

func newTree() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "tree [PREFIX]",
		Short:   "Show the topic tree",
		Example: "  ttir tree\n  ttir tree event/",
		Args:    cobra.MaximumNArgs(1),
	}
	inDomain := domainFlag(cmd)
	return remote(cmd, func(c *call) error {
		prefix := strings.Join(c.args, "")
		topics, err := rest.List[rest.Topic](c.ctx, c.client, "/v1/topics", inDomain(url.Values{"prefix": {prefix}}))
		if err != nil {
			return err
		}
		return show(c.output, rest.Page[rest.Topic]{Items: topics}, func(rest.Page[rest.Topic]) {
			switch {
			case len(topics) > 0:
				c.table("TOPIC,DOMAIN,WRITERS,READERS", treeRows(topics))
			case prefix == "":
				c.line("No topics. %s", startAnApplication)
			default:
				c.line("No topic starts with %q. \"ttir tree\" shows them all.", prefix)
			}
		})
	})
}

// treeRows indents each topic under its branches. Every row has the whole name,
// so that it can be searched for and copied.
func treeRows(topics []rest.Topic) (rows [][]string) {
	var open []string
	for _, t := range topics {
		levels := strings.Split(string(t.Name), "/")
		levels = levels[:len(levels)-1]
		for depth := range levels {
			if depth >= len(open) || !slices.Equal(open[:depth+1], levels[:depth+1]) {
				rows = append(rows, row(indent(depth)+rest.Name(strings.Join(levels[:depth+1], "/")+"/").String(), "", "", ""))
			}
		}
		open = levels
		rows = append(rows, row(indent(len(levels))+t.Name.String(), space(t.Domain, t.Tag), t.Writers, t.Readers))
	}
	return rows
}

func indent(depth int) string { return strings.Repeat("  ", depth) }
