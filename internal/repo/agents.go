package repo

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/internal/repo/arbiter"
	"github.com/ttir-dds/ttir/internal/repo/orphan"
	"github.com/ttir-dds/ttir/internal/repo/routing"
	"github.com/ttir-dds/ttir/internal/skew"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

const (
	// maxAgents bounds the agents of a repository, silent ones included.
	maxAgents = 50000
	// maxReportBytes bounds what an agent says of itself.
	maxReportBytes = 256
)

var errReplaced = errors.New("a newer session of the same agent replaced this one")

// agent is what the leader knows of an agent in this term.
type agent struct {
	name        string
	incarnation uint64
	report      *ttirv1.Report
	clock       skew.Gauge
	// hears names the agents that it has in the fallback.
	hears []string

	// via and session name its stream. via is nil while it is silent.
	via     *follower
	session uint64
	// synced means that the store has exactly what the agent vouched for in this session.
	synced bool

	silentSince time.Time
	expiring    bool
	// expired is set once its grace period has been acted on. It stays while it has adopted participants.
	expired bool
}

func (a *agent) on(via *follower, session uint64) bool { return a.via == via && a.session == session }

// agents is the leader's table of agents. It turns what they send, and their silence, into tasks.
type agents struct {
	*env
	byName map[string]*agent
	// changed holds those whose presence the replicas have yet to hear.
	changed   map[string]*agent
	adoptions *orphan.Adoptions
	absentees absentees
	vacancies vacancies

	reply func(*follower, *ttirv1.Reply)
	// confirm passes on an agent's answers to probes, and witness what it knows of the drains' ends.
	confirm func(agent string, probes []dp.Probe)
	witness func(who string, ends dp.Ends) task
}

func newAgents(e *env, reply func(*follower, *ttirv1.Reply), confirm func(string, []dp.Probe), witness func(string, dp.Ends) task) *agents {
	return &agents{
		env: e, byName: map[string]*agent{}, changed: map[string]*agent{}, reply: reply, confirm: confirm, witness: witness,
		adoptions: orphan.NewAdoptions(), absentees: absentees{env: e, until: map[string]time.Time{}}, vacancies: vacancies{},
	}
}

// takePresences returns what changed since the last call.
func (t *agents) takePresences() (presences []*ttirv1.Presence) {
	for _, a := range inOrder(t.changed) {
		presences = append(presences, t.presence(a))
	}
	clear(t.changed)
	return presences
}

// connected returns the agent of that name, if it has a session.
func (t *agents) connected(name string) *agent {
	if a := t.byName[name]; a != nil && a.via != nil {
		return a
	}
	return nil
}

func (t *agents) presence(a *agent) *ttirv1.Presence {
	p := &ttirv1.Presence{Agent: a.name}
	switch {
	case t.byName[a.name] != a:
		return p
	case a.via == nil:
		p.State = ttirv1.Presence_STATE_SILENT
		return p
	case a.synced:
		p.State = ttirv1.Presence_STATE_LIVE
	default:
		p.State = ttirv1.Presence_STATE_SYNCING
	}
	p.Node, p.Report, p.SkewMs = a.via.member.Name, a.report, a.clock.Ahead().Milliseconds()
	return p
}

// expect gives the agent of every stored participant a whole grace period to
// come back, since the time without a leader was not its fault.
func (t *agents) expect(state *routing.State) {
	for _, name := range state.Absent().Agents() {
		t.absentees.hear(name)
	}
	for p := range state.Tree().Participants() {
		if t.byName[p.Agent] == nil {
			t.byName[p.Agent] = &agent{name: p.Agent}
			t.silence(t.byName[p.Agent])
		}
	}
}

func (t *agents) silence(a *agent) {
	if a.via != nil {
		delete(a.via.agents, a.session)
	}
	a.via, a.synced, a.silentSince, a.expired = nil, false, t.now, false
	a.hears = nil
	t.absentees.hear(a.name)
	t.adoptions.KeepUntil(a.name, t.now.Add(t.grace))
	t.changed[a.name] = a
}

