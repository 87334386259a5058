package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/ttir-dds/ttir/internal/agent/status"
	"github.com/ttir-dds/ttir/internal/cli"
	"github.com/ttir-dds/ttir/internal/security"
)

// queryFlags say how to ask a running agent for its status.
type queryFlags struct {
	http, tokenFile string
	tls             security.TLSFiles
	json            bool
}

func (f *queryFlags) register(cmd *cobra.Command) {
	flags := cmd.Flags()
	flags.StringVar(&f.http, "http", defaultHTTP, "the agent's HTTP address, as `HOST:PORT`")
	flags.StringVar(&f.tokenFile, "http-token-file", "", "`file` with the token for it, if it needs one")
	flags.StringVar(&f.tls.CA, "http-tls-ca", "", "`file` with the CA of its certificate, if it has one")
	flags.BoolVar(&f.json, "json", false, "print JSON")
	f.tls.FlagPrefix = "http-"
}

func (f *queryFlags) fetch(ctx context.Context) (*status.Status, error) {
	ctx, cancel := context.WithTimeout(ctx, 8*time.Second)
	defer cancel()
	log := *zerolog.Ctx(ctx)
	trust, err := f.tls.Load(log)
	if err != nil {
		return nil, err
	}
	scheme := "http://"
	if trust != nil {
		scheme = "https://"
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, scheme+f.http+"/v1/status", nil)
	if err != nil {
		return nil, cli.Usagef("--http %q: give HOST:PORT", f.http)
	}
	if f.tokenFile != "" {
		token, err := security.Token("http-token-file", f.tokenFile, log)
		if err != nil {
			return nil, err
		}
		request.Header.Set("Authorization", "Bearer "+token())
	}
	response, err := (&http.Transport{TLSClientConfig: trust.Client(), DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("no agent answers at %s: %w", f.http, err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s answers %s", f.http, response.Status)
	}
	answer := new(status.Status)
	if err := json.NewDecoder(io.LimitReader(response.Body, 64<<20)).Decode(answer); err != nil || answer.Port == 0 {
		return nil, fmt.Errorf("what answers at %s is not an agent", f.http)
	}
	return answer, nil
}

func newStatus() *cobra.Command {
	var flags queryFlags
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show the agent's applications, and the protocol that it uses with each peer",
		Example: "  ttir-agent status --json",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			s, err := flags.fetch(cmd.Context())
			if err != nil {
				return fmt.Errorf("%w; `ttir-agent doctor` gives the next step", err)
			}
			if flags.json {
				return json.NewEncoder(cmd.OutOrStdout()).Encode(s)
			}
			return printStatus(cmd.OutOrStdout(), s)
		},
	}
	flags.register(cmd)
	return cmd
}

func printStatus(out io.Writer, s *status.Status) error {
	w := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	repository := "none (peer to peer)"
	if r := s.Repository; r.Connected {
		repository = "connected to " + r.Node
	} else if len(r.Nodes) > 0 {
		repository = "not connected: " + r.Problem
	}
	fmt.Fprintf(w, "Agent\t%s (%s)\n", cli.Printable(s.Name), s.Version)
	fmt.Fprintf(w, "Repository\t%s\n", cli.Printable(repository))
	fmt.Fprintf(w, "Protocols\t%s\n", strings.Join(s.Protocols, ", "))
	if s.DiscoveryServer != "" {
		fmt.Fprintf(w, "Discovery Server\t%s\n", cli.Printable(s.DiscoveryServer))
	}
	fmt.Fprintf(w, "Records\t%d participants, %d endpoints, %d drains\n", s.Participants, s.Endpoints, s.Drains)
	for _, d := range s.Domains {
		if len(d.MulticastReaches)+len(d.MulticastMisses) > 0 {
			fmt.Fprintf(w, "Multicast data\tin domain %d it reaches %v and misses %v\n", d.Domain, d.MulticastReaches, d.MulticastMisses)
		}
	}

	fmt.Fprintln(w, "\nAPPLICATION\tHOST\tPID\tKIND\tVENDOR\tDOMAIN\tENDPOINTS\tGUID")
	byName := func(x, y status.Application) int { return cmp.Compare(x.Name, y.Name) }
	for _, app := range slices.SortedStableFunc(slices.Values(s.Applications), byName) {
		kind := "managed"
		if app.Stock {
			kind = "stock (SDP)"
		} else if app.Client {
			kind = "client"
		}
		if app.Observer {
			kind += ", observer"
		}
		if app.Secure {
			kind += ", secure"
		}
		if app.Confined {
			kind += ", confined"
		}
		if app.Direct > 0 {
			kind += fmt.Sprintf(", direct with %d", app.Direct)
		}
		if app.Unanswered {
			kind += ", not answering"
		}
		pid := "-"
		if app.PID != 0 {
			pid = fmt.Sprint(app.PID)
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\t%s\t%d\t%d\t%s\n", cell(app.Name), cell(app.Host), pid, kind, app.Vendor, app.Domain, app.Endpoints, app.GUID)
	}
	if len(s.Adopted) > 0 {
		fmt.Fprintln(w, "\nADOPTED\tITS AGENT\tSTATE\tGUID")
	}
	for _, ward := range s.Adopted {
		state := "not answered yet"
		if ward.Answering {
			state = "answering"
		}
		fmt.Fprintf(w, "%s\t%s\t%s\t%s\n", cell(ward.Name), cli.Printable(ward.Agent), state, ward.GUID)
	}
	for _, d := range s.Domains {
		fmt.Fprintf(w, "\nDomain %d, port %d%s\n", d.Domain, d.Port, gatewayMark(d.Gateway))
		if len(d.Peers) > 0 {
			fmt.Fprintln(w, "PEER\tADDRESS\tPROTOCOL\tWHY")
		}
		for _, p := range d.Peers {
			fmt.Fprintf(w, "%s%s\t%s\t%s\t%s\n", cli.Printable(p.Name), gatewayMark(p.Gateway), p.Address, p.Protocol, p.Reason)
		}
	}
	return w.Flush()
}

func cell(text string) string { return cmp.Or(cli.Printable(text), "-") }

func gatewayMark(gateway bool) string {
	if gateway {
		return " (gateway)"
	}
	return ""
}
