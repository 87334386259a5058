package topictree

import (
	"iter"
	"maps"
	"slices"

	"github.com/ttir-dds/ttir/internal/reach"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// View follows what one viewer should know: the counterparts of its members'
// endpoints, with their participants, and for a ROS 2 node the whole graph. Its members
// are one participant, or all those of an agent; their own records are never part of it.
//
// A view remembers what it has shown and marks what may have changed. Changes that
// nobody collects merge, so its memory is bounded by the tree's.
type View struct {
	tree    *Tree
	agent   string
	prefix  rtps.GUIDPrefix
	byAgent bool

	own map[*topic][]*endpoint
	// observers and secure count such members in each space.
	observers, secure map[space]int
	// graphReaders counts the members' endpoints that ask for the whole ROS 2 graph.
	graphReaders map[space]int
	// everything makes it observe every space.
	everything bool

	shown  knowledge
	agenda agenda
	// kept holds the participants that have a record whose removal was put off.
	kept map[rtps.GUIDPrefix]struct{}
	keep func(agent string) bool
}

// ParticipantView opens a view for one participant, which need not be present yet.
// It closes an earlier view for the same participant.
func (t *Tree) ParticipantView(prefix rtps.GUIDPrefix) *View {
	if old := t.views.byParticipant[prefix]; old != nil {
		old.Close()
	}
	v := t.newView()
	v.prefix = prefix
	t.views.byParticipant[prefix] = v
	if p := t.participants[prefix]; p != nil {
		v.adopt(p)
	}
	return v
}

// AgentView opens a view for all participants of an agent. It closes an earlier
// view for the same agent.
func (t *Tree) AgentView(agent string) *View {
	if old := t.views.byAgent[agent]; old != nil {
		old.Close()
	}
	v := t.newView()
	v.agent, v.byAgent = agent, true
	t.views.byAgent[agent] = v
	for p := range t.byAgent[agent] {
		v.adopt(p)
	}
	return v
}

func (t *Tree) newView() *View {
	v := &View{
		tree:         t,
		own:          map[*topic][]*endpoint{},
		observers:    map[space]int{},
		secure:       map[space]int{},
		graphReaders: map[space]int{},
		shown:        knowledge{participants: map[rtps.GUIDPrefix]*shown{}},
		kept:         map[rtps.GUIDPrefix]struct{}{},
	}
	v.agenda.view = v
	return v
}

// Close detaches the view from its tree. It must not be used afterwards.
func (v *View) Close() {
	t := v.tree
	if v.byAgent && t.views.byAgent[v.agent] == v {
		delete(t.views.byAgent, v.agent)
	}
	if !v.byAgent && t.views.byParticipant[v.prefix] == v {
		delete(t.views.byParticipant, v.prefix)
	}
	delete(t.views.wide, v)
	delete(t.views.stale, v)
}

// Agent returns the name that an agent's view was opened with.
func (v *View) Agent() string { return v.agent }

// Prefix returns the prefix that a participant's view was opened with.
func (v *View) Prefix() rtps.GUIDPrefix { return v.prefix }

// Shows reports whether the viewer has a participant, as of the last Changes.
func (v *View) Shows(prefix rtps.GUIDPrefix) bool { return v.shown.participants[prefix] != nil }

// Shown yields the participants that the viewer has, in no order.
func (v *View) Shown() iter.Seq[rtps.GUIDPrefix] { return maps.Keys(v.shown.participants) }

// Digest returns the sum of the fingerprints of the records that the viewer has.
func (v *View) Digest() uint64 { return v.shown.digest }

// StaleViews returns the views that may have changes, in no order.
func (t *Tree) StaleViews() []*View { return slices.Collect(maps.Keys(t.views.stale)) }

// Assume tells the view that the viewer already has a record, which agent vouched
// for. Changes then leaves it out, replaces it or removes it.
func (v *View) Assume(guid rtps.GUID, fingerprint uint64, agent string) {
	s, _ := v.shown.put(guid, fingerprint)
	s.agent = agent
	v.agenda.addShown(guid.Prefix, s)
}

// KeepMissing puts off removing records that are missing from the tree, for as long
// as keep returns true for their agent. Call Recheck when its answer may have changed.
func (v *View) KeepMissing(keep func(agent string) bool) { v.keep = keep }

// SeeEverything makes the view show what an observer in every domain and tag would see.
func (v *View) SeeEverything() {
	if v.everything {
		return
	}
	v.everything, v.tree.views.wide[v] = true, struct{}{}
	v.agenda.addTree()
}

func (v *View) observes(where space) bool { return v.everything || v.observers[where] > 0 }

// seesBeyondCounterparts reports whether the viewer may be shown any endpoint of a space.
func (v *View) seesBeyondCounterparts(where space) bool {
	return v.observes(where) || v.graphReaders[where] > 0
}

// Recheck looks again at the records that KeepMissing kept.
func (v *View) Recheck() {
	for prefix := range v.kept {
		s := v.shown.participants[prefix]
		if v.keep == nil || !v.keep(s.agent) {
			delete(v.kept, prefix)
			v.agenda.addShown(prefix, s)
		}
	}
}

func (v *View) isMember(p *participant) bool {
	if v.byAgent {
		return p.Agent == v.agent
	}
	return p.Prefix == v.prefix
}

// adopt takes in a member that was in the tree before the view was opened.
func (v *View) adopt(p *participant) {
	v.countMember(p, 1)
	for _, e := range p.endpoints {
		v.addOwn(e)
	}
	v.agenda.addCounterparts()
}

func (v *View) countMember(p *participant, direction int) {
	// A confined member needs nothing from other agents.
	if !p.Observer && !p.Secure || v.byAgent && p.reach.Has(reach.Confined) {
		return
	}
	if p.Observer {
		v.widen(v.observers, p.space(), direction)
	}
	if p.Secure {
		v.widen(v.secure, p.space(), direction)
	}
}

// widen counts more or fewer reasons to see beyond the counterparts in a space.
func (v *View) widen(counts map[space]int, where space, direction int) {
	before := counts[where]
	counts[where] += direction
	if counts[where] == 0 {
		delete(counts, where)
	}
	v.tree.views.wide[v] = struct{}{}
	if !v.everything && len(v.observers)+len(v.secure)+len(v.graphReaders) == 0 {
		delete(v.tree.views.wide, v)
	}
	if before == 0 {
		v.agenda.addTree()
	} else if counts[where] == 0 {
		v.agenda.addAllShown()
	}
}

func (v *View) addOwn(e *endpoint) {
	v.own[e.topic] = append(v.own[e.topic], e)
	v.countGraphReader(e, 1)
}

func (v *View) removeOwn(e *endpoint) {
	v.countGraphReader(e, -1)
	rest := slices.DeleteFunc(v.own[e.topic], func(other *endpoint) bool { return other == e })
	if v.own[e.topic] = rest; len(rest) == 0 {
		delete(v.own, e.topic)
	}
}

func (v *View) countGraphReader(e *endpoint, direction int) {
	if v.tree.asksForGraph(e, v.byAgent) {
		v.widen(v.graphReaders, e.topic.space, direction)
	}
}
