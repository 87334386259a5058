// Package doctor turns facts about a host into findings, each with a next step.
package doctor

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/internal/agent/appenv"
	"github.com/ttir-dds/ttir/internal/agent/status"
)

// Facts are what was found out about the host.
type Facts struct {
	// Answers says that an agent answers on the UDP Port.
	Port    uint16
	Answers bool
	// Status is the agent's, or nil with StatusErr.
	Status    *status.Status
	StatusErr error
	// Settings are those that `ttir-agent env` would give, unless SettingsErr is set.
	Settings    appenv.Settings
	SettingsErr error
	Getenv      func(name string) string
	// Addresses maps the host's addresses to their interfaces, for those with a carrier.
	Addresses map[netip.Addr]string
}

// Level says how much a finding matters.
type Level string

// The levels. Only an Error stops discovery.
const (
	OK      Level = "ok"
	Warning Level = "warning"
	Error   Level = "error"
)

// Finding is one result. Its Code is stable, for scripts.
type Finding struct {
	Code  string `json:"code"`
	Level Level  `json:"level"`
	State string `json:"state"`
	Next  string `json:"next,omitempty"`
}

type report []Finding

func (r *report) add(level Level, code, next, format string, args ...any) {
	*r = append(*r, Finding{Code: code, Level: level, State: fmt.Sprintf(format, args...), Next: next})
}

// Examine checks the agent, the repository, the environment and the applications, in that order.
func Examine(f Facts) []Finding {
	var r report
	r.agent(f)
	if f.Status != nil {
		r.repository(f.Status)
		r.bridge(f.Status)
	}
	r.environment(f)
	if f.Status != nil {
		r.applications(f)
	}
	return r
}

func (r *report) agent(f Facts) {
	s := f.Status
	switch {
	case s != nil && s.Port != f.Port:
		r.add(Error, "agent-port", fmt.Sprintf("give --port %d to `ttir-agent env` and `exec`, or set TTIR_PORT", s.Port),
			"The agent listens on port %d, but applications would use %d.", s.Port, f.Port)
	case !f.Answers && s != nil:
		r.add(Error, "agent-unreachable", "let the firewall pass UDP on loopback, and run applications in the agent's network namespace",
			"The agent runs, but does not answer on UDP port %d.", f.Port)
	case !f.Answers:
		r.add(Error, "agent-absent", "start it with `ttir-agent run --repo HOST:7370`, or give its port with --port",
			"No agent answers on UDP port %d.", f.Port)
	case s == nil:
		r.add(Warning, "agent-status", "give its HTTP address with --http, and its token with --http-token-file",
			"An agent answers on UDP port %d, but its status is not available: %v.", f.Port, f.StatusErr)
	default:
		r.add(OK, "agent", "", "Agent %s (%s) answers on UDP port %d.", s.Name, s.Version, s.Port)
	}
	if s == nil {
		return
	}
	if s.StateProblem != "" {
		r.add(Warning, "state", "give the agent a folder that it can write with --state-dir", "The agent cannot save its state: %s.", s.StateProblem)
	}
	if n := s.Counters; n.Refused > 0 || n.Malformed > 0 {
		r.add(Warning, "bad-input", "see the agent's log for the records and the reasons",
			"The agent has refused %d records and dropped %d malformed datagrams.", n.Refused, n.Malformed)
	}
}

func (r *report) repository(s *status.Status) {
	switch repo := s.Repository; {
	case repo.Connected:
		r.add(OK, "repository", "", "The agent is connected to the repository at %s.", repo.Node)
	case len(repo.Nodes) > 0:
		r.add(Error, "repository-unreachable", "run `ttir status` on a node, then check the agent's --repo, --token-file and --tls-ca",
			"The agent has no repository (%s), so drains do not reach it: %s.", strings.Join(repo.Nodes, ", "), repo.Problem)
	case len(s.Protocols) == 0:
		r.add(Warning, "isolated", "give the agent --repo, or leave out --bridge=false",
			"The agent has neither a repository nor the bridge, so it matches only applications on this host.")
	default:
		r.add(OK, "peer-to-peer", "", "The agent runs peer to peer, with no repository.")
	}
	if len(s.Adopted) > 0 {
		r.add(Warning, "adopted", "find their agents in `ttir-agent status`, and start or reconnect those",
			"This agent has adopted %d of other hosts' applications, whose own agents it does not hear. Their matches are kept, but they get no new ones.", len(s.Adopted))
	}
	if s.Drains > 0 {
		r.add(Warning, "drains", "see which endpoints they hold with `ttir drain list`", "%d drains are in force.", s.Drains)
	}
}

func (r *report) bridge(s *status.Status) {
	for _, d := range s.Domains {
		if d.MulticastProblem != "" {
			r.add(Warning, "multicast", "name the other hosts with --peer, or choose another --interface",
				"Domain %d has no multicast: %s.", d.Domain, d.MulticastProblem)
		}
		if len(d.MulticastMisses) > 0 {
			r.add(OK, "unicast-data", "", "In domain %d, the agents at %v do not answer multicast, so Cyclone DDS writers send each of their readers a copy.",
				d.Domain, d.MulticastMisses)
		}
		if len(d.MulticastReaches) > 0 {
			r.add(OK, "multicast-data", "", "In domain %d, Cyclone DDS writers can multicast data to %v.", d.Domain, d.MulticastReaches)
		}
		for _, p := range d.Peers {
			if p.Connected && s.Repository.Connected {
				r.add(Warning, "peer-in-fallback", "run `ttir-agent doctor` on that host",
					"Agent %s is reached by %s in domain %d: %s.", p.Name, p.Protocol, d.Domain, p.Reason)
			}
		}
	}
}

func (r *report) environment(f Facts) {
	if f.SettingsErr != nil {
		state, next, _ := strings.Cut(f.SettingsErr.Error(), "; ")
		r.add(Error, "environment-conflict", next, "%s.", state)
		return
	}
	for _, note := range f.Settings.Notes {
		state, next, _ := strings.Cut(note, "; ")
		r.add(Warning, "environment-note", next, "%s.", state)
	}
	if slices.ContainsFunc(f.Settings.Variables, func(v appenv.Variable) bool { return f.Getenv(v.Name) != v.Value }) {
		r.add(Warning, "environment-unset", `start them with "ttir-agent exec -- COMMAND", or run: eval "$(ttir-agent env)"`,
			"This shell does not have the current settings, so applications started from it may not use the agent.")
	} else if !f.Settings.Client {
		r.add(OK, "environment", "", "Applications started from this shell use the agent.")
	}
}
