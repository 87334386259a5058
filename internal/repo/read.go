package repo

import (
	"cmp"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// Role is a node's part in the cluster.
type Role string

// The roles. A node has none while it lacks a leader or a current replica.
const (
	RoleLeader   Role = "leader"
	RoleFollower Role = "follower"
	RoleNone     Role = "none"
)

// Status is a node's view of the repository.
type Status struct {
	Self store.Member
	Role Role
	// Leader is zero when Role is RoleNone, and Problem then says why.
	Leader   store.Member
	Problem  error
	Revision uint64
	// Digest is equal on nodes whose replicas hold the same.
	Digest uint64
	// Agents counts those connected to any node.
	Agents, Participants, Endpoints int
	// Orphans counts the managed participants whose agent is silent.
	Orphans int
	// Awaited lists the nodes without which the locks cannot be trusted, after a wipe.
	Awaited []string
	// Clocks lists those that differ from the leader's.
	Clocks []Clock
	Nodes  []NodeStatus
	// What the leader damps for flapping, up to 100 of each.
	DampedBranches     []string
	DampedParticipants []rtps.GUIDPrefix
	Counters           Counters
}

// Clock is that of a "node" or an "agent".
type Clock struct {
	Kind, Name string
	Ahead      time.Duration
}

// NodeStatus describes one node. Another node's revision may be a second old.
type NodeStatus struct {
	store.Member
	Role     Role
	Revision uint64
	// Lag counts the revisions that it is behind the leader.
	Lag    uint64
	Agents int
	// Skew is how far its clock is ahead of the leader's, or zero if they agree.
	Skew time.Duration
}

// Counters count since the node started. A message is one of TTIR-DP or of the
// protocol between nodes, however many records it has; heartbeats are not messages.
type Counters struct {
	Commits, Refusals, Damped         uint64
	AgentMessagesIn, AgentMessagesOut uint64
	NodeMessagesIn, NodeMessagesOut   uint64
}

// AgentState is how far the leader trusts an agent's records.
type AgentState string

// The states of an agent. Only a live one's participants count for link locks.
const (
	AgentSilent  AgentState = "silent"
	AgentSyncing AgentState = "syncing"
	AgentLive    AgentState = "live"
)

var agentStates = map[ttirv1.Presence_State]AgentState{
	ttirv1.Presence_STATE_UNSPECIFIED: "gone",
	ttirv1.Presence_STATE_SILENT:      AgentSilent,
	ttirv1.Presence_STATE_SYNCING:     AgentSyncing,
	ttirv1.Presence_STATE_LIVE:        AgentLive,
}

// Agent describes an agent that is connected, within its grace period, or has adopted participants.
type Agent struct {
	Name  string
	State AgentState
	// Node is the name of the node that it is connected to.
	Node                    string
	Protocols               []string
	Participants, Endpoints int
	// Skew is how far its clock is ahead of the leader's, or zero if they agree.
	Skew time.Duration
}

// State is a node's replica. It is valid only during the call that got it.
type State struct {
	core *core
	now  time.Time
}

// Read calls f with the replica, which stands still meanwhile. So f must be quick,
// and must not write to the network or call the node.
func (n *Node) Read(f func(State)) {
	n.mu.RLock()
	defer n.mu.RUnlock()
	f(State{n.core, time.Now()})
}

// Status is short for reading State.Status.
func (n *Node) Status() (s Status) {
	n.Read(func(state State) { s = state.Status() })
	return s
}

// Tree returns the records, for reading only. It has the policies, but no holds.
func (s State) Tree() *topictree.Tree { return s.core.replica.tree }

// IsOrphan reports whether a participant is managed, and its agent silent. Without a leader none is known to be.
func (s State) IsOrphan(p topictree.Participant) bool { return s.core.replica.absences.IsOrphan(p) }

// Activity returns the recent activity of a branch, such as "msg", or of a topic.
func (s State) Activity(branch string) Activity { return s.core.monitor.read(branch, s.now) }

// Agents lists the agents by name. Without a leader none are known.
func (s State) Agents() []Agent {
	r := s.core.replica
	agents := make([]Agent, 0, len(r.agents))
	for _, p := range inOrder(r.agents) {
		a := Agent{Name: p.GetAgent(), State: agentStates[p.GetState()], Node: p.GetNode(), Protocols: p.GetReport().GetProtocols()}
		a.Skew = time.Duration(p.GetSkewMs()) * time.Millisecond
		for participant := range r.tree.ParticipantsOf(a.Name) {
			a.Participants++
			a.Endpoints += r.tree.EndpointCount(participant.Prefix)
		}
		agents = append(agents, a)
	}
	return agents
}

// Status sums up the node and the cluster.
func (s State) Status() Status {
	c, r := s.core, s.core.replica
	st := Status{Self: c.self, Role: RoleFollower, Leader: c.leaderMember(), Revision: r.head.Revision, Digest: r.digest(), Counters: c.counters}
	st.Participants, st.Endpoints = r.tree.Counts()
	if recovery := r.routing.Recovery(); recovery.Incomplete() {
		st.Awaited = recovery.Awaited
	}
	st.Orphans = r.absences.Count(r.tree)
	switch {
	case !c.current:
		st.Role, st.Problem = RoleNone, c.noLeader()
	case c.leader != nil:
		st.Role = RoleLeader
	}
	agentsAt := map[string]int{}
	for _, p := range r.agents {
		if p.GetState() != ttirv1.Presence_STATE_SILENT {
			st.Agents++
			agentsAt[p.GetNode()]++
		}
		if p.GetSkewMs() != 0 {
			st.Clocks = append(st.Clocks, Clock{"agent", p.GetAgent(), time.Duration(p.GetSkewMs()) * time.Millisecond})
		}
	}
	add := func(node NodeStatus) {
		if !slices.ContainsFunc(st.Nodes, func(n NodeStatus) bool { return n.Address == node.Address }) {
			node.Agents = agentsAt[node.Name]
			st.Nodes = append(st.Nodes, node)
		}
	}
	for _, n := range r.nodes {
		node := NodeStatus{Member: store.Member{Name: n.GetName(), Address: n.GetAddress()}, Role: RoleFollower, Revision: n.GetRevision()}
		node.Skew = time.Duration(n.GetSkewMs()) * time.Millisecond
		if node.Skew != 0 {
			st.Clocks = append(st.Clocks, Clock{"node", node.Name, node.Skew})
		}
		if n.GetLeader() {
			node.Role = RoleLeader
		}
		if n.GetLeader() || node.Address == c.self.Address {
			node.Revision = max(node.Revision, st.Revision)
		}
		add(node)
		for _, branch := range n.GetDampedBranches() {
			st.DampedBranches = append(st.DampedBranches, string(branch))
		}
		for _, prefix := range n.GetDampedParticipants() {
			var p rtps.GUIDPrefix
			copy(p[:], prefix)
			st.DampedParticipants = append(st.DampedParticipants, p)
		}
	}
	slices.SortFunc(st.Clocks, func(a, b Clock) int { return cmp.Or(cmp.Compare(b.Kind, a.Kind), cmp.Compare(a.Name, b.Name)) })
	for i := range st.Nodes {
		st.Nodes[i].Lag = max(st.Nodes[0].Revision, st.Nodes[i].Revision) - st.Nodes[i].Revision
	}
	add(NodeStatus{Member: c.self, Role: st.Role, Revision: st.Revision})
	for _, m := range c.members {
		add(NodeStatus{Member: m, Role: RoleNone})
	}
	return st
}

// Locks returns the routes and drains, for reading only. Without a leader no provider counts.
func (s State) Locks() *linklock.State { return s.core.replica.routing.Locks() }

// Settled reports whether the routes' states can be trusted. They cannot without a
// leader, nor for a few seconds after a node is lost, while agents come back.
func (s State) Settled() bool { return s.core.current && s.core.replica.settled }

// Policies lists the branch policies by branch, for reading only.
func (s State) Policies() []topictree.Policy { return s.core.replica.routing.Policies() }

// Audit returns the audit trail, newest first: the last 500 requests, and the last
// 100 times that a route broke or healed.
func (s State) Audit() []routing.AuditEntry { return s.core.replica.routing.Audit() }
