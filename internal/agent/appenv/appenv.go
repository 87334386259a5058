// Package appenv works out the environment that makes an unmodified DDS
// application use the agent as its only discovery peer, on top of the settings
// that the user already has.
package appenv

import (
	"fmt"
	"net/netip"
	"strings"
)

// The addresses that tell the agent what kind of application is speaking.
var (
	// AgentAddr is where applications send their announcements.
	AgentAddr = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	// ObserverAddr is where observers send theirs.
	ObserverAddr = netip.AddrFrom4([4]byte{127, 0, 0, 2})
)

// Options describe the application and its surroundings.
type Options struct {
	// Port is the agent's port on loopback.
	Port uint16
	// Observer makes the application see every participant and endpoint.
	Observer bool
	// Getenv reads the environment that the application would otherwise get.
	Getenv func(name string) string
	// WorkDir is the application's working directory, where Fast DDS looks for a profile.
	WorkDir string
	// ProfileDir receives the generated Fast DDS profile.
	ProfileDir string
	// Interfaces are the host's, and Preferred names the one that the agent prefers, if any.
	Interfaces []Interface
	Preferred  string
	// AgentAbsent says that no agent answered.
	AgentAbsent bool
	// Loopback is the host's loopback interface.
	Loopback Interface
	// Resolve, if set, returns the IPv4 address of a host name, or the zero address.
	Resolve func(name string) netip.Addr
	// Naming is for settings that serve one application.
	Naming Naming

	tagger *tagger
}

// Variable is one environment variable.
type Variable struct {
	Name, Value string
}

// Settings is the outcome of Build.
type Settings struct {
	Variables []Variable
	// Notes tell the user which of their settings were overridden or get in the way.
	Notes []string
	// Client says that a Fast DDS application runs as the client of a Discovery Server, and so needs no agent.
	Client bool
}

// Build returns the variables to set, and writes the Fast DDS profile that they
// name. Building on top of an earlier result replaces that result. It fails when
// the user's settings cannot work with the agent.
func Build(o Options) (Settings, error) {
	var s Settings
	o.tagger = &tagger{tag: o.Naming.Tag}
	cyclone, err := cycloneVariables(o, &s)
	if rmw := o.Getenv("RMW_IMPLEMENTATION"); err != nil && rmw != "" && !strings.HasPrefix(rmw, "rmw_cyclonedds") {
		s.notef("Cyclone DDS applications will not use the agent: %v", err)
	} else if err != nil {
		return Settings{}, err
	}
	fast, err := fastVariables(o, &s)
	if err != nil {
		return Settings{}, err
	}
	if err := o.tagger.conclude(&s); err != nil {
		return Settings{}, err
	}
	s.Variables = append(cyclone, fast...)
	return s, nil
}

// Exports returns the variables as lines for a POSIX shell.
func (s Settings) Exports() string {
	var b strings.Builder
	for _, v := range s.Variables {
		fmt.Fprintf(&b, "export %s='%s'\n", v.Name, strings.ReplaceAll(v.Value, "'", `'\''`))
	}
	return b.String()
}

// Apply returns environ, a list of NAME=value, with the variables set.
func (s Settings) Apply(environ []string) []string {
	set := make(map[string]bool)
	var merged []string
	for _, v := range s.Variables {
		set[v.Name] = true
		merged = append(merged, v.Name+"="+v.Value)
	}
	for _, entry := range environ {
		if name, _, _ := strings.Cut(entry, "="); !set[name] {
			merged = append(merged, entry)
		}
	}
	return merged
}

func (s *Settings) notef(format string, args ...any) {
	s.Notes = append(s.Notes, fmt.Sprintf(format, args...))
}

func (o Options) peer() netip.AddrPort {
	if o.Observer {
		return netip.AddrPortFrom(ObserverAddr, o.Port)
	}
	return netip.AddrPortFrom(AgentAddr, o.Port)
}
