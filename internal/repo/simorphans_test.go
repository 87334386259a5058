package repo

import (
	"slices"
	"time"

	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// simProbePeriod is how often an agent asks the orphans whether they live.
const simProbePeriod = time.Second

// simApps are the applications of one host. They outlive its agent, and so does what they were shown.
type simApps struct {
	sim  *sim
	name string
	// part is the host's place in simCast.
	part int
	// rules are those that its agent last heard. stoppedAt is set while that agent is dead or frozen.
	rules     simRules
	stoppedAt time.Time
	// running has the applications' own records, and shown their counterparts at other hosts.
	running, shown *topictree.Tree
	// unattended holds the counterparts on which the repository's word does not count.
	unattended dp.Prefixes
	// dropped holds the applications that ended, or ended an endpoint.
	dropped dp.Prefixes
	// adoptions has the counterparts' endpoints that the agent has adopted.
	adoptions map[rtps.GUID]*simAdoption
}

// simAdoption says what the leader owes an adopter.
type simAdoption struct {
	since time.Time
	// heard is the last time by which the leader of store had surely heard of it.
	heard time.Time
	store uint64
}

func newSimApps(s *sim, name string, part int) *simApps {
	return &simApps{
		sim: s, name: name, part: part, running: topictree.New(), shown: topictree.New(),
		unattended: dp.Prefixes{}, dropped: dp.Prefixes{}, adoptions: map[rtps.GUID]*simAdoption{},
	}
}

func has(tree *topictree.Tree, guid rtps.GUID) bool {
	_, present := tree.Fingerprint(guid)
	return present
}

func guidsOf(tree *topictree.Tree) (guids []rtps.GUID) {
	d := records(tree)
	for _, e := range d.Endpoints {
		guids = append(guids, e.GUID)
	}
	for _, p := range d.Participants {
		guids = append(guids, p.Prefix.GUID())
	}
	return guids
}

// hostOf returns the agent at whose host a record's application runs, or nil if it has ended.
func (s *sim) hostOf(guid rtps.GUID) *simAgent {
	for _, a := range s.agents {
		if has(a.apps.running, guid) {
			return a
		}
	}
	return nil
}

func (h *simApps) end(guid rtps.GUID) {
	h.running.Remove(guid)
	h.dropped[guid.Prefix] = true
	// An orphan may now leave the agent's view for a moment, and only what is in it can be adopted.
	clear(h.adoptions)
}

func (h *simApps) needs(e topictree.Endpoint) bool {
	for own := range h.running.EndpointsOn(e.Topic) {
		if own.Role != e.Role {
			return true
		}
	}
	return false
}

// matches lists a counterpart's endpoints that are shown, alive and needed. Policies may part those of the guarded stage.
func (h *simApps) matches(prefix rtps.GUIDPrefix) (guids []rtps.GUID) {
	if isActor(prefix) {
		return nil
	}
	for e := range h.shown.EndpointsOf(prefix) {
		if h.needs(e) && h.sim.hostOf(e.GUID) != nil {
			guids = append(guids, e.GUID)
		}
	}
	return guids
}

// withdraw is the only way in which the applications lose a counterpart.
func (h *simApps) withdraw(guid rtps.GUID) {
	for _, matched := range h.matches(guid.Prefix) {
		if guid == matched || guid.IsParticipant() {
			h.sim.fail("%s lost %s, though both ends of the pair are alive", h.name, matched)
		}
	}
	h.shown.Remove(guid)
}

// hear takes the repository's news.
func (h *simApps) hear(news dp.News) {
	for _, prefix := range news.Orphaned {
		h.unattended[prefix] = true
	}
	for _, prefix := range news.Attended {
		delete(h.unattended, prefix)
	}
	for _, guid := range news.Changes.Removed {
		if !h.unattended[guid.Prefix] {
			h.withdraw(guid)
		}
	}
}

// follow shows what the repository does, and no more of those that it speaks for. It does not
// withdraw while changes are under way, since they may find a counterpart again.
func (h *simApps) follow(view *topictree.Tree, settled bool) {
	d := records(view)
	d.Participants = slices.DeleteFunc(d.Participants, func(p topictree.Participant) bool { return h.buried(p.Prefix) })
	d.Endpoints = slices.DeleteFunc(d.Endpoints, func(e topictree.Endpoint) bool { return h.buried(e.GUID.Prefix) })
	if err := h.shown.Apply(d); err != nil {
		h.sim.fail("%s: %v", h.name, err)
	}
	for _, guid := range guidsOf(h.shown) {
		if settled && !h.unattended[guid.Prefix] && !has(view, guid) {
			h.withdraw(guid)
		}
	}
}

// buried reports whether an orphan does not answer.
func (h *simApps) buried(prefix rtps.GUIDPrefix) bool {
	return h.unattended[prefix] && h.sim.hostOf(prefix.GUID()) == nil
}

// doubt adopts the counterparts whose agent is not heard, as an agent does while the repository is away.
func (h *simApps) doubt(heard func(*simAgent) bool) {
	for p := range h.shown.Participants() {
		if owner := h.sim.hostOf(p.Prefix.GUID()); owner == nil || !heard(owner) {
			h.unattended[p.Prefix] = true
		}
	}
}

// probe withdraws the orphans that do not answer or are not needed, and returns the others.
func (h *simApps) probe(view *topictree.Tree) (adopted []rtps.GUIDPrefix) {
	for _, prefix := range h.unattended.Sorted() {
		known := has(view, prefix.GUID())
		if !h.buried(prefix) && (known || slices.ContainsFunc(slices.Collect(h.shown.EndpointsOf(prefix)), h.needs)) {
			adopted = append(adopted, prefix)
			continue
		}
		h.withdraw(prefix.GUID())
		if !known {
			delete(h.unattended, prefix)
		}
	}
	return adopted
}

// checkAdopted holds the store to the adoptions. They outlast their agent's session by nearly the grace period.
func (h *simApps) checkAdopted(adopted []rtps.GUIDPrefix, liveSince time.Time) {
	s, current := h.sim, map[rtps.GUID]*simAdoption{}
	for _, prefix := range adopted {
		for _, guid := range h.matches(prefix) {
			a := h.adoptions[guid]
			if a == nil || a.store != s.store.head.Store {
				a = &simAdoption{since: s.now, store: s.store.head.Store}
			}
			current[guid] = a
			switch stored := s.store.holds(guid); {
			case !stored && s.now.Sub(a.heard) < DefaultGrace-simSlack:
				s.fail("%s was removed, though %s had adopted it", guid, h.name)
			case !stored:
				a.since = s.now
			case !liveSince.IsZero() && min(s.now.Sub(liveSince), s.now.Sub(a.since)) >= simSlack:
				a.heard = s.now
				owner := s.hostOf(guid)
				s.spared = s.spared || owner.liveSince.IsZero() && s.now.Sub(owner.lastLive) > 2*DefaultGrace
			}
		}
	}
	h.adoptions = current
}

// checkDeparted holds an answer to what happened.
func (s *sim) checkDeparted(d *dp.Departed) {
	for _, p := range d.Left {
		if !slices.ContainsFunc(s.agents, func(a *simAgent) bool { return a.apps.dropped[p.Prefix] }) {
			s.fail("%s is said to have left, but ended nothing", p.Prefix)
		}
	}
	if err := topictree.New().Apply(d.Expired); err != nil {
		s.fail("the expired records are not whole: %v", err)
	}
}

// checkNoGhosts runs at rest, while some agents may still be dead.
func (s *sim) checkNoGhosts() {
	adopted := dp.Prefixes{}
	for _, a := range s.liveAgents() {
		for _, guid := range guidsOf(a.apps.shown) {
			// Nobody can tell that an orphan has ended one of its endpoints.
			if owner := s.hostOf(guid.Prefix.GUID()); owner == nil || !owner.dead && (s.hostOf(guid) == nil || a.apps.unattended[guid.Prefix]) {
				s.fail("%s keeps the ghost %s, or takes it for an orphan", a.name, guid)
			}
		}
		for p := range a.view.Participants() {
			if owner := s.hostOf(p.Prefix.GUID()); owner == nil || owner.dead != a.apps.unattended[p.Prefix] {
				s.fail("%s is wrong about whether %s is an orphan", a.name, p.Prefix)
			}
			adopted[p.Prefix] = true
		}
	}
	for _, n := range s.nodes {
		r := n.core.replica
		for p := range r.tree.Participants() {
			if owner := s.hostOf(p.Prefix.GUID()); owner == nil || owner.dead != r.absences.IsOrphan(p) || owner.dead && !adopted[p.Prefix] {
				s.fail("%s keeps %s, which has ended, or is adopted by nobody, or is wrongly marked", n.core.self.Name, p.Prefix)
			}
		}
	}
}
