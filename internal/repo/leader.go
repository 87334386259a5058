package repo

import (
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/index"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
)

// lonelyLimit is how long a leader waits for any of several other nodes to reach it
// before it lets another try.
const lonelyLimit = 6 * time.Second

// leader is one term of this node. It turns what agents and operators send into batches,
// one at a time, and tells the replicas only when the store has committed.
type leader struct {
	*env
	// port wakes the driver of the store, which then calls nextBatch.
	port
	// deliver hands a message to this node, as the streams do to followers. It may end the term.
	deliver func(*ttirv1.LeaderMessage)

	// replica is nil until start. The leader only reads the replica: deliver changes it.
	replica *replica
	// serving is set from when the store is in order until the term ends.
	serving bool
	// newStore is set if the term began on an empty store.
	newStore bool
	// witnessed is set once the agents and nodes have said what they know of the drains' ends.
	witnessed bool

	members   []store.Member
	local     *follower
	followers followers
	// accompanied is when the leader last had a follower, or no need of one.
	accompanied time.Time
	// lonely is set from when the node gives up a term for lack of followers until one joins.
	// It gives up only once.
	lonely bool

	agents      *agents
	arbitration *arbitration
	damper      damper

	tasks   tasks
	pace    pace
	indexer *indexer
	// committing is with the store.
	committing *plan

	nodesChanged bool
	nodesSentAt  time.Time
}

func newLeader(e *env, members []store.Member, lonely bool, wake func(), deliver func(*ttirv1.LeaderMessage)) *leader {
	l := &leader{env: e, port: port{wake: wake}, deliver: deliver, members: members, lonely: lonely, damper: newDamper(), indexer: newIndexer(), local: newFollower(e, func() {})}
	l.local.member = e.self
	l.followers = followers{env: e, left: l.followerLeft}
	l.arbitration = &arbitration{Arbiter: arbiter.New(e.log), tasks: &l.tasks, indexer: l.indexer, facts: l.facts, answer: l.answer}
	l.agents = newAgents(e, l.reply, func(agent string, probes []dp.Probe) { l.arbitration.Confirm(l.replica.routing, agent, probes) }, l.arbitration.witness)
	return l
}

// start takes a replica at the store's head. It commits the repairs, writes back
// what the node remembers of a lost store, and then calls ready.
func (l *leader) start(r *replica, read loaded, held routing.Copy, ready func()) {
	l.replica, l.newStore = r, r.head.Revision == 0
	if read.whole == nil && !r.routing.Has(routing.RemountMarker) {
		l.indexer.index = index.Of(r.tree)
	}
	l.tasks.add(repairTask(read.contents.Repairs()))
	l.arbitration.restore(held, []string{l.self.Address}, func() {
		l.agents.expect(r.routing)
		l.announce(&ttirv1.LeaderMessage{})
		l.accompanied, l.nodesChanged, l.serving = l.now, true, true
		ready()
	})
	l.wake()
}

// end lets the followers go, and returns lonely for the next term.
func (l *leader) end() (lonely bool) {
	l.serving = false
	l.followers.failAll(fmt.Errorf("node %s no longer leads", l.self.Name))
	return l.lonely
}

func (l *leader) setMembers(members []store.Member) { l.members = members }

func (l *leader) receiveLocal(r *ttirv1.Request) { l.receive(l.local, r) }

func (l *leader) adoptLocal(a *ttirv1.Adoption) { l.agents.adopt(l.local, a) }

func (l *leader) receiveFollower(f *follower, m *ttirv1.FollowerMessage) {
	forwarded, joins := l.followers.receive(f, m)
	for _, a := range m.GetAdoptions() {
		l.agents.adopt(f, a)
	}
	for _, r := range forwarded {
		l.receive(f, r)
	}
	if joins {
		l.wake()
	}
}

