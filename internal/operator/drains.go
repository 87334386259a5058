package operator

import (
	"net/url"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
)

func newUndrain() *cobra.Command {
	return remote(&cobra.Command{
		Use: "undrain ID", Short: "Release a drain", Example: "  ttir undrain 3f9c01a7be52", Args: cobra.ExactArgs(1),
	}, func(c *call) error {
		if err := c.release(c.ctx, c.args[0]); err != nil {
			return err
		}
		return c.done("released", c.args[0], "Drain %s released.")
	})
}

func newDrainRenew() *cobra.Command {
	cmd := &cobra.Command{Use: "renew ID", Short: "Make a drain last longer", Example: "  ttir drain renew 3f9c01a7be52 --ttl 1h", Args: cobra.ExactArgs(1)}
	ttl := cmd.Flags().Duration("ttl", 0, "how long from now (default: the drain's own)")
	return remote(cmd, func(c *call) error {
		drain, err := c.renew(c.ctx, c.args[0], *ttl)
		if err != nil {
			return err
		}
		return show(c.output, drain, func(d rest.Drain) { c.line("Drain %s now expires at %s.", d.ID, clock(d.Expires)) })
	})
}

func newDrainList() *cobra.Command {
	return remote(&cobra.Command{Use: "list", Short: "List the active drains", Example: "  ttir drain list"}, func(c *call) error {
		drains, err := rest.List[rest.Drain](c.ctx, c.client, "/v1/drains", nil)
		if err != nil {
			return err
		}
		return showList(c.output, drains, "No drains.", "ID,HOLDS,ROUTES,EXPIRES,CALLER", func(d rest.Drain) []string {
			return row(d.ID, describeSelection(d.Selection, d.Names), join(d.Routes), clock(d.Expires), describeCaller(d.Claim))
		})
	})
}

func newDrainQueue() *cobra.Command {
	return remote(&cobra.Command{Use: "queue", Short: "List the waiting requests, in order", Example: "  ttir drain queue"}, func(c *call) error {
		page, err := rest.Get[rest.Page[rest.Waiter]](c.ctx, c.client, "/v1/queue", nil)
		if err != nil {
			return err
		}
		return showList(c.output, page.Items, "Nobody is waiting.", "ID,WANTS,WAITS UNTIL,CALLER", func(w rest.Waiter) []string {
			return row(w.ID, describeSelection(w.Selection, w.Names), clock(w.Deadline), describeCaller(w.Claim))
		})
	})
}

func newAudit() *cobra.Command {
	cmd := &cobra.Command{Use: "audit", Short: "Show who asked for what, and the verdicts, newest first", Example: "  ttir audit --route alarm"}
	route := cmd.Flags().String("route", "", "only what concerns the route with this `name`")
	return remote(cmd, func(c *call) error {
		entries, err := rest.List[rest.AuditEntry](c.ctx, c.client, "/v1/audit", url.Values{"route": {*route}})
		if err != nil {
			return err
		}
		return showList(c.output, entries, "The audit trail is empty.", "TIME,ACTION,VERDICT,WHAT,CALLER,DETAIL", func(e rest.AuditEntry) []string {
			what := flagged(e.Drain, describeSelection(e.Selection, e.Names), when(len(e.Routes) > 0, "route "+join(e.Routes)))
			return row(clock(e.Time), e.Action, e.Verdict, what, describeCaller(rest.Claim{Caller: e.Caller, Reason: e.Reason}), e.Detail)
		})
	})
}
