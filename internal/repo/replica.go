package repo

import (
	"maps"
	"slices"
	"time"

	"github.com/zeebo/xxh3"
	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/mesh"
	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/orphan"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The recent commits that every node keeps, to bring a slightly late follower up
// to date without a snapshot.
const (
	maxRecentCommits = 256
	maxRecentBytes   = 2 << 20
)

// replica is a node's copy of the store as of one head, and of the leader's
// knowledge of agents and nodes. It holds nothing that is not committed.
type replica struct {
	head    store.Head
	tree    *topictree.Tree
	routing *routing.State

	agents   map[string]*ttirv1.Presence
	absences orphan.Absences
	nodes    []*ttirv1.NodeState
	// peers has the addresses of the nodes that the last leader had.
	peers []string
	// settled is set once the agents have had their time to come back, since the
	// leader changed or a node was lost.
	settled       bool
	settlingSince time.Time

	recent      []commit
	recentBytes int
}

// commit is a batch as followers get it.
type commit struct {
	after   store.Head
	message *ttirv1.LeaderMessage
	size    int
}

func newReplica() *replica {
	r := &replica{tree: topictree.New(), agents: map[string]*ttirv1.Presence{}}
	r.routing = routing.New(r.tree)
	return r
}

func (r *replica) applyRecords(d topictree.Delta) error { return r.routing.ApplyRecords(d) }

// applyDocuments takes changes below /routing. They are fresh if the leader has just committed them.
func (r *replica) applyDocuments(documents []*ttirv1.Document, fresh bool, now time.Time) {
	r.routing.Apply(documents, fresh, now)
}

func (r *replica) applyPresence(p *ttirv1.Presence, now time.Time) {
	r.absences.Note(p, now)
	if p.GetState() == ttirv1.Presence_STATE_UNSPECIFIED {
		delete(r.agents, p.GetAgent())
	} else {
		r.agents[p.GetAgent()] = p
	}
	r.routing.SetLive(p.GetAgent(), r.isLive(p.GetAgent()))
	// What an agent said of its host still holds while it is silent.
	if report := p.GetReport(); report != nil || r.agents[p.GetAgent()] == nil {
		protocols := report.GetProtocols()
		r.routing.Locks().Agents().SetHost(p.GetAgent(), linklock.Host{
			Addresses: dp.DecodeAddresses(report.GetAddresses()), Unbridged: slices.Equal(protocols, []string{mesh.ProtocolRepository.String()}),
		})
	}
}

func (r *replica) applyNodes(nodes []*ttirv1.NodeState, now time.Time) {
	if len(nodes) < len(r.nodes) {
		// The lost node's agents are silent through no fault of their own.
		r.unsettle(now)
	}
	r.nodes, r.peers = nodes, nil
	for _, n := range nodes {
		r.peers = append(r.peers, n.GetAddress())
	}
}

func (r *replica) unsettle(now time.Time) { r.settlingSince, r.settled = now, false }

// settle reports whether the agents are back from a lost node or leader, or have had their time.
func (r *replica) settle(now time.Time) bool {
	if !r.settled && now.Sub(r.settlingSince) < arbiter.SettleLimit {
		for name := range r.agents {
			if !r.isLive(name) {
				return false
			}
		}
	}
	r.settled = true
	return true
}

// forgetLeader drops what the last leader knew of agents and nodes.
func (r *replica) forgetLeader() {
	r.nodes = nil
	for name := range r.agents {
		r.routing.SetLive(name, false)
	}
	clear(r.agents)
	r.absences.Reset()
}

func (r *replica) isLive(agent string) bool {
	return r.agents[agent].GetState() == ttirv1.Presence_STATE_LIVE
}

// remember notes the commit that moves the replica to the message's head.
func (r *replica) remember(m *ttirv1.LeaderMessage) {
	kept := &ttirv1.LeaderMessage{Changes: m.GetChanges(), Documents: m.GetDocuments(), Head: m.GetHead(), Expired: m.GetExpired()}
	c := commit{after: r.head, message: kept, size: proto.Size(kept)}
	r.head = decodeHead(m.GetHead())
	r.recent = append(r.recent, c)
	r.recentBytes += c.size
	for len(r.recent) > maxRecentCommits || r.recentBytes > maxRecentBytes {
		r.recentBytes -= r.recent[0].size
		r.recent[0] = commit{}
		r.recent = r.recent[1:]
	}
}

// since returns the commits that follow a head, if they are all still here.
func (r *replica) since(head store.Head) ([]commit, bool) {
	if head == r.head {
		return nil, true
	}
	i := slices.IndexFunc(r.recent, func(c commit) bool { return c.after == head })
	if i < 0 {
		return nil, false
	}
	return r.recent[i:], true
}

// digest is equal on replicas that hold the same.
func (r *replica) digest() uint64 {
	sum := r.tree.Digest()
	for path, data := range r.routing.Documents() {
		sum += xxh3.HashSeed(data, xxh3.HashString(path))
	}
	return sum
}

// encodeDocuments lists documents, parents first.
func encodeDocuments(documents map[string][]byte) []*ttirv1.Document {
	var out []*ttirv1.Document
	for _, path := range slices.Sorted(maps.Keys(documents)) {
		out = append(out, &ttirv1.Document{Path: path, Data: documents[path]})
	}
	return out
}

func encodeHead(h store.Head) *ttirv1.Head {
	return &ttirv1.Head{Store: h.Store, Revision: h.Revision, Mark: h.Mark}
}

func decodeHead(h *ttirv1.Head) store.Head {
	return store.Head{Store: h.GetStore(), Revision: h.GetRevision(), Mark: h.GetMark()}
}

// lostSince reports whether a store, now at head, has lost commits that a replica has seen.
func lostSince(replica, head store.Head) bool {
	return replica != store.Head{} && replica != head && (replica.Store != head.Store || replica.Revision >= head.Revision)
}
