package operator

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/capture"
	"github.com/ttir-dds/ttir/internal/diagnose"
)

type inspection struct {
	Packets      int                   `json:"packets"`
	Messages     int                   `json:"messages"`
	Participants []capturedParticipant `json:"participants"`
	Endpoints    []capturedEndpoint    `json:"endpoints"`
	Mismatches   []rest.Pair           `json:"mismatches"`
	Warnings     []string              `json:"warnings"`
	// Complete is false if there are warnings, and mismatches may so be missing.
	Complete bool `json:"complete"`
}

type capturedParticipant struct {
	GUID    string `json:"guid"`
	Vendor  string `json:"vendor"`
	Address string `json:"address"`
	// Domain is nil if the capture does not tell.
	Domain    *uint32   `json:"domain"`
	Tag       rest.Name `json:"tag,omitempty"`
	Name      rest.Name `json:"name,omitempty"`
	Host      rest.Name `json:"host,omitempty"`
	PID       uint32    `json:"pid,omitempty"`
	Nodes     []string  `json:"nodes,omitempty"`
	Announced bool      `json:"announced"`
	Secure    bool      `json:"secure"`
	capturedLife
	Incomplete bool `json:"incomplete"`
	Endpoints  int  `json:"endpoints"`
}

type capturedEndpoint struct {
	rest.Endpoint
	Participant string            `json:"participant"`
	ROS         *diagnose.ROSName `json:"ros,omitempty"`
	capturedLife
}

type capturedLife struct {
	Left      bool `json:"left"`
	Relayed   bool `json:"relayed"`
	Withdrawn bool `json:"withdrawn"`
}

func lifeOf(l capture.Lifetime) capturedLife {
	return capturedLife{Left: !l.Left.IsZero(), Relayed: l.Relayed, Withdrawn: !l.Withdrawn.IsZero()}
}

func newInspect() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "inspect FILE",
		Short: "List the participants, endpoints and mismatches in a packet capture",
		Long: `List the participants, endpoints and mismatches in a pcap or pcapng file, gzipped or
not, or - for standard input. It needs no node. Start the capture before the
applications, since endpoints are announced only once, and filter it by no port, since
that drops IP fragments. Warnings say what a capture lacks.`,
		Example: "  tcpdump -i any -w discovery.pcap udp\n  ttir inspect discovery.pcap",
		Args:    cobra.ExactArgs(1),
	}
	asJSON := jsonFlag(cmd)
	cmd.Flags().StringSlice("server", nil, "ignored, so that a script can pass it to every command")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		in, err := openInput(cmd, args[0])
		if err != nil {
			return err
		}
		defer in.Close()
		// An interrupt ends the reading, and what was read is reported.
		defer context.AfterFunc(cmd.Context(), func() { _ = in.Close() })()
		report, err := capture.Inspect(in)
		if err != nil {
			return fmt.Errorf("%s: %w", inputName(args[0]), err)
		}
		o := outputOf(cmd, *asJSON)
		err = show(o, inspectionOf(report), o.printInspection)
		for _, warning := range report.Warnings {
			o.warn("%s", warning)
		}
		return err
	}
	return cmd
}

