package operator

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/diagnose"
)

// maxPairsShown is the number of pairs past which the text has only mismatches.
const maxPairsShown = 200

func newWhy() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "why TOPIC",
		Short: "Say why each writer and reader of a topic do or do not match",
		Long: `Give each pair of a writer and a reader its verdict. TOPIC is a DDS topic, or the name
of a ROS 2 topic, service or action.

  compatible    nothing that they announce prevents a match
  incompatible  one of the applications refuses the other
  withheld      a drain or a policy keeps them apart
  undecided     only the applications can tell, or it depends on a version that is not announced`,
		Example: "  ttir why event/B\n  ttir why /chatter --domain 0",
		Args:    cobra.ExactArgs(1),
	}
	inDomain := domainFlag(cmd)
	return remote(cmd, func(c *call) error {
		why, err := c.why(inDomain(url.Values{"topic": {c.args[0]}}))
		if err == nil {
			err = show(c.output, why, c.printWhy)
		}
		if err == nil && len(why.Endpoints) == 0 {
			err = errors.New(`nobody writes or reads that topic; "ttir tree" lists the topics, and "ttir-agent doctor" checks an application's host`)
		}
		return err
	})
}

// why gets all pairs for JSON, and for text no more than can be read.
func (c *call) why(query url.Values) (rest.Why, error) {
	query.Set("limit", fmt.Sprint(maxPairsShown))
	why, err := rest.Get[rest.Why](c.ctx, c.client, "/v1/why", query)
	if err != nil || why.Next == "" {
		return why, err
	}
	if !c.json {
		query.Set("mismatches", "true")
		return rest.Get[rest.Why](c.ctx, c.client, "/v1/why", query)
	}
	query.Del("limit")
	why.Next = ""
	why.Items, err = rest.List[rest.Pair](c.ctx, c.client, "/v1/why", query)
	return why, err
}

func (o output) printWhy(why rest.Why) {
	if len(why.Endpoints) > 0 {
		for i, topic := range why.Topics {
			if i > 0 {
				o.line("")
			}
			o.printTopic(topic, why)
		}
	}
	if len(why.Items) < why.Pairs {
		o.line("")
		if why.Next == "" {
			o.line("The %s not shown are compatible.", count(why.Pairs-len(why.Items), "pair"))
		} else {
			o.line("Not all of the %s were judged, so there may be more mismatches; --json has them all.", count(why.Pairs, "pair"))
		}
	}
	if len(why.Near) > 0 {
		o.line("Near names: %s", join(why.Near))
	}
}

func (o output) printTopic(topic rest.Name, why rest.Why) {
	endpoints := slices.DeleteFunc(slices.Clone(why.Endpoints), func(e rest.Endpoint) bool { return e.Topic != topic })
	labels, roles := map[string]string{}, map[string]int{}
	var rows [][]string
	for _, e := range endpoints {
		roles[e.Role]++
		label := fmt.Sprint(e.Role[:1], roles[e.Role])
		labels[e.GUID] = endpointLabel(e, label)
		vendor := e.Vendor + when(e.Version != "", " "+e.Version)
		rows = append(rows, row(cmp.Or(appOf(e), "-"), label, hostOfEndpoint(e), e.Agent, space(e.Domain, e.Tag), vendor, typeOf(e), qosOf(e), join(e.Partitions), e.GUID))
	}
	o.line("%s has %s and %s.", withROSName(topic), count(roles["writer"], "writer"), count(roles["reader"], "reader"))
	o.line("")
	o.table("NAME,,HOST,AGENT,DOMAIN,VENDOR,TYPE,QOS,PARTITIONS,GUID", rows)
	o.line("")
	for _, role := range []string{"writer", "reader"} {
		if roles[role] == 0 {
			o.line("There is no %s to match. If one is running, check its topic name, and run \"ttir-agent doctor\" on its host.", role)
		}
	}
	for _, e := range endpoints {
		if e.Orphan {
			o.line("%s is an orphan: it keeps its matches, but gets no new ones until its agent is back.", labels[e.GUID])
		}
	}
	for _, pair := range why.Items {
		if pair.Topic == topic {
			o.line("%s -> %s: %s", labels[pair.Writer], labels[pair.Reader], pair.Verdict)
			o.printReasons(pair.Reasons)
		}
	}
}

// endpointLabel returns as in "radar (w1, deck3)", or "w1 (deck3)" for an application with no name.
func endpointLabel(e rest.Endpoint, id string) string {
	lead, detail := id, hostOfEndpoint(e)
	if app := appOf(e); app != "" {
		lead, detail = app, flagged(id, detail)
	}
	return lead + when(detail != "", " ("+detail+")")
}

// appOf and hostOfEndpoint make do with what a node sends that knows no names.
func appOf(e rest.Endpoint) string          { return cmp.Or(e.App.String(), join(e.Nodes)) }
func hostOfEndpoint(e rest.Endpoint) string { return cmp.Or(e.Host, e.Agent).String() }

func (o output) printReasons(reasons []diagnose.Finding) {
	for _, reason := range reasons {
		if reason.Offered == "" && reason.Requested == "" {
			o.line("    %s: %s", reason.Cause, reason.Advice)
		} else {
			o.line("    %s", reason)
		}
	}
}

func withROSName(topic rest.Name) string {
	if ros := rest.ROSNameOf(topic); ros != nil {
		return fmt.Sprintf("%s [%s]", topic, ros)
	}
	return topic.String()
}

func rosNote(name *diagnose.ROSName) string {
	if name == nil {
		return ""
	}
	return "ROS " + name.String()
}

func typeOf(e rest.Endpoint) string {
	if e.ROSType != "" {
		return e.ROSType
	}
	return e.Type.String()
}

func qosOf(e rest.Endpoint) string {
	if e.QoS == nil {
		return "unknown"
	}
	return e.QoS.Reliability + ", " + e.QoS.Durability
}
