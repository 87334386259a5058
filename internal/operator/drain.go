package operator

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

const (
	retryPause = 250 * time.Millisecond
	// exitNotFound is a shell's status for a command that does not exist.
	exitNotFound = 127
)

type drainFlags struct {
	topics, apps, participants, agents []string
	ttl, wait                          time.Duration
	dryRun                             bool
	reason, key                        string
}

func newDrain() *cobra.Command {
	var f drainFlags
	cmd := &cobra.Command{
		Use:   "drain (--topic T | --app NAME[@AGENT] | --participant GUID | --agent NAME)... [-- CMD...]",
		Short: "Take endpoints out of service, unless that would cut a route",
		Long: `Take endpoints out of service until "ttir undrain", or until --ttl has passed. It is
refused, with exit code 3, if a stage of any route would fall below its minimum.

With CMD it holds and renews the drain while CMD runs, releases it afterwards, and exits
with CMD's status. CMD finds the drain's id in TTIR_DRAIN_ID.`,
		Example: `  ttir drain --topic event/B --dry-run
  ttir drain --app radar@deck3 -- ssh deck3 systemctl restart radar
  ttir drain --agent bridge-pc --ttl 1h --reason "replace the disk"
  ttir drain --topic event/B --wait 5m -- ./upgrade-detector.sh`,
		Args: func(cmd *cobra.Command, args []string) error {
			if len(args) > 0 && cmd.ArgsLenAtDash() != 0 {
				return fmt.Errorf("unexpected %q: select with --topic, --app, --participant or --agent, and put a command after --", args[0])
			}
			return f.check()
		},
	}
	flags := cmd.Flags()
	flags.StringArrayVar(&f.topics, "topic", nil, "drain the providers of this `topic`; may be repeated")
	flags.StringArrayVar(&f.apps, "app", nil, "drain the application with this `NAME[@AGENT]`, through its restarts; may be repeated")
	flags.StringArrayVar(&f.participants, "participant", nil, "drain the participant with this `GUID`; may be repeated")
	flags.StringArrayVar(&f.agents, "agent", nil, "drain all at the agent with this `name`; may be repeated")
	flags.DurationVar(&f.ttl, "ttl", linklock.DefaultTTL, "how long the drain lasts unless it is renewed")
	flags.DurationVar(&f.wait, "wait", 0, "if refused, queue for up to this long")
	flags.BoolVar(&f.dryRun, "dry-run", false, "only say whether it would be granted; CMD is not run")
	flags.StringVar(&f.reason, "reason", "", "`text` for other operators and the audit trail")
	flags.StringVar(&f.key, "idempotency-key", "", "a `key` under which a repeated request drains only once (default: a random one)")
	cmd.AddCommand(newDrainList(), newDrainQueue(), newDrainRenew())
	return remote(cmd, f.run)
}

func (f *drainFlags) check() error {
	for _, guid := range f.participants {
		if _, err := rtps.ParseGUID(guid); err != nil {
			return fmt.Errorf(`--participant: %w; "ttir participants" lists them`, err)
		}
	}
	switch {
	case len(f.topics)+len(f.apps)+len(f.participants)+len(f.agents) == 0:
		return errors.New("say what to drain, with --topic, --app, --participant or --agent")
	case f.ttl <= 0:
		return fmt.Errorf("--ttl %v: give a positive time, such as 10m", f.ttl)
	case f.wait < 0:
		return fmt.Errorf("--wait %v: give a positive time, such as 5m", f.wait)
	}
	return nil
}

func (f *drainFlags) run(c *call) error {
	if len(c.args) > 0 {
		if _, err := exec.LookPath(c.args[0]); err != nil {
			return cli.Exit(exitNotFound, fmt.Errorf("%w; nothing was drained", err))
		}
	}
	grant, err := f.request(c)
	if err != nil {
		return err
	}
	running := len(c.args) > 0 && !f.dryRun
	report := c.output
	if running {
		report.out = c.err // Standard output is the command's.
	}
	if err := show(report, grant, func(g rest.Grant) { report.printGrant(g, running) }); err != nil || !running {
		return err
	}
	// Unless it is new, much of its time may have passed.
	if grant.Repeated {
		if _, err := c.renew(c.ctx, grant.ID, f.ttl); err != nil {
			return fmt.Errorf("cannot renew drain %s, so the command was not run: %w", grant.ID, err)
		}
	}
	return c.hold(grant.ID, f.ttl)
}

func (f *drainFlags) request(c *call) (rest.Grant, error) {
	body := rest.DrainRequest{
		Selection: rest.Selection{Topics: parseNames(f.topics), Participants: f.participants, Agents: parseNames(f.agents), Apps: parseNames(f.apps)},
		TTL:       rest.Duration(f.ttl), Reason: f.reason, DryRun: true,
	}
	r := rest.Request{Method: http.MethodPost, Path: "/v1/drains", IdempotencyKey: cmp.Or(f.key, rand.Text())}
	deadline := time.Now().Add(f.wait)
	// The dry run finds a node that answers, so that a later failure to reach one is
	// known to have an unknown outcome. It also tells a waiting operator what for.
	grant, err := rest.Send[rest.Grant](c.ctx, c.client, r, body)
	switch {
	case c.ctx.Err() != nil:
		return grant, errNothingDrained
	case codeOf(err) != "" && strings.Contains(err.Error(), `unknown field "apps"`):
		return grant, errors.New("the node is too old to hold an application by name; upgrade it, or drain by topic, participant or agent")
	case f.dryRun, codeOf(err) == "" && err != nil:
		return grant, err
	case f.wait > 0 && codeOf(err) == rest.CodeBlocked:
		c.note("Waiting up to %v for:", f.wait)
		c.noteBlockers(err)
	case f.wait > 0 && transient(err):
		c.note("Waiting up to %v: %v", f.wait, err)
	}
	for unknown := false; ; {
		r.Wait = max(time.Until(deadline), 0)
		grant, err = rest.Send[rest.Grant](c.ctx, c.client, r, waitingRequest{body, deadline})
		unknown = unknown || transient(err) && codeOf(err) != rest.CodeNoLeader && codeOf(err) != rest.CodeRecovering
		switch {
		case err != nil && c.ctx.Err() != nil:
			return grant, c.abandon(r, body, f.key == "")
		case transient(err) && time.Now().Before(deadline):
			pause(c.ctx, retryPause)
		case transient(err) && unknown:
			return grant, fmt.Errorf("%w\nThe drain may have been granted. To find out, run this again with --idempotency-key %s", err, r.IdempotencyKey)
		default:
			return grant, err
		}
	}
}