// dismiss ends an agent's session.
func (t *agents) dismiss(a *agent, cause error) {
	t.reply(a.via, &ttirv1.Reply{Id: a.session, Error: cause.Error()})
	t.silence(a)
}

// attach makes a session the agent's only one. Its reply queues behind the updates of
// earlier sessions, so the node compares the agent's records with a settled replica.
// A session that is refused has no task.
func (t *agents) attach(via *follower, session uint64, hello *ttirv1.Hello) task {
	name := hello.GetAgent()
	a := t.byName[name]
	var refusal string
	switch {
	case a == nil && len(t.byName) >= maxAgents:
		refusal = fmt.Sprintf("the repository is at its limit of %d agents", maxAgents)
	case a == nil:
		a = &agent{name: name}
		t.byName[name] = a
	case a.via != nil && a.incarnation != hello.GetIncarnation():
		refusal = fmt.Sprintf("another agent named %q is connected to node %s: give each agent its own --name", name, a.via.member.Name)
	case a.via != nil:
		t.dismiss(a, errReplaced)
	}
	if refusal != "" {
		t.reply(via, &ttirv1.Reply{Id: session, Error: refusal})
		return nil
	}
	a.via, a.session, a.incarnation = via, session, hello.GetIncarnation()
	via.agents[session], t.changed[name] = a, a
	t.adoptions.KeepUntil(name, t.now.Add(t.grace))
	witness := t.witness(fmt.Sprintf("agent %q", name), dp.DecodeEnds(hello.GetDrains(), t.now))
	return func(p *plan) bool {
		if !witness(p) || hello.GetInherit() && !putOnProbation(p, name, hello.GetIncarnation()) {
			return false
		}
		// A deposed leader's replica is stale, and would remove live records from the
		// agent's view. The commit proves that this one is not.
		p.fence = true
		p.then(func() { t.reply(via, &ttirv1.Reply{Id: session}) })
		return true
	}
}

// putOnProbation stores the probation of a restarted agent's providers. It needs a batch
// that is empty so far, and reports whether it had one.
func putOnProbation(p *plan, agent string, incarnation uint64) bool {
	probation := arbiter.RestartProbation(p.routing, agent, incarnation)
	if (len(probation.Participants) > 0 || p.touchedBy[agent]) && !p.empty() {
		return false
	}
	p.documents.PutProbation(probation, p.now)
	return true
}

// update returns the task that stores an update, or nil if it ends the session.
func (t *agents) update(via *follower, session uint64, u *ttirv1.Update) task {
	a := via.agents[session]
	if a == nil {
		t.reply(via, &ttirv1.Reply{Id: session, Error: errReplaced.Error()})
		return nil
	}
	d, decodeErr := dp.Decode(u.GetChanges())
	confirmed, probeErr := dp.DecodeProbes(u.GetConfirmed())
	var reportErr error
	if proto.Size(u.GetReport()) > maxReportBytes {
		reportErr = fmt.Errorf("a report is over the limit of %d bytes", maxReportBytes)
	}
	if err := errors.Join(decodeErr, probeErr, reportErr); err != nil {
		t.dismiss(a, fmt.Errorf("%w: %w", errProtocol, err))
		return nil
	}
	if heard := u.GetHeard(); heard != nil {
		a.hears = dp.DecodeHeard(heard)
	}
	a.clock.Hear(u.GetReport().GetClockMs(), t.now)
	w := &write{env: t.env, agents: t, agent: a.name, rest: d, resynchronising: !a.synced, moved: dp.Inventory{}}
	return func(p *plan) bool {
		if !w.run(p) {
			return false
		}
		p.then(func() {
			t.reply(via, &ttirv1.Reply{Id: session, Refusals: w.refusals, Moved: w.moved.Encode()})
			if !a.on(via, session) {
				return
			}
			t.confirm(a.name, confirmed)
			if u.GetReport() != nil {
				a.report, t.changed[a.name] = u.GetReport(), a
			}
			if u.GetSynced() && !a.synced {
				a.synced, t.changed[a.name] = true, a
				t.adoptions.KeepUntil(a.name, t.now.Add(orphan.Holdover))
			}
		})
		return true
	}
}

