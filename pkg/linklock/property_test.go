package linklock

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// model judges the state by brute force, from its own record of events.
type model struct {
	*site
	routes   map[string]Route
	live     map[string]bool
	holds    map[string]topictree.Hold
	doubted  map[rtps.GUID]bool
	reported map[string]Health
	next     int
}

func selects(holds []topictree.Hold, p topictree.Participant, e topictree.Endpoint) bool {
	return slices.ContainsFunc(holds, func(h topictree.Hold) bool { return h.Selects(p, e) })
}

func (m *model) each(visit func(topictree.Participant, topictree.Endpoint)) {
	for p := range m.records.tree.Participants() {
		for e := range m.records.tree.EndpointsOf(p.Prefix) {
			visit(p, e)
		}
	}
}

// count returns a stage's providers under further holds, and whether the first of those touches it.
func (m *model) count(r Route, st Stage, further ...topictree.Hold) (providers int, touched bool) {
	counted, holds := map[rtps.GUIDPrefix]bool{}, append(inOrder(m.holds), further...)
	m.each(func(p topictree.Participant, e topictree.Endpoint) {
		if p.Domain != r.Domain || e.Role.String() != string(st.Role) || !slices.Contains(st.Topics, e.Topic) {
			return
		}
		touched = touched || len(further) > 0 && further[0].Selects(p, e)
		if m.live[p.Agent] && !m.doubted[e.GUID] && !selects(holds, p, e) {
			counted[p.Prefix] = true
		}
	})
	return len(counted), touched
}

// fits reports whether each stage that a request touches has room for it and for those ahead.
func (m *model) fits(request Request, ahead []Waiter) bool {
	holds := []topictree.Hold{m.State.routes.resolve(request).Hold}
	for _, w := range ahead {
		holds = append(holds, m.State.routes.resolve(w.Request).Hold)
	}
	for _, r := range m.routes {
		for _, st := range r.Stages {
			if n, touched := m.count(r, st, holds...); touched && n < st.Min {
				return false
			}
		}
	}
	return true
}

func (m *model) grant(d Drain) {
	m.PutDrain(d)
	m.holds[d.ID] = d.Hold
}

var (
	anyTopic  = rapid.SampledFrom([]string{"a", "b", "c", "d"})
	anyAgent  = rapid.SampledFrom([]string{"h1", "h2", "h3", "h4"})
	anyDomain = rapid.SampledFrom([]uint32{0, 0, 0, 0, 1})
	anyNumber = rapid.IntRange(1, 12)
)

func (m *model) putRoute(t *rapid.T) {
	r := Route{Name: rapid.SampledFrom([]string{"x", "y"}).Draw(t, "route"), Domain: anyDomain.Draw(t, "domain")}
	for i := range rapid.IntRange(0, 3).Draw(t, "stages") {
		r.Stages = append(r.Stages, Stage{
			Name: fmt.Sprint("s", i), Topics: distinct(rapid.SliceOfN(anyTopic, 1, 3).Draw(t, "topics")),
			Min: rapid.IntRange(1, 3).Draw(t, "min"), Role: rapid.SampledFrom([]Role{Writer, Writer, Reader}).Draw(t, "role"),
		})
	}
	if len(r.Stages) == 0 {
		m.RemoveRoute(r.Name)
		delete(m.routes, r.Name)
		delete(m.reported, r.Name)
		return
	}
	equal(t, m.PutRoute(r), nil)
	m.routes[r.Name] = r
}

func (m *model) start(t *rapid.T) {
	p, known := m.records.tree.Participant(prefix(anyNumber.Draw(t, "participant")))
	if known && len(m.probations.awaited[p.Prefix]) > 0 {
		return // its new endpoints would share the doubt, which the model does not follow
	}
	for n := 1; !known; n++ {
		if _, taken := m.records.tree.Participant(prefix(n)); !taken && len(m.probations.awaited[prefix(n)]) == 0 {
			p, known = topictree.Participant{Prefix: prefix(n), Agent: anyAgent.Draw(t, "agent"), Domain: anyDomain.Draw(t, "domain")}, true
		}
	}
	role := rapid.SampledFrom([]rtps.Role{rtps.RoleWriter, rtps.RoleWriter, rtps.RoleReader}).Draw(t, "role")
	m.add(p, role, rapid.SliceOfN(anyTopic, 1, 2).Draw(t, "topics")...)
}