// waitingRequest is the real request. Each node that gets it is asked to wait only for what is left.
type waitingRequest struct {
	request  rest.DrainRequest
	deadline time.Time
}

// MarshalJSON implements json.Marshaler.
func (w waitingRequest) MarshalJSON() ([]byte, error) {
	w.request.DryRun, w.request.Wait = false, rest.Duration(max(time.Until(w.deadline), 0))
	return json.Marshal(w.request)
}

var errNothingDrained = errors.New("interrupted; nothing is drained")

// abandon releases a drain that was granted just as its caller gave up. One under the
// caller's own key stays, since it may be an earlier run's.
func (c *call) abandon(r rest.Request, dryRun rest.DrainRequest, release bool) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), 5*time.Second)
	defer cancel()
	// The pause lets the node notice that its caller left. The leader then answers a dry
	// run only after any grant that it was storing.
	pause(ctx, retryPause)
	_, err := rest.Send[rest.Grant](ctx, c.client, r, dryRun)
	sure := err == nil || codeOf(err) != "" && !transient(err) && codeOf(err) != rest.CodeLimit
	drains, err := rest.List[rest.Drain](ctx, c.client, "/v1/drains", nil)
	for _, d := range drains {
		if d.Key != r.IdempotencyKey {
			continue
		}
		if !release {
			return fmt.Errorf("interrupted, but drain %s is granted", d.ID)
		}
		err = c.release(ctx, d.ID)
	}
	if err != nil || !sure || c.client.Stale {
		return errors.New(`interrupted; "ttir drain list" shows whether the drain was granted`)
	}
	return errNothingDrained
}

func (c *call) release(ctx context.Context, id string) error {
	// A run releases a drain once, however often it has to ask.
	_, err := rest.Do[struct{}](ctx, c.client, rest.Request{Method: http.MethodDelete, Path: "/v1/drains/" + url.PathEscape(id), IdempotencyKey: c.key.of("release " + id)})
	return err
}

func (c *call) renew(ctx context.Context, id string, ttl time.Duration) (rest.Drain, error) {
	r := rest.Request{Method: http.MethodPost, Path: "/v1/drains/" + url.PathEscape(id) + "/renew", Hurry: true}
	return rest.Send[rest.Drain](ctx, c.client, r, rest.Renewal{TTL: rest.Duration(ttl)})
}

func codeOf(err error) string {
	if p, ok := errors.AsType[*rest.Problem](err); ok {
		return p.Code
	}
	return ""
}

// transient reports whether a failover may cure err.
func transient(err error) bool {
	return errors.Is(err, rest.ErrUnreachable) || slices.Contains([]string{rest.CodeNoLeader, rest.CodeOutcomeUnknown, rest.CodeRecovering}, codeOf(err))
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}

func parseNames(texts []string) (names []rest.Name) {
	for _, text := range texts {
		names = append(names, rest.ParseName(text))
	}
	return names
}

func (o output) printGrant(g rest.Grant, running bool) {
	switch {
	case g.DryRun:
		o.line("Dry run: the drain would be granted, and hold %s.", count(g.Endpoints, "endpoint"))
	case g.Repeated:
		o.line("Drain %s was already granted under this key.", g.ID)
	default:
		o.line("Drain %s granted: it holds %s.", g.ID, count(g.Endpoints, "endpoint"))
	}
	for _, f := range g.Found {
		o.line("  application %s at %s", called(f.Name, f.GUID), place(f.Host, f.Agent))
	}
	o.printImpacts(g.Impacts)
	if !g.DryRun && !running {
		o.line(`It expires at %s. Release it with "ttir undrain %s".`, clock(g.Expires), g.ID)
	}
}

func describeSelection(s rest.Selection, names map[string]rest.Name) string {
	participants := slices.Clone(s.Participants)
	for i, guid := range participants {
		participants[i] = called(names[guid], guid)
	}
	return flagged(
		when(len(s.Apps) > 0, "app "+join(s.Apps)),
		when(len(s.Topics) > 0, "topic "+join(s.Topics)),
		when(len(s.Participants) > 0, "participant "+strings.Join(participants, ", ")),
		when(len(s.Agents) > 0, "agent "+join(s.Agents)))
}

// called leads with a participant's name, if it has one.
func called(name rest.Name, guid string) string {
	if name == "" {
		return guid
	}
	return fmt.Sprintf("%s (%s)", name, guid)
}

func describeCaller(c rest.Claim) string { return c.Caller + when(c.Reason != "", " ("+c.Reason+")") }

func clock(t time.Time) string { return t.Local().Format(time.DateTime) }

// place says where an application runs. A stock one's agent may be on any host.
func place(host, agent rest.Name) string {
	if host == "" || host == agent {
		return agent.String()
	}
	return fmt.Sprintf("%s (agent %s)", host, agent)
}