// adopt takes what the agent of a session has adopted.
func (t *agents) adopt(via *follower, adoption *ttirv1.Adoption) {
	a := via.agents[adoption.GetSession()]
	if a == nil {
		return
	}
	adopted, err := dp.DecodePrefixes(adoption.GetPrefixes())
	if err != nil {
		t.dismiss(a, fmt.Errorf("%w: %w", errProtocol, err))
		return
	}
	t.adoptions.Set(a.name, adopted)
}

// checkClocks reports the agents whose clock has come to differ from this node's.
func (t *agents) checkClocks() {
	for _, a := range t.byName {
		if a.via != nil && a.clock.Check(t.now) {
			t.changed[a.name] = a
			t.logSkew("agent", a.name, a.clock.Ahead())
		}
	}
}

// heardByAnother reports whether a connected agent hears that one in the fallback.
func (t *agents) heardByAnother(name string) bool {
	for _, a := range t.byName {
		if slices.Contains(a.hears, name) {
			return true
		}
	}
	return false
}

// allHeard reports whether each agent has connected in this term, or has had its grace period to.
func (t *agents) allHeard() bool {
	for _, a := range t.byName {
		if a.session == 0 && !t.overdue(a) {
			return false
		}
	}
	return true
}

func (t *agents) overdue(a *agent) bool {
	return a.via == nil && t.now.Sub(a.silentSince) >= t.grace
}

// unclaimed lists an agent's participants that nobody has adopted, and counts the others.
func (t *agents) unclaimed(a *agent, tree *topictree.Tree) (list []rtps.GUID, adopted int) {
	for p := range tree.ParticipantsOf(a.name) {
		// Nobody can adopt a client, so it is kept for longer on trust.
		trusted := p.External && reach.Of(p.Data)&(reach.Client|reach.Unheard) == reach.Client && t.now.Sub(a.silentSince) < reach.ClientGrace
		if trusted || t.adoptions.Has(p.Prefix) {
			adopted++
		} else {
			list = append(list, p.Prefix.GUID())
		}
	}
	slices.SortFunc(list, rtps.GUID.Compare)
	return list, adopted
}

// expire withdraws the participants of agents that stayed silent for the grace period, but for those that are adopted.
func (t *agents) expire(r *replica) (list []task) {
	t.adoptions.Tick(t.now)
	tree, due := r.tree, map[string]*agent{}
	for name, a := range t.byName {
		for _, other := range a.hears {
			t.absentees.hear(other)
		}
		if !t.overdue(a) || a.expiring || r.absences.Spares(t.now) {
			continue
		}
		if gone, adopted := t.unclaimed(a, tree); !a.expired || len(gone) > 0 || adopted == 0 {
			due[name], a.expiring = a, true
		}
	}
	for _, a := range inOrder(due) {
		list = append(list, t.expireTask(a))
	}
	return append(list, t.absentees.forget(r))
}

func (t *agents) expireTask(a *agent) task {
	var w *write
	var adopted int
	return func(p *plan) bool {
		if !t.overdue(a) {
			a.expiring = false
			return true
		}
		if w == nil {
			// The replica lists the participants only once the agent's last update is in it.
			if p.touchedBy[a.name] {
				return false
			}
			var gone []rtps.GUID
			gone, adopted = t.unclaimed(a, p.tree)
			if !t.absentees.keep(p, a.name, gone) {
				return false
			}
			w = &write{env: t.env, agents: t, agent: a.name, expiring: true, rest: topictree.Delta{Removed: gone}}
			t.logExpiry(a, len(w.rest.Removed), adopted)
		}
		if !w.run(p) {
			return false
		}
		p.then(func() {
			a.expiring, a.expired = false, t.overdue(a)
			if a.expired && adopted == 0 {
				delete(t.byName, a.name)
				t.changed[a.name] = a
			}
		})
		return true
	}
}

func (t *agents) logExpiry(a *agent, gone, adopted int) {
	message := "agent stayed silent for the grace period, and is withdrawn"
	if adopted > 0 {
		message = "agent stayed silent for the grace period, and only its adopted participants stay"
	}
	t.log.Warn().Str("agent", a.name).Int("participants", gone).Int("adopted", adopted).Msg(message)
}
