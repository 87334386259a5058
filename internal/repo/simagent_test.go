package repo

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

var simTopics = []string{"a", "a/b", "a//b", "c", "d/e/f"}

// simAgent is one run of an agent. It drives the state machine as the client does, for
// applications that come and go.
type simAgent struct {
	simHost
	name  string
	apps  *simApps
	agent *dp.Agent
	end   *simEnd
	view  *topictree.Tree

	// liveSince is zero while the agent is not resynchronised. It was last so at lastLive.
	liveSince, lastLive time.Time
	// asking is set until the repository has said what departed.
	asking bool
	// meshed is set while it has lost only the repository, and the others hear it in the fallback.
	meshed bool
	// unpowered means that the applications died with the agent.
	unpowered bool
}

// simSlack covers how much later an agent may notice a loss than its node, and the delays of messages.
const simSlack = dp.SilenceLimit + 2*time.Second

// startHost starts a host that plays a part of simCast.
func (s *sim) startHost(part int) {
	a := s.startAgent(newSimApps(s, fmt.Sprint("agent", len(s.agents)), part), false)
	s.agents = append(s.agents, a)
	if simCast[part].reads {
		a.startActor(rtps.RoleReader, simGuardedTopics...)
	}
	if topic := simCast[part].provides; topic != "" {
		a.startActor(rtps.RoleWriter, topic)
	}
}

func (s *sim) startAgent(apps *simApps, again bool) *simAgent {
	a := &simAgent{name: apps.name, apps: apps, agent: dp.NewAgent(apps.name, s.random.Uint64(), again), view: topictree.New(), lastLive: s.now, asking: again}
	a.simHost = simHost{sim: s, skew: s.anySkew(), enter: func() { apps.stoppedAt = time.Time{} }}
	ends := dp.Ends{}
	for _, d := range apps.rules.drains {
		ends[d.ID] = d.Expires.Add(a.skew)
	}
	a.agent.SetEnds(ends)
	if again {
		a.agent.AskDeparted()
		apps.doubt(func(*simAgent) bool { return false })
	}
	a.register()
	var probe func()
	probe = func() {
		if !a.agent.Live() {
			apps.doubt(func(owner *simAgent) bool { return !owner.dead && !owner.frozen() })
		}
		a.adopt()
		a.after(simProbePeriod, probe)
	}
	a.after(0, probe)
	a.after(s.latency(), a.connect)
	return a
}

// restart starts a killed agent again, with its saved state.
func (s *sim) restart(a *simAgent) {
	s.agents[slices.Index(s.agents, a)] = s.startAgent(a.apps, true)
}

func (a *simAgent) die() {
	a.stop()
	a.kill()
	a.lose()
}

// stop notes that the agent no longer acts on the time, until its next event.
func (a *simAgent) stop() {
	if a.apps.stoppedAt.IsZero() {
		a.apps.stoppedAt = a.sim.now
	}
}

func (a *simAgent) lose() {
	if a.agent.Live() {
		a.lastLive, a.liveSince = a.sim.now, time.Time{}
	}
	a.agent.Close()
}

func (a *simAgent) wake() {
	if a.end != nil {
		a.end.wake()
	}
}

// register makes the agent's records those of its applications.
func (a *simAgent) register() {
	for _, guid := range guidsOf(a.agent.Own()) {
		if !has(a.apps.running, guid) {
			a.agent.Remove(guid)
		}
	}
	var err error
	d := records(a.apps.running)
	for _, p := range d.Participants {
		if !has(a.agent.Own(), p.Prefix.GUID()) {
			err = errors.Join(err, a.agent.PutParticipant(p))
		}
	}
	for _, e := range d.Endpoints {
		if fingerprint, _ := a.agent.Own().Fingerprint(e.GUID); fingerprint != e.Fingerprint() {
			err = errors.Join(err, a.agent.PutEndpoint(e))
		}
	}
	if err != nil {
		a.sim.fail("agent %s: %v", a.name, err)
	}
	a.wake()
}

func (a *simAgent) adopt() {
	adopted := a.apps.probe(a.view)
	a.apps.follow(a.view, a.agent.Settled())
	a.apps.checkAdopted(adopted, a.liveSince)
	// What the fallback tells of needs no adoption. That is only modelled for the guarded stage.
	var heard []string
	for _, other := range a.sim.liveAgents() {
		if other != a && other.meshed && !other.frozen() {
			heard = append(heard, other.name)
			adopted = slices.DeleteFunc(adopted, func(p rtps.GUIDPrefix) bool { return isActor(p) && a.sim.actors[p].host == other.apps })
		}
	}
	a.agent.SetHeard(heard)
	a.agent.SetAdopted(adopted)
	a.wake()
}

