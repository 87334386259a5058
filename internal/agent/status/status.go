// Package status is what an agent says of itself, and serves that as health checks, JSON and metrics.
package status

import (
	"fmt"
	"net/netip"

	"github.com/ttir-dds/ttir/internal/mesh"
	"github.com/ttir-dds/ttir/pkg/sdpbridge"
)

// Status is the answer to GET /v1/status. Text from the network is escaped, since
// JSON lets through controls that a terminal obeys.
type Status struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	Port    uint16 `json:"port"`
	// Interface is the one that other hosts are known to be on, if any.
	Interface string `json:"interface,omitempty"`
	// StateProblem is why the state cannot be saved, if so.
	StateProblem string     `json:"state_problem,omitempty"`
	Repository   Repository `json:"repository"`
	// Protocols are those that the agent speaks, best first.
	Protocols    []string      `json:"protocols"`
	Domains      []Domain      `json:"domains"`
	Applications []Application `json:"applications"`
	// DiscoveryServer is the address at which the agent serves Fast DDS clients, if it does.
	DiscoveryServer string `json:"discovery_server,omitempty"`
	// Adopted are the applications of other hosts that this agent watches, because nobody else does.
	Adopted []Adopted `json:"adopted"`
	// Participants and Endpoints count all records held, local and remote.
	Participants  int      `json:"participants"`
	Endpoints     int      `json:"endpoints"`
	Introductions int      `json:"introductions"`
	Drains        int      `json:"drains"`
	Counters      Counters `json:"counters"`
}

// Repository describes the link to the repository.
type Repository struct {
	// Nodes is empty when the agent runs peer to peer.
	Nodes     []string `json:"nodes"`
	Connected bool     `json:"connected"`
	Node      string   `json:"node,omitempty"`
	Problem   string   `json:"problem,omitempty"`
}

// Domain describes the bridge in one domain.
type Domain struct {
	Domain  uint32 `json:"domain"`
	Port    uint16 `json:"port"`
	Gateway bool   `json:"gateway"`
	// MulticastProblem is empty if multicast works, as far as the agent can tell.
	MulticastProblem string `json:"multicast_problem,omitempty"`
	// Peers are the other agents, each with the protocol in use and the reason.
	Peers []Peer     `json:"peers"`
	Mesh  mesh.Stats `json:"mesh"`
	// MulticastReaches has the hosts that managed Cyclone DDS writers may multicast data to.
	// MulticastMisses has those whose readers would gain by that, but whose agents do not answer multicast.
	MulticastReaches []netip.Addr `json:"multicast_reaches,omitempty"`
	MulticastMisses  []netip.Addr `json:"multicast_misses,omitempty"`
}

// Peer describes another agent, and how the two discover each other's applications.
type Peer struct {
	mesh.PeerStatus
	// Protocol is the name of the embedded one, so that the status can be read back.
	Protocol string `json:"protocol"`
}

// Application describes a participant that the agent runs SDP with.
type Application struct {
	// Name, Host and PID are left out where they are unknown.
	Name string `json:"name,omitempty"`
	Host string `json:"host,omitempty"`
	PID  uint32 `json:"pid,omitempty"`

	GUID      string `json:"guid"`
	Vendor    string `json:"vendor"`
	Domain    uint32 `json:"domain"`
	Tag       string `json:"tag,omitempty"`
	Stock     bool   `json:"stock"`
	Client    bool   `json:"client,omitempty"`
	Observer  bool   `json:"observer"`
	Secure    bool   `json:"secure"`
	Endpoints int    `json:"endpoints"`
	// Addresses are the UDP and TCP addresses that it advertises for data.
	Addresses []string `json:"addresses"`
	// Source is the address that its announcements come from.
	Source string `json:"source"`
	// Confined says that its own settings keep it to this host.
	Confined bool `json:"confined"`
	// Unanswered says that it announces itself, but has ignored the agent's greetings for several seconds.
	Unanswered bool `json:"unanswered"`
	// Direct counts the counterparts that it exchanges endpoints with by itself.
	Direct int `json:"direct"`
}

// Label returns what to call it in a sentence.
func (a Application) Label() string {
	switch {
	case a.Name == "":
		return a.GUID
	case a.PID == 0:
		return a.Name + " (" + a.GUID + ")"
	}
	return fmt.Sprintf("%s (pid %d)", a.Name, a.PID)
}

// Adopted describes a counterpart whose own agent is not heard.
type Adopted struct {
	Name  string `json:"name,omitempty"`
	GUID  string `json:"guid"`
	Agent string `json:"agent"`
	// Answering is false until its first answer.
	Answering bool `json:"answering"`
}

// Counters count since the agent started.
type Counters struct {
	Received      uint64 `json:"datagrams_received"`
	ReceivedBytes uint64 `json:"bytes_received"`
	Sent          uint64 `json:"datagrams_sent"`
	SentBytes     uint64 `json:"bytes_sent"`
	Unsent        uint64 `json:"datagrams_unsent"`
	Malformed     uint64 `json:"datagrams_malformed"`
	Relayed       uint64 `json:"datagrams_relayed"`
	Refused       uint64 `json:"records_refused"`
	// FalsePositives counts endpoints that other agents sent in vain, under SDPBloom.
	FalsePositives uint64 `json:"bloom_false_positives"`
}

// Add adds other counters' records and faults. The counts of datagrams come from the sockets alone.
func (n *Counters) Add(other Counters) {
	n.Malformed += other.Malformed
	n.Relayed += other.Relayed
	n.Refused += other.Refused
	n.FalsePositives += other.FalsePositives
}

// AddEngine adds what an engine has counted.
func (n *Counters) AddEngine(e sdpbridge.Stats) {
	n.Malformed += e.Malformed
	n.Relayed += e.Relayed
}

// AddMesh adds what a mesh has counted.
func (n *Counters) AddMesh(m mesh.Stats) {
	n.Malformed += m.Malformed
	n.Refused += m.Refused
	n.FalsePositives += m.FalsePositives
}
