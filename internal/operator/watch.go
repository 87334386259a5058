package operator

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
)

var eventTypes = []string{"leader", "agent", "participant", "endpoint", "route", "drain", "policy"}

func newWatch() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Follow changes as they happen",
		Long: `Follow changes as they happen, until interrupted. If its node goes away, it moves to
the next of --server. A "reset" marks a point before which changes may be missing.`,
		Example: "  ttir watch\n  ttir watch --type route,drain --json",
	}
	types := cmd.Flags().StringSlice("type", nil, "only events of these `types`: "+strings.Join(eventTypes, ", "))
	return remote(cmd, func(c *call) error {
		for _, t := range *types {
			if !slices.Contains(eventTypes, t) {
				return cli.Usagef("--type %q: use %s", t, strings.Join(eventTypes, ", "))
			}
		}
		return c.client.Watch(c.ctx, func(e rest.Event) error {
			switch {
			case len(*types) > 0 && e.Type != "reset" && !slices.Contains(*types, e.Type):
			case c.json:
				return writeJSON(c.out, e, "")
			default:
				c.line("%s  %-11s  %s", e.Time.Local().Format(time.TimeOnly+".000"), e.Type, describeEvent(e))
			}
			return nil
		}, func(err error) { c.warn("%v; reconnecting", err) })
	})
}

func describeEvent(e rest.Event) string {
	switch {
	case e.Type == "reset":
		return fmt.Sprintf("following from revision %d", e.Revision)
	case e.Type == "leader" && e.Node == "":
		return "lost"
	case e.Type == "leader":
		return e.Node
	case e.Type == "agent":
		return fmt.Sprintf("%s %s%s", e.Agent, e.State, when(e.Node != "", " at "+e.Node))
	case e.Domain != nil:
		return fmt.Sprintf("%s %s%s (domain %d, agent %s%s)", cmp.Or(e.App.String(), e.GUID), e.State,
			when(e.Role != "", ": "+e.Role+" on "+e.Topic.String()), *e.Domain, e.Agent, when(e.App != "", ", "+e.GUID))
	}
	return fmt.Sprintf("%s %s%s", e.Name, e.State, when(len(e.Stages) > 0, " at "+join(e.Stages)))
}