func inspectionOf(report *capture.Report) inspection {
	out := inspection{
		Packets: report.Packets, Messages: report.Messages, Warnings: append([]string{}, report.Warnings...), Complete: len(report.Warnings) == 0,
		Participants: []capturedParticipant{}, Endpoints: []capturedEndpoint{}, Mismatches: []rest.Pair{},
	}
	for _, p := range report.Participants {
		participant := capturedParticipant{
			GUID: p.Prefix.String(), Vendor: p.Vendor.String(), Tag: rest.Name(p.DomainTag),
			Name: rest.Name(p.Identity.Name), Host: rest.Name(p.Identity.Host), PID: p.Identity.PID,
			Nodes: p.Nodes, Announced: p.Announced, Secure: p.Secure, capturedLife: lifeOf(p.Lifetime), Incomplete: p.Incomplete, Endpoints: len(p.Endpoints),
		}
		if p.Address.IsValid() {
			participant.Address = p.Address.String()
		}
		if p.HasDomain {
			participant.Domain = &p.Domain
		}
		out.Participants = append(out.Participants, participant)
		for _, e := range p.Endpoints {
			out.Endpoints = append(out.Endpoints, capturedEndpoint{
				Endpoint:    rest.EndpointOf(p.Side(e), appname.Identity{Name: p.Identity.Name, Host: p.Identity.Host}),
				Participant: participant.GUID, ROS: rest.ROSNameOf(rest.Name(e.Topic)), capturedLife: lifeOf(e.Lifetime),
			})
		}
	}
	for _, m := range report.Mismatches {
		out.Mismatches = append(out.Mismatches, rest.Pair{
			Topic: rest.Name(m.Writer.Topic), Writer: m.Writer.GUID.String(), Reader: m.Reader.GUID.String(), Verdict: m.Verdict.Outcome, Reasons: m.Verdict.Findings,
		})
	}
	return out
}

func (o output) printInspection(in inspection) {
	o.line("%s, %s, in %s of %s.", count(len(in.Participants), "participant"), count(len(in.Endpoints), "endpoint"), count(in.Messages, "RTPS message"), count(in.Packets, "packet"))
	endpoints := in.Endpoints
	for _, p := range in.Participants {
		o.line("")
		o.printCaptured(p, endpoints[:p.Endpoints])
		endpoints = endpoints[p.Endpoints:]
	}
	o.line("")
	labels := map[string]string{}
	for _, e := range in.Endpoints {
		labels[e.GUID] = endpointLabel(e.Endpoint, e.GUID)
	}
	for _, m := range in.Mismatches {
		o.line("%s: %s -> %s: %s", withROSName(m.Topic), labels[m.Writer], labels[m.Reader], m.Verdict)
		o.printReasons(m.Reasons)
	}
	switch {
	case !in.Complete && len(in.Mismatches) > 0:
		o.line("There may be more, since the capture does not show everything. The warnings say what it lacks.")
	case !in.Complete:
		o.line("The capture does not show everything, so it cannot rule out mismatches. The warnings say what it lacks.")
	case len(in.Mismatches) == 0:
		o.line("No mismatches.")
	}
}

func (o output) printCaptured(p capturedParticipant, endpoints []capturedEndpoint) {
	domain := "unknown"
	if p.Domain != nil {
		domain = space(*p.Domain, p.Tag)
	}
	place := appname.Identity{Host: string(p.Host), PID: p.PID}.Place()
	o.line("%s: %s", cmp.Or(p.Name.String(), p.GUID)+when(place != "", " ("+place+")"), flagged(
		when(p.Name != "", p.GUID), p.Vendor, "domain "+domain, when(p.Address != "", "at "+p.Address),
		when(len(p.Nodes) > 0, "ROS "+join(p.Nodes)), when(p.Secure, "secure"), when(!p.Announced, "its own announcement was not captured"),
		when(p.Incomplete, "endpoints may be missing"), when(p.Relayed, "relayed"), when(p.Withdrawn, "withdrawn"), when(p.Left, "left")))
	var rows [][]string
	for _, e := range endpoints {
		rows = append(rows, row("", e.GUID[len(p.GUID):], e.Role, e.Topic, typeOf(e.Endpoint), qosOf(e.Endpoint), flagged(rosNote(e.ROS),
			when(len(e.Partitions) > 0, "in "+join(e.Partitions)), when(e.Withdrawn && !p.Withdrawn, "withdrawn"), when(e.Left && !p.Left, "left"))))
	}
	if len(rows) > 0 {
		o.table(",ENTITY,ROLE,TOPIC,TYPE,QOS,NOTES", rows)
	}
}
