package operator

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// ros2Preset covers the two topics that every ROS 2 node both writes and reads.
var ros2Preset = []rest.Policy{
	{Branch: rosgraph.Topic, Scope: topictree.ScopeRelated.String()},
	{Branch: rosgraph.ParameterTopic, Scope: topictree.ScopeRelated.String()},
}

const ros2Price = `A node now sees only its counterparts, and the names and parameter events of nodes that it shares another topic with.
The usual tools still see everything. Name others with "ttir-agent run --observer-node".`

func newPolicy() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "policy",
		Short: "Limit how far a topic or a branch is introduced",
		Long: `A policy gives a topic, or a branch with all below it, a scope. The deepest one wins.

  global   introduce every writer and reader that could match (the default)
  host     only participants of the same agent
  related  only participants that some other topic already connects

Observers see everything, whatever the scope. A change that would cut a route is refused,
with exit code 3.`,
		Example: "  ttir policy set diagnostics host\n  ttir policy preset ros2",
	}
	cmd.AddCommand(newPolicyList(), newPolicySet(), newPolicyDelete(), newPolicyPreset())
	return cmd
}

func newPolicyList() *cobra.Command {
	return remote(&cobra.Command{Use: "list", Short: "List the policies", Example: "  ttir policy list"}, (*call).listPolicies)
}

func (c *call) listPolicies() error {
	policies, err := rest.List[rest.Policy](c.ctx, c.client, "/v1/policies", nil)
	if err != nil {
		return err
	}
	return showList(c.output, policies, "No policies: every topic is global.", "BRANCH,SCOPE", func(p rest.Policy) []string { return row(rest.Name(p.Branch), p.Scope) })
}

func (c *call) changePolicies(change rest.PolicyChange, override bool) (rest.PolicyTrial, error) {
	r := rest.Request{Method: http.MethodPatch, Path: "/v1/policies", IdempotencyKey: c.key.of("policies")}
	if override {
		r.Query = url.Values{"override": {"true"}} // A node of an earlier release refuses even "false".
	}
	trial, err := rest.Send[rest.PolicyTrial](c.ctx, c.client, r, change)
	if p, ok := errors.AsType[*rest.Problem](err); ok && p.Code == rest.CodeBlocked {
		if c.json {
			_ = writeJSON(c.out, p, "  ") // The refusal is the error to report.
		}
		return trial, refused(p.Blockers, "Choose a narrower branch, or cut the route on purpose with --override.")
	}
	return trial, c.key.explain(err)
}

// policyFlags are those of every command that changes policies.
type policyFlags struct{ override, dryRun bool }

func (f *policyFlags) on(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().BoolVar(&f.override, "override", false, "make the change even if it cuts a route")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "only say whether the change would be made")
	return withKey(cmd)
}

// change makes a change, and lists the policies.
func (f *policyFlags) change(c *call, change rest.PolicyChange) error {
	change.DryRun = f.dryRun
	trial, err := c.changePolicies(change, f.override)
	switch {
	case err != nil:
		return err
	case !f.dryRun:
		return c.listPolicies()
	}
	return show(c.output, trial, func(t rest.PolicyTrial) {
		c.line("Dry run: the change would be made.")
		c.printImpacts(t.Impacts)
	})
}

// branchArgument accepts a branch as "ttir tree" prints it, with a slash at its end.
func branchArgument(text string) string { return strings.TrimSuffix(string(rest.ParseName(text)), "/") }

// rosTopics is the branch under which ROS 2 keeps its topics.
const rosTopics = "rt"

// resolveBranch reads "/scan" as ROS 2's name for "rt/scan", unless topics have that very name.
func (c *call) resolveBranch(text string) (string, error) {
	branch := branchArgument(text)
	if !strings.HasPrefix(branch, "/") {
		return branch, nil
	}
	page, err := rest.Get[rest.Page[rest.Topic]](c.ctx, c.client, "/v1/topics", url.Values{"prefix": {branch}, "limit": {"1"}})
	// A name with a slash first sorts before those of ROS 2.
	if len(page.Items) > 0 && !strings.HasPrefix(string(page.Items[0].Name), "/") {
		branch = rosTopics + branch
	} else if len(page.Items) == 0 && err == nil {
		c.warn("no topic starts with %s yet; for a ROS 2 name, give %s%[1]s", rest.Name(branch), rosTopics)
	}
	return branch, err
}

func newPolicySet() *cobra.Command {
	var f policyFlags
	return remote(f.on(&cobra.Command{
		Use: "set BRANCH global|host|related", Short: "Set the scope of a topic or a branch",
		Example: "  ttir policy set diagnostics host", Args: cobra.ExactArgs(2),
		ValidArgsFunction: func(_ *cobra.Command, args []string, _ string) (scopes []string, _ cobra.ShellCompDirective) {
			if len(args) == 1 {
				scopes = []string{"global", "host", "related"}
			}
			return scopes, cobra.ShellCompDirectiveNoFileComp
		},
	}), func(c *call) error {
		if _, err := topictree.ParseScope(c.args[1]); err != nil {
			return cli.Exit(cli.ExitUsage, err)
		}
		branch, err := c.resolveBranch(c.args[0])
		if err != nil {
			return err
		}
		return f.change(c, rest.PolicyChange{Set: []rest.Policy{{Branch: branch, Scope: c.args[1]}}})
	})
}

func newPolicyDelete() *cobra.Command {
	var f policyFlags
	return remote(f.on(&cobra.Command{
		Use: "delete BRANCH...", Short: "Delete policies", Example: "  ttir policy delete diagnostics", Args: cobra.MinimumNArgs(1),
	}), func(c *call) error {
		policies, err := rest.List[rest.Policy](c.ctx, c.client, "/v1/policies", nil)
		if err != nil {
			return err
		}
		has := func(branch string) bool {
			return slices.ContainsFunc(policies, func(p rest.Policy) bool { return p.Branch == branch })
		}
		var change rest.PolicyChange
		for _, text := range c.args {
			branch := branchArgument(text)
			if strings.HasPrefix(branch, "/") && !has(branch) && has(rosTopics+branch) {
				branch = rosTopics + branch
			}
			change.Remove = append(change.Remove, branch)
		}
		return f.change(c, change)
	})
}

func newPolicyPreset() *cobra.Command {
	var f policyFlags
	return remote(f.on(&cobra.Command{
		Use: "preset ros2", Short: "Stop the topics that every ROS 2 node has from introducing everyone to everyone",
		Long:    "Give ros_discovery_info and rt/parameter_events the scope \"related\".\n" + ros2Price,
		Example: "  ttir policy preset ros2", ValidArgs: []string{"ros2"}, Args: cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
	}), func(c *call) error {
		if err := f.change(c, rest.PolicyChange{Set: ros2Preset}); err != nil || f.dryRun {
			return err
		}
		for line := range strings.SplitSeq(ros2Price, "\n") {
			c.note("%s", line)
		}
		return nil
	})
}