func (a *simAgent) connect() {
	s, e := a.sim, &simEnd{host: &a.simHost}
	a.end = e
	a.agent.Open()
	var sent *ttirv1.Update
	var sentTo uint64
	speak(e, func() *ttirv1.AgentMessage {
		m := a.agent.Next(a.now())
		if m != nil {
			sent, sentTo = m.GetUpdate(), s.store.head.Store
		} else if at := a.agent.RetryAt(); !at.IsZero() {
			a.after(at.Sub(a.now()), e.wake)
		}
		return m
	}, func(m *ttirv1.NodeMessage) {
		if err := a.agent.Receive(m, a.now()); err != nil {
			s.fail("agent %s: %v", a.name, err)
		}
		// What was acknowledged to a frozen agent may have expired since.
		if m.GetAcknowledged() && len(m.GetRefusals()) == 0 && sentTo == s.store.head.Store && !s.now.Equal(a.thawAt) {
			a.checkDurable(sent)
		}
		if a.agent.Live() && a.liveSince.IsZero() {
			a.liveSince = s.now
		}
		a.takeNews()
	})
	e.closed = func(error) {
		a.lose()
		a.after(s.upTo(500*time.Millisecond), a.connect)
	}
	to := s.nodes[s.random.IntN(len(s.nodes))]
	e.dial(to, func(e *simEnd) {
		session := to.core.sessions.open(e.wake)
		e.port, e.closed = &session.port, func(cause error) { to.core.sessions.close(session, cause) }
		speak(e, func() *ttirv1.NodeMessage { return to.core.sessions.next(session) }, func(m *ttirv1.AgentMessage) { to.core.sessions.receive(session, m) })
	})
}

// checkDurable holds the store to an acknowledgement.
func (a *simAgent) checkDurable(u *ttirv1.Update) {
	d, _ := dp.Decode(u.GetChanges())
	check := func(guid rtps.GUID, want bool) {
		if a.sim.store.holds(guid) != want {
			a.sim.fail("the change of %s was acknowledged to %s, but is not in the store", guid, a.name)
		}
	}
	for _, p := range d.Participants {
		check(p.Prefix.GUID(), true)
	}
	for _, e := range d.Endpoints {
		check(e.GUID, true)
	}
	for _, guid := range d.Removed {
		check(guid, false)
	}
}

func (a *simAgent) takeNews() {
	s := a.sim
	news, _ := a.agent.Take()
	if news.Rules != nil {
		a.takeRules(*news.Rules)
		for _, p := range news.Rules.Probes {
			if _, alive := a.agent.Own().Participant(p.Prefix); alive {
				a.agent.Confirm(p)
			}
		}
	}
	if news.Departed != nil {
		a.asking = false
		s.checkDeparted(news.Departed)
	}
	if news.Inherited.Len() > 0 {
		a.register()
	}
	if err := a.view.Apply(news.Changes); err != nil {
		s.fail("agent %s: %v", a.name, err)
	}
	a.apps.hear(news)
	a.adopt()
}

// records lists a tree in order.
func records(tree *topictree.Tree) topictree.Delta {
	snapshot := tree.Snapshot()
	d := snapshot.Next(MaxEndpoints)
	dp.Sort(d)
	dp.Sort(d)
	return d
}

// act makes one random change to the host's applications, whether or not the agent is there to see it.
func (a *simAgent) act() {
	s, apps := a.sim, a.apps
	own := records(apps.running)
	own.Participants = slices.DeleteFunc(own.Participants, func(p topictree.Participant) bool { return isActor(p.Prefix) })
	own.Endpoints = slices.DeleteFunc(own.Endpoints, func(e topictree.Endpoint) bool { return isActor(e.GUID.Prefix) })
	s.serial++
	data := fmt.Append(nil, s.serial)
	// One in four has an id of a kind that shares no page.
	entity := rtps.EntityID(s.serial<<8) | rtps.EntityID([]byte{0, 2, 3, 7}[s.serial%4])
	var err error
	switch choice := s.random.IntN(10); {
	case len(own.Participants) == 0 || choice == 0 && len(own.Participants) < 3:
		err = apps.running.PutParticipant(topictree.Participant{Prefix: rtps.GUIDPrefix{1, byte(s.serial >> 8), byte(s.serial)}, Agent: a.name, Data: data})
	case choice == 1:
		apps.end(pick(s, own.Participants).Prefix.GUID())
	case len(own.Endpoints) == 0 || choice <= 6:
		guid := rtps.GUID{Prefix: pick(s, own.Participants).Prefix, Entity: entity}
		err = apps.running.PutEndpoint(topictree.Endpoint{GUID: guid, Role: rtps.Role(1 + s.random.IntN(2)), Topic: pick(s, simTopics), Data: data})
	case choice == 7:
		e := pick(s, own.Endpoints)
		e.Data = data
		err = apps.running.PutEndpoint(e)
	default:
		// An endpoint goes, and its replacement comes a moment later.
		e := pick(s, own.Endpoints)
		apps.end(e.GUID)
		e.GUID.Entity = entity
		a.after(s.latency(), func() {
			if choice == 8 && apps.running.PutEndpoint(e) == nil {
				a.register()
			}
		})
	}
	if err != nil {
		s.fail("agent %s: %v", a.name, err)
	}
	if !a.dead && !a.frozen() {
		a.register()
	}
}

func pick[T any](s *sim, from []T) T { return from[s.random.IntN(len(from))] }

func (s *sim) liveAgents() []*simAgent {
	return slices.DeleteFunc(slices.Clone(s.agents), func(a *simAgent) bool { return a.dead })
}

// hosts lists the latest agent of each host that has power.
func (s *sim) hosts() []*simAgent {
	return slices.DeleteFunc(slices.Clone(s.agents), func(a *simAgent) bool { return a.unpowered })
}
