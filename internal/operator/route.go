package operator

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/linklock/routefile"
)

func newRoute() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "route",
		Short: "Manage routes, the chains of topics that must stay whole",
		Example: `  ttir route apply -f alarm.yaml
  ttir route show alarm`,
	}
	cmd.AddCommand(newRouteSuggest(), newRouteApply(), newRouteList(), newRouteShow(), newRouteDelete())
	return cmd
}

func overrideFlag(cmd *cobra.Command) func() url.Values {
	override := cmd.Flags().Bool("override", false, "weaken or delete a route even under active drains, which may leave a chain unprotected")
	return func() url.Values { return url.Values{"override": {strconv.FormatBool(*override)}} }
}

func newRouteApply() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply -f FILE",
		Short: "Add or replace the routes in a file",
		Long: `Add or replace the routes in a YAML or JSON file. If one is invalid, none is stored.

  name: alarm
  domain: 0                        # default 0
  stages:
    - name: intake
      topics: [msg/A]              # or a ROS 2 name, such as /scan
    - name: detection
      topics: [event/B, event/C]
      min: 1                       # default 1
      role: writer                 # default writer`,
		Example: "  ttir route apply -f alarm.yaml\n  cat alarm.yaml | ttir route apply -f -",
	}
	path := cmd.Flags().StringP("file", "f", "", "the route `file`, or - for standard input")
	_ = cmd.MarkFlagRequired("file") // It fails only for an unknown flag.
	override := overrideFlag(cmd)
	return remote(withKey(cmd), func(c *call) error {
		file, err := readInput(cmd, *path, routefile.MaxBytes)
		if err != nil {
			return err
		}
		routes, err := routefile.Parse(file)
		if err != nil {
			return fmt.Errorf("%s: %w; nothing was stored", inputName(*path), err)
		}
		applied, err := c.applyRoutes(routes, rest.Request{Query: override(), IdempotencyKey: c.key.text})
		if err != nil {
			return err
		}
		return show(c.output, rest.Page[rest.Applied]{Items: applied}, func(rest.Page[rest.Applied]) {
			for _, a := range applied {
				verb := "updated"
				if a.Created {
					verb = "created"
				}
				c.line("Route %s %s.", a.Name, verb)
				for _, warning := range a.Warnings {
					c.warn("%s", warning)
				}
			}
		})
	})
}

// applyRoutes sends as many requests as the limit on bodies needs, which is nearly always one.
func (c *call) applyRoutes(routes []linklock.Route, r rest.Request) ([]rest.Applied, error) {
	body, err := json.Marshal(routes)
	if err != nil || len(routes) == 0 {
		return nil, err
	}
	if half := len(routes) / 2; len(body) > routefile.MaxBytes && half > 0 {
		r.IdempotencyKey += "<"
		first, err := c.applyRoutes(routes[:half], r)
		if err != nil {
			return nil, err
		}
		r.IdempotencyKey += ">"
		second, err := c.applyRoutes(routes[half:], r)
		if err != nil {
			return nil, fmt.Errorf("only the routes up to %s were stored: %w", routes[half-1].Name, err)
		}
		return append(first, second...), nil
	}
	r.Method, r.Path = http.MethodPost, "/v1/routes"
	page, err := rest.Send[rest.Page[rest.Applied]](c.ctx, c.client, r, routes)
	return page.Items, c.key.explain(err)
}

func inputName(path string) string {
	if path == "-" {
		return "standard input"
	}
	return path
}

func openInput(cmd *cobra.Command, path string) (io.ReadCloser, error) {
	if path == "-" {
		return io.NopCloser(cmd.InOrStdin()), nil
	}
	return os.Open(path)
}

func readInput(cmd *cobra.Command, path string, limit int64) ([]byte, error) {
	in, err := openInput(cmd, path)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	content, err := io.ReadAll(io.LimitReader(in, limit+1))
	if int64(len(content)) > limit {
		return nil, fmt.Errorf("%s is over the limit of %d bytes", inputName(path), limit)
	}
	return content, err
}

