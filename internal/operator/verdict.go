package operator

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

func (o output) printImpacts(impacts []rest.Impact) {
	for _, i := range impacts {
		o.line("  route %s, stage %s: minimum %d, %s left", i.Route, i.Stage, i.Min, count(i.Remaining, "provider"))
		for _, p := range i.Providers {
			if p.Warning != "" {
				o.line("    %s", describeProvider(p))
			}
		}
	}
}

func (o output) noteBlockers(err error) {
	p, _ := errors.AsType[*rest.Problem](err)
	for _, line := range describeBlockers(p.Blockers) {
		o.note("%s", line)
	}
}

func describeBlockers(blockers []rest.Impact) (lines []string) {
	add := func(format string, args ...any) { lines = append(lines, cli.Printable(fmt.Sprintf(format, args...))) }
	for _, b := range blockers {
		add("  route %s, stage %s: minimum %d, %d would remain", b.Route, b.Stage, b.Min, b.Remaining)
		for _, d := range b.Holders {
			add("    drain %s holds %s until %s, for %s", d.ID, describeSelection(d.Selection, d.Names), clock(d.Expires), describeCaller(d.Claim))
		}
		for _, w := range b.Waiters {
			add("    ahead in the queue: %s, for %s", describeSelection(w.Selection, w.Names), describeCaller(w))
		}
		for _, p := range b.Providers {
			if p.Standing != string(linklock.Counted) && p.Standing != string(linklock.Held) {
				add("    %s", describeProvider(p))
			}
		}
		for _, s := range b.Stranded {
			add("    %s at %s would keep %d; of the provider %s, %s", called(s.Name, s.GUID), place(s.Host, s.Agent), s.Remaining, called(s.ProviderName, s.Provider), s.Reason)
		}
	}
	return lines
}

func refusedDrain(blockers []rest.Impact) error {
	next := "Start another provider first, or queue for one with --wait."
	for _, b := range blockers {
		if slices.ContainsFunc(b.Providers, func(p rest.Provider) bool { return p.Standing == string(linklock.Returning) && p.Reason != "" }) {
			return refused(blockers, `Queue with --wait. If an agent that is awaited stays away, take its readers out of service with "ttir drain --agent NAME".`)
		}
		if len(b.Holders) > 0 {
			next = fmt.Sprintf(`Queue with --wait, start another provider, or release the holder with "ttir undrain %s".`, b.Holders[0].ID)
		}
	}
	return refused(blockers, next)
}

func refused(blockers []rest.Impact, next string) error {
	return cli.Exit(cli.ExitRefused, fmt.Errorf("refused: too few providers would remain\n%s\n%s", strings.Join(describeBlockers(blockers), "\n"), next))
}