func (m *model) request(t *rapid.T) {
	m.next++
	r := Request{ID: fmt.Sprint(m.next)}
	for range rapid.IntRange(1, 2).Draw(t, "selectors") {
		switch rapid.IntRange(0, 3).Draw(t, "kind") {
		case 0:
			r.Topics = append(r.Topics, anyTopic.Draw(t, "topic"))
		case 1:
			r.Agents = append(r.Agents, anyAgent.Draw(t, "agent"))
		default:
			r.Participants = append(r.Participants, prefix(anyNumber.Draw(t, "participant")))
		}
	}
	d, err := m.Decide(r, &m.queue, now)
	if errors.Is(err, ErrNothingSelected) {
		return
	}
	equal(t, err, nil)
	equal(t, d.Granted(), m.fits(r, m.queue.Waiters()))
	if d.Granted() {
		m.grant(d.Drain)
	} else if rapid.Bool().Draw(t, "wait") {
		equal(t, m.queue.Join(r, now.Add(time.Hour)), nil)
	}
}

func (m *model) releaseOne(t *rapid.T) {
	if len(m.holds) == 0 {
		return
	}
	d := rapid.SampledFrom(m.Drains()).Draw(t, "drain")
	provides := map[rtps.GUIDPrefix]bool{}
	m.each(func(p topictree.Participant, e topictree.Endpoint) {
		provides[p.Prefix] = provides[p.Prefix] || d.Hold.Selects(p, e) && len(m.StagesOf(p, e)) > 0
	})
	m.each(func(p topictree.Participant, e topictree.Endpoint) {
		m.doubted[e.GUID] = m.doubted[e.GUID] || provides[p.Prefix] && d.Hold.Selects(p, e)
	})
	// The users answer at once. What happens until they do has tests of its own.
	probation := m.ProbationFor(d.ID)
	probation.Users, probation.Agents = nil, nil
	m.RemoveDrain(d.ID)
	m.PutProbation(probation)
	delete(m.holds, d.ID)
}

func (m *model) check(t *rapid.T) {
	for {
		before := m.queue.Waiters()
		answer, ok := m.queue.Next(m.State, now)
		if !ok {
			break
		}
		if place := slices.IndexFunc(before, func(w Waiter) bool { return w.ID == answer.Waiter.ID }); answer.Err == nil {
			if !m.fits(answer.Waiter.Request, before[:place]) {
				t.Fatalf("waiter %s was served below a minimum, or out of turn", answer.Waiter.ID)
			}
			m.grant(answer.Decision.Drain)
		}
	}
	waiters := m.queue.Waiters()
	for i, w := range waiters {
		if m.fits(w.Request, waiters[:i]) {
			t.Fatalf("waiter %s could be served", w.ID)
		}
	}
	for _, change := range m.Changes() {
		equal(t, change.From, m.reported[change.Route])
		m.reported[change.Route] = change.To
	}
	for name, r := range m.routes {
		status, _ := m.Status(name)
		equal(t, m.reported[name], status.Health)
		for i, st := range r.Stages {
			n, _ := m.count(r, st)
			equal(t, status.Stages[i].Count, n)
		}
	}
}

func TestRandomHistories(t *testing.T) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "200", "rapid.steps": "60"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			equal(t, f.Value.Set(value), nil)
		}
	}
	rapid.Check(t, func(t *rapid.T) {
		m := &model{
			site: newSite(t), routes: map[string]Route{}, live: map[string]bool{}, holds: map[string]topictree.Hold{},
			doubted: map[rtps.GUID]bool{}, reported: map[string]Health{},
		}
		setLive := func(agent string, live bool) {
			m.live[agent] = live
			m.SetLive(agent, live)
		}
		for i := range 12 {
			m.start(t)
			setLive(fmt.Sprint("h", 1+i%4), true)
		}
		m.putRoute(t)
		t.Repeat(map[string]func(*rapid.T){
			"": m.check, "route": m.putRoute, "start": m.start, "request": m.request, "another request": m.request, "release": m.releaseOne,
			"crash":  func(t *rapid.T) { m.crash(anyNumber.Draw(t, "participant")) },
			"agent":  func(t *rapid.T) { setLive(anyAgent.Draw(t, "agent"), rapid.IntRange(0, 3).Draw(t, "silent") < 3) },
			"leave":  func(t *rapid.T) { m.queue.Leave(fmt.Sprint(rapid.IntRange(0, m.next).Draw(t, "waiter"))) },
			"proofs": func(*rapid.T) { m.prove(everyone); clear(m.doubted) },
		})
	})
}