func newRouteList() *cobra.Command {
	return remote(&cobra.Command{Use: "list", Short: "List the routes with their states", Example: "  ttir route list"}, func(c *call) error {
		routes, err := rest.List[rest.Route](c.ctx, c.client, "/v1/routes", nil)
		if err != nil {
			return err
		}
		if len(routes) > 0 {
			c.warnUnsettled(routes[0])
		}
		return showList(c.output, routes, `No routes. Add one with "ttir route apply -f FILE".`, "ROUTE,DOMAIN,STATE,STAGES (PROVIDERS/MIN)", func(r rest.Route) []string {
			var chain string
			for i, s := range r.Stages {
				chain += fmt.Sprintf("%s%s %d/%d", when(i > 0, " > "), s.Name, s.Providers, s.Min)
			}
			return row(r.Name, space(r.Domain, rest.Name(r.Tag)), stateOf(r), chain)
		})
	})
}

func stateOf(r rest.Route) string { return r.State + when(len(r.Broken) > 0, " at "+join(r.Broken)) }

func (o output) warnUnsettled(r rest.Route) {
	if !r.Settled {
		o.warn("agents have yet to confirm their providers to a leader, so a route may look broken and not be")
	}
}

func newRouteShow() *cobra.Command {
	return remote(&cobra.Command{
		Use: "show NAME", Short: "Show a route's stages, providers and drains", Example: "  ttir route show alarm", Args: cobra.ExactArgs(1),
	}, func(c *call) error {
		route, err := rest.Get[rest.Route](c.ctx, c.client, "/v1/routes/"+url.PathEscape(c.args[0]), nil)
		if err != nil {
			return err
		}
		c.warnUnsettled(route)
		return show(c.output, route, func(r rest.Route) {
			c.line("Route %s in domain %s is %s.", r.Name, space(r.Domain, rest.Name(r.Tag)), stateOf(r))
			for _, s := range r.Stages {
				c.line("")
				c.line("%s: %s, minimum %d; %ss of %s", s.Name, count(s.Providers, "provider"), s.Min, s.Role, join(s.Topics))
				for _, p := range s.Participants {
					c.line("  %s", describeProvider(p))
				}
				if len(s.Drains) > 0 {
					c.line("  drains: %s", join(s.Drains))
				}
			}
		})
	})
}

var standings = map[string]string{
	"held":      ": held by a drain",
	"silent":    ": not counted, since its agent is silent",
	"confined":  ": not counted, since it is confined to its host and the stage is used on another",
	"returning": ": not counted until it proves that it is back",
}

func describeProvider(p rest.Provider) string {
	standing := standings[p.Standing]
	if p.Reason != "" {
		standing = ": not counted, since " + p.Reason
	} else if p.Warning != "" {
		standing = ": counted, but " + p.Warning
	}
	return fmt.Sprintf("%s at %s%s", called(p.Name, p.GUID), place(p.Host, p.Agent), standing)
}

func newRouteDelete() *cobra.Command {
	cmd := &cobra.Command{Use: "delete NAME", Short: "Delete a route", Example: "  ttir route delete alarm", Args: cobra.ExactArgs(1)}
	override := overrideFlag(cmd)
	return remote(withKey(cmd), func(c *call) error {
		name := c.args[0]
		r := rest.Request{Method: http.MethodDelete, Path: "/v1/routes/" + url.PathEscape(name), Query: override(), IdempotencyKey: c.key.text}
		if _, err := rest.Do[struct{}](c.ctx, c.client, r); err != nil {
			return c.key.explain(err)
		}
		return c.done("deleted", name, "Route %s deleted.")
	})
}

// done reports a change that has no other result.
func (o output) done(key, name, format string) error {
	return show(o, map[string]string{key: name}, func(map[string]string) { o.line(format, name) })
}