// receive takes what a node forwards for an agent's session or an operator's request.
func (l *leader) receive(from *follower, r *ttirv1.Request) {
	id := r.GetId()
	switch origin := (arbiter.Origin{Node: from.id, ID: id}); {
	case r.GetAttach() != nil:
		l.tasks.add(l.agents.attach(from, id, r.GetAttach()))
	case r.GetUpdate() != nil:
		l.tasks.add(l.agents.update(from, id, r.GetUpdate()))
	case r.GetCommand() != nil:
		l.arbitration.submit(origin, r.GetCommand(), l.now)
	case from.agents[id] != nil:
		l.agents.silence(from.agents[id])
	default:
		l.arbitration.Leave(origin)
	}
	l.wake()
}

func (l *leader) followerLeft(f *follower) {
	for _, a := range inOrder(f.agents) {
		l.agents.silence(a)
	}
	l.arbitration.LoseNode(f.id)
	l.nodesChanged = true
	l.wake()
}

func (l *leader) routeChanged(c linklock.Change) {
	if l.arbitration.RouteChanged(c) {
		l.wake()
	}
}

// nextBatch returns what to commit, if anything. The driver then calls committed or endTerm.
func (l *leader) nextBatch() (store.Batch, bool) {
	for l.err == nil && l.committing == nil {
		if l.serving {
			l.takeUpJoins()
		}
		// Decisions rest on the replica, so it must first know who fell silent.
		l.announce(&ttirv1.LeaderMessage{})
		if l.serving {
			l.arbitration.schedule()
		}
		indexing := l.serving && !l.tasks.deciding && l.indexer.wantsTurn(l.replica.routing, !l.tasks.empty(), l.now)
		if l.tasks.empty() && !indexing || l.err != nil {
			break
		}
		p := newPlan(l.replica, &l.damper, l.now)
		if indexing {
			l.indexer.catchUp(p)
		} else {
			l.tasks.fill(p)
			l.indexer.follow(p)
		}
		if p.commits() {
			l.committing = p
			return p.batch(), true
		}
		l.conclude(p, &ttirv1.LeaderMessage{})
	}
	return store.Batch{}, false
}

// wantsIndex reports, once, that the driver should read /topic and call indexRead. Returning agents go first.
func (l *leader) wantsIndex() bool { return l.serving && l.replica.settled && l.indexer.askToRead() }

func (l *leader) indexRead(read *index.Index) {
	if l.err != nil {
		return
	}
	if l.committing != nil {
		read.Note(l.committing.reindexed...) // The replica does not show these yet.
	}
	l.indexer.adopt(read, l.replica.tree, l.now)
	l.wake()
}

// committed takes the store's word that the batch is durable. It returns how long the driver should wait
// before it asks for the next.
func (l *leader) committed(head store.Head, took time.Duration) (rest time.Duration) {
	p := l.committing
	l.committing = nil
	if l.err != nil {
		return 0
	}
	l.counters.Commits++
	m := p.message()
	m.Head = encodeHead(head)
	l.conclude(p, m)
	if l.arbitration.scheduled {
		return 0
	}
	return l.pace.restAfter(l.now, p, len(l.tasks.queue), took)
}

func (l *leader) conclude(p *plan, m *ttirv1.LeaderMessage) {
	for _, f := range p.onCommit {
		f()
	}
	l.announce(m)
	for _, f := range p.onApplied {
		if l.err == nil {
			f()
		}
	}
}

// announce sends m to every replica, with the presences and replies that are due.
func (l *leader) announce(m *ttirv1.LeaderMessage) {
	m.Presences = l.agents.takePresences()
	if l.nodesChanged && l.serving {
		m.Nodes, l.nodesChanged, l.nodesSentAt = l.nodeStates(), false, l.now
	}
	l.followers.announce(m)
	if own := l.local.copyOf(m); own != nil {
		l.arbitration.Recheck()
		l.deliver(own)
	}
}

func (l *leader) reply(to *follower, reply *ttirv1.Reply) {
	to.replies = append(to.replies, reply)
	l.wake()
}

// answer replies to an operator's request, unless its node was lost.
func (l *leader) answer(a arbiter.Answer) {
	to := l.local
	if a.To.Node != to.id {
		to = l.followers.find(a.To.Node)
	}
	if to != nil {
		l.reply(to, &ttirv1.Reply{Id: a.To.ID, Outcome: a.Outcome.Encode()})
	}
}

