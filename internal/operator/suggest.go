package operator

import (
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

func newRouteSuggest() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "suggest FROM TO",
		Short: "Print a route file for the chain of topics between two",
		Long: `Print a route file for the shortest chain from one topic to another in the running system.
Each is a DDS topic or a ROS 2 name. A topic leads to another if an application reads the
first and writes the second, and topics at the same step form one stage. Nothing is stored.`,
		Example: "  ttir route suggest msg/A alarm/D > alarm.yaml\n  ttir route suggest /scan /cmd_vel --route driving",
		Args:    cobra.ExactArgs(2),
	}
	name := cmd.Flags().String("route", "", "the route's `name` (default: made from FROM and TO)")
	inDomain := domainFlag(cmd)
	return remote(cmd, func(c *call) error {
		s, err := rest.Get[rest.Suggestion](c.ctx, c.client, "/v1/chain", inDomain(url.Values{"from": {c.args[0]}, "to": {c.args[1]}}))
		if err != nil {
			return err
		}
		if *name != "" {
			s.Route.Name = *name
			if err := s.Route.Validate(); err != nil {
				return cli.Usagef("--route: %v", err)
			}
		}
		for _, warning := range s.Warnings {
			c.warn("%s", warning)
		}
		return show(c.output, s.Route, func(linklock.Route) { c.printRouteFile(s) })
	})
}

func (o output) printRouteFile(s rest.Suggestion) {
	o.line("# Discovery shows what an application reads and writes, not what it needs. Check that any one")
	o.line("# writer of a stage is enough. Where every topic is needed, give each a stage of its own.")
	o.line("name: %s", scalar(s.Route.Name))
	o.line("domain: %d", s.Route.Domain)
	if s.Route.Tag != "" {
		o.line("tag: %s", scalar(s.Route.Tag))
	}
	o.line("stages:")
	for i, stage := range s.Route.Stages {
		topics := make([]string, len(stage.Topics))
		for j, topic := range stage.Topics {
			topics[j] = scalar(topic)
		}
		o.line("  - name: %s", scalar(stage.Name))
		if i < len(s.Writers) {
			o.line("    # %s", describeWriters(s.Writers[i]))
		}
		o.line("    topics: [%s]", strings.Join(topics, ", "))
		o.line("    min: %d", stage.Min)
	}
}

func describeWriters(w rest.StageWriters) string {
	switch more := w.Count - len(w.Names); w.Count {
	case 0:
		return "No writer now."
	case 1:
		return fmt.Sprintf("Written only by %s, which could then not be drained.", join(w.Names))
	default:
		return fmt.Sprintf("Written by %s%s.", join(w.Names), when(more > 0, fmt.Sprintf(" and %d more", more)))
	}
}

var (
	plainScalar = regexp.MustCompile(`^([0-9]+-)?[A-Za-z][\w/.-]*$`)
	yamlKeyword = regexp.MustCompile(`^(?i:null|true|false|yes|no|on|off|y|n)$`)
)

// scalar quotes what YAML might read as anything but that text, which is UTF-8. YAML has all of Go's escapes.
func scalar(text string) string {
	if plainScalar.MatchString(text) && !yamlKeyword.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}
