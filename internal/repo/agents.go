package repo

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/linklock"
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

	// via and session name its stream. via is nil while it is silent.
	via     *follower
	session uint64
	// synced means that the store has exactly what the agent vouched for in this session.
	synced bool

	silentSince time.Time
	expiring    bool
}

func (a *agent) on(via *follower, session uint64) bool { return a.via == via && a.session == session }

func (l *leader) presence(a *agent) *ttirv1.Presence {
	p := &ttirv1.Presence{Agent: a.name}
	switch {
	case l.agents[a.name] != a:
		return p
	case a.via == nil:
		p.State = ttirv1.Presence_STATE_SILENT
		return p
	case a.synced:
		p.State = ttirv1.Presence_STATE_LIVE
	default:
		p.State = ttirv1.Presence_STATE_SYNCING
	}
	p.Node, p.Report = a.via.member.Name, a.report
	return p
}

// expectAgents gives the agent of every stored participant a whole grace period to
// come back, since the time without a leader was not its fault.
func (l *leader) expectAgents() {
	for p := range l.core.replica.tree.Participants() {
		if l.agents[p.Agent] == nil {
			l.agents[p.Agent] = &agent{name: p.Agent}
			l.silence(l.agents[p.Agent])
		}
	}
}

func (l *leader) silence(a *agent) {
	if a.via != nil {
		delete(a.via.agents, a.session)
	}
	a.via, a.synced, a.silentSince = nil, false, l.core.now
	l.presenceChanged[a.name] = a
}

// dismiss ends an agent's session.
func (l *leader) dismiss(a *agent, cause error) {
	l.reply(a.via, &ttirv1.Reply{Id: a.session, Error: cause.Error()})
	l.silence(a)
}

// attach makes a session the agent's only one. Its reply queues behind the updates of
// earlier sessions, so the node compares the agent's records with a settled replica.
func (l *leader) attach(via *follower, session uint64, hello *ttirv1.Hello) {
	name := hello.GetAgent()
	a := l.agents[name]
	var refusal string
	switch {
	case a == nil && len(l.agents) >= maxAgents:
		refusal = fmt.Sprintf("the repository is at its limit of %d agents", maxAgents)
	case a == nil:
		a = &agent{name: name}
		l.agents[name] = a
	case a.via != nil && a.incarnation != hello.GetIncarnation():
		refusal = fmt.Sprintf("another agent named %q is connected to node %s: give each agent its own --name", name, a.via.member.Name)
	case a.via != nil:
		l.dismiss(a, errReplaced)
	}
	if refusal != "" {
		l.reply(via, &ttirv1.Reply{Id: session, Error: refusal})
		return
	}
	a.via, a.session, a.incarnation = via, session, hello.GetIncarnation()
	via.agents[session], l.presenceChanged[name] = a, a
	l.jobs = append(l.jobs, func(p *plan) bool {
		if hello.GetInherit() && !l.doubtProviders(p, name, hello.GetIncarnation()) {
			return false
		}
		// A deposed leader's replica is stale, and would remove live records from the
		// agent's view. The commit proves that this one is not.
		p.fence = true
		p.then(func() { l.reply(via, &ttirv1.Reply{Id: session}) })
		return true
	})
}

// doubtProviders puts a restarted agent's providers on probation, since they may have died
// with it. It needs a batch that is empty so far, and reports whether it had one.
func (l *leader) doubtProviders(p *plan, agent string, incarnation uint64) bool {
	r := l.core.replica
	probation := linklock.Probation{Drain: fmt.Sprintf("restart-%016x", incarnation), Hold: topictree.Hold{Agents: []string{agent}}}
	for participant := range r.tree.ParticipantsOf(agent) {
		for e := range r.tree.EndpointsOf(participant.Prefix) {
			if len(r.routing.locks.StagesOf(participant, e)) > 0 {
				probation.Participants = append(probation.Participants, participant.Prefix)
				break
			}
		}
	}
	if (len(probation.Participants) > 0 || p.touchedBy[agent]) && !p.empty() {
		return false
	}
	slices.SortFunc(probation.Participants, rtps.GUIDPrefix.Compare)
	p.putProbation(probation)
	return true
}

func (l *leader) update(via *follower, session uint64, u *ttirv1.Update) {
	a := via.agents[session]
	if a == nil {
		l.reply(via, &ttirv1.Reply{Id: session, Error: errReplaced.Error()})
		return
	}
	d, decodeErr := dp.Decode(u.GetChanges())
	confirmed, probeErr := dp.DecodeProbes(u.GetConfirmed())
	var reportErr error
	if proto.Size(u.GetReport()) > maxReportBytes {
		reportErr = fmt.Errorf("a report is over the limit of %d bytes", maxReportBytes)
	}
	if err := errors.Join(decodeErr, probeErr, reportErr); err != nil {
		l.dismiss(a, fmt.Errorf("%w: %w", errProtocol, err))
		return
	}
	w := &write{agent: a.name, rest: d, resynchronising: !a.synced, moved: dp.Inventory{}}
	l.jobs = append(l.jobs, func(p *plan) bool {
		if !w.run(p) {
			return false
		}
		p.then(func() {
			l.reply(via, &ttirv1.Reply{Id: session, Refusals: w.refusals, Moved: w.moved.Encode()})
			if !a.on(via, session) {
				return
			}
			l.locks.confirm(a.name, confirmed)
			if u.GetReport() != nil {
				a.report, l.presenceChanged[a.name] = u.GetReport(), a
			}
			if u.GetSynced() {
				a.synced, l.presenceChanged[a.name] = true, a
			}
		})
		return true
	})
}

func (l *leader) overdue(a *agent) bool {
	return a.via == nil && l.core.now.Sub(a.silentSince) >= l.core.grace
}

// expireAgents withdraws the participants of agents that stayed silent for the grace period.
func (l *leader) expireAgents() {
	due := map[string]*agent{}
	for name, a := range l.agents {
		if l.overdue(a) && !a.expiring {
			due[name], a.expiring = a, true
		}
	}
	for _, a := range inOrder(due) {
		l.jobs = append(l.jobs, l.expireJob(a))
	}
}

func (l *leader) expireJob(a *agent) job {
	var w *write
	return func(p *plan) bool {
		if !l.overdue(a) {
			a.expiring = false
			return true
		}
		if w == nil {
			// The replica lists the participants only once the agent's last update is in it.
			if p.touchedBy[a.name] {
				return false
			}
			var gone []rtps.GUID
			for participant := range l.core.replica.tree.ParticipantsOf(a.name) {
				gone = append(gone, participant.Prefix.GUID())
			}
			slices.SortFunc(gone, rtps.GUID.Compare)
			l.core.log.Warn().Str("agent", a.name).Int("participants", len(gone)).Msg("agent stayed silent for the grace period, and is withdrawn")
			w = &write{agent: a.name, rest: topictree.Delta{Removed: gone}}
		}
		if !w.run(p) {
			return false
		}
		p.then(func() {
			if a.expiring = false; l.overdue(a) {
				delete(l.agents, a.name)
				l.presenceChanged[a.name] = a
			}
		})
		return true
	}
}