func (l *leader) facts() arbiter.Facts {
	r := l.replica
	return arbiter.Facts{
		State: r.routing, Head: r.head, Now: l.now, SettlingSince: r.settlingSince,
		AgentsAway: !r.settled, NodesAway: 1+l.followers.countFed() < len(l.members), NewStore: l.newStore, WitnessesAway: !l.witnessed,
		TooOldForApps: func() []string { return tooOldForApps(l.agents.byName, l.followers.all, r.tree) },
		MayRun:        l.agents.heardByAnother,
	}
}

// takeUpJoins serves the followers that wait. It runs between commits.
func (l *leader) takeUpJoins() {
	for _, f := range l.followers.joining(l.members) {
		join := f.join
		f.join = nil
		theirs := decodeHead(join.GetHead())
		if lostSince(theirs, l.replica.head) && !join.GetAllDocuments() {
			l.followers.queue(f, &ttirv1.LeaderMessage{WantDocuments: true})
			continue
		}
		if len(join.GetDrains()) > 0 {
			l.tasks.add(l.arbitration.witness("node "+f.member.Name, dp.DecodeEnds(join.GetDrains(), l.now)))
		}
		held := decodeCopy(join)
		if len(held.Documents) == 0 && held.Head == (store.Head{}) && len(l.replica.routing.Recovery().Awaited) == 0 {
			l.feed(f, join)
			continue
		}
		heard := []string{f.member.Address}
		for _, n := range l.nodeStates() {
			heard = append(heard, n.GetAddress())
		}
		// The follower's copy is replaced only once the store has it.
		l.arbitration.restore(held, heard, func() { l.feed(f, join) })
	}
}

// decodeCopy returns what a joining follower remembers of a lost store.
func decodeCopy(join *ttirv1.Join) routing.Copy {
	held := routing.Copy{Documents: map[string][]byte{}, Head: decodeHead(join.GetLost()), Peers: join.GetPeers()}
	held.Peers = held.Peers[:min(len(held.Peers), maxFollowers+1)]
	for _, doc := range join.GetDocuments() {
		held.Documents[doc.GetPath()] = doc.GetData()
	}
	if join.GetAllDocuments() && join.GetLost() == nil {
		held.Head = decodeHead(join.GetHead()) // as an earlier release tells it
	}
	return held
}

func (l *leader) feed(f *follower, join *ttirv1.Join) {
	if f.err == nil {
		l.followers.feed(f, join, l.replica)
		l.nodesChanged, l.lonely = true, false
	}
}

// nodeStates lists the leader and the followers that it feeds.
func (l *leader) nodeStates() []*ttirv1.NodeState {
	own := &ttirv1.NodeState{Name: l.self.Name, Address: l.self.Address, Leader: true, Revision: l.replica.head.Revision}
	own.DampedBranches, own.DampedParticipants = l.damper.branches.list(), l.damper.participants.list()
	return l.followers.appendStates([]*ttirv1.NodeState{own})
}

// tick does what is due. It returns an error if the term must end.
func (l *leader) tick() error {
	l.tasks.add(l.agents.expire(l.replica)...)
	l.damper.tick(l.now)
	l.agents.vacancies.tick(l.now)
	l.agents.checkClocks()
	l.followers.checkClocks()
	if !l.witnessed && l.agents.allHeard() {
		f := l.facts()
		l.witnessed = !f.NodesAway || l.now.Sub(f.SettlingSince) >= arbiter.SettleLimit
	}
	l.arbitration.Recheck()
	if l.now.Sub(l.nodesSentAt) >= reportPeriod && !slices.EqualFunc(l.nodeStates(), l.replica.nodes, func(a, b *ttirv1.NodeState) bool { return proto.Equal(a, b) }) {
		l.nodesChanged = true
	}
	// With one other node, there is no telling which of the two is cut off.
	if len(l.members) < 3 || l.lonely || l.followers.countFed() > 0 {
		l.accompanied = l.now
	}
	if l.now.Sub(l.accompanied) > lonelyLimit {
		l.lonely = true
		return fmt.Errorf("no other node reached this one at %s for %v: check --advertise", l.self.Address, lonelyLimit)
	}
	l.wake()
	return nil
}
