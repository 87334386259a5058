package topictree

import (
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// model decides who sees whom by brute force, from the rules alone.
type model struct {
	participants map[rtps.GUIDPrefix]Participant
	endpoints    map[rtps.GUID]Endpoint
	scopes       map[string]Scope
	holds        []Hold
}

func (m *model) scope(topic string) Scope {
	best, scope := -1, ScopeGlobal
	for branch, s := range m.scopes {
		if covers := topic == branch || len(topic) > len(branch) && topic[:len(branch)+1] == branch+"/"; covers && len(branch) > best {
			best, scope = len(branch), s
		}
	}
	return scope
}

func (m *model) held(e Endpoint) bool {
	return slices.ContainsFunc(m.holds, func(h Hold) bool { return h.Selects(m.participants[e.GUID.Prefix], e) })
}

func (m *model) connects(a, b Endpoint) bool {
	p, q := m.participants[a.GUID.Prefix], m.participants[b.GUID.Prefix]
	if p.Domain != q.Domain || p.Tag != q.Tag || a.Topic != b.Topic || a.Role == b.Role || !PartitionsMayMatch(a.Partitions, b.Partitions) {
		return false
	}
	switch scope := m.scope(a.Topic); {
	case scope == ScopeGlobal || p.Observer || q.Observer || p.Prefix == q.Prefix:
		return true
	case scope == ScopeHost:
		return p.Agent == q.Agent
	}
	for _, x := range m.endpoints {
		for _, y := range m.endpoints {
			if x.GUID.Prefix == p.Prefix && y.GUID.Prefix == q.Prefix && m.scope(x.Topic) != ScopeRelated && m.connects(x, y) {
				return true
			}
		}
	}
	return false
}

// inGraph reports whether a ROS 2 node, or its agent, is shown an endpoint that it has no counterpart for.
func (m *model) inGraph(node Participant, e Endpoint, byAgent bool) bool {
	asks := false
	for _, own := range m.endpoints {
		asks = asks || own.GUID.Prefix == node.Prefix && own.Topic == rosgraph.Topic && own.Role == rtps.RoleReader && own.Data != nil
	}
	owner := m.participants[e.GUID.Prefix]
	if !asks || m.scope(rosgraph.Topic) != ScopeGlobal || owner.Secure {
		return false
	}
	if byAgent {
		return m.scope(e.Topic) != ScopeHost || owner.Observer
	}
	future := Endpoint{GUID: node.Prefix.GUID(), Role: e.Role.Opposite(), Topic: e.Topic, Partitions: e.Partitions}
	return !m.held(future) && m.connects(future, e)
}

func (m *model) view(member func(Participant) bool, byAgent bool) map[rtps.GUID]uint64 {
	want := map[rtps.GUID]uint64{}
	for _, viewer := range m.participants {
		for _, p := range m.participants {
			if !member(viewer) || member(p) || p.Domain != viewer.Domain || p.Tag != viewer.Tag {
				continue
			}
			if viewer.Observer || viewer.Secure && p.Secure {
				want[p.Prefix.GUID()] = p.Fingerprint()
			}
			for _, e := range m.endpoints {
				if e.GUID.Prefix != p.Prefix || m.held(e) {
					continue
				}
				sees := viewer.Observer || m.inGraph(viewer, e, byAgent)
				for _, own := range m.endpoints {
					sees = sees || own.GUID.Prefix == viewer.Prefix && !m.held(own) && m.connects(own, e)
				}
				if sees {
					want[p.Prefix.GUID()], want[e.GUID] = p.Fingerprint(), e.Fingerprint()
				}
			}
		}
	}
	return want
}

// viewer applies a view's changes, and refuses those that are needless or out of order.
type viewer struct {
	view   *View
	member func(Participant) bool
	has    map[rtps.GUID]uint64
}

// collect takes one step, and reports whether more are left.
func (v *viewer) collect(t *rapid.T, limit int) bool {
	d, more := v.view.SomeChanges(limit)
	put := func(guid rtps.GUID, fingerprint uint64) {
		if v.has[guid] == fingerprint {
			t.Fatalf("%s came again unchanged", guid)
		}
		if v.has[guid] = fingerprint; v.has[guid.Prefix.GUID()] == 0 {
			t.Fatalf("%s came before its participant", guid)
		}
	}
	for _, p := range d.Participants {
		put(p.Prefix.GUID(), p.Fingerprint())
	}
	for _, e := range d.Endpoints {
		put(e.GUID, e.Fingerprint())
	}
	for _, guid := range d.Removed {
		if v.has[guid] == 0 || v.has[guid.Prefix.GUID()] == 0 {
			t.Fatalf("%s was removed but not known", guid)
		}
		delete(v.has, guid)
	}
	var digest uint64
	for _, fingerprint := range v.has {
		digest += fingerprint
	}
	if v.view.Digest() != digest {
		t.Fatal("the digest is not that of the records shown")
	}
	return more
}

func TestViewsAgreeWithTheRules(t *testing.T) {
	seedRapid(t)
	prefixes := rapid.Map(rapid.ByteRange(1, 5), func(b byte) rtps.GUIDPrefix { return rtps.GUIDPrefix{b} })
	agents := rapid.SampledFrom([]string{"x", "y"})
	names := rapid.SampledFrom([]string{"a", "a/b", "ab", "c", rosgraph.Topic})
	rarely := rapid.Map(rapid.IntRange(0, 7), func(n int) bool { return n == 7 })
	rapid.Check(t, func(t *rapid.T) {
		tree := New()
		m := &model{participants: map[rtps.GUIDPrefix]Participant{}, endpoints: map[rtps.GUID]Endpoint{}}
		viewers := map[string]*viewer{}
		putParticipant := func(t *rapid.T) {
			p := Participant{
				Prefix: prefixes.Draw(t, "prefix"), Agent: agents.Draw(t, "agent"), Domain: uint32(bit(rarely.Draw(t, "domain"))),
				Tag: "t"[:bit(rarely.Draw(t, "tag"))], Observer: rarely.Draw(t, "observer"), Secure: rarely.Draw(t, "secure"),
			}
			if err := tree.PutParticipant(p); err != nil {
				t.Fatal(err)
			}
			m.participants[p.Prefix] = p
		}
		putEndpoint := func(t *rapid.T) {
			e := Endpoint{
				GUID:  rtps.GUID{Prefix: prefixes.Draw(t, "prefix"), Entity: rtps.EntityID(rapid.IntRange(1, 4).Draw(t, "entity") << 7)},
				Role:  rtps.Role(rapid.IntRange(1, 2).Draw(t, "role")),
				Topic: names.Draw(t, "topic"), Partitions: rapid.SliceOfN(rapid.SampledFrom([]string{"", "p", "q", "p*"}), 0, 2).Draw(t, "partitions"),
			}
			if e.Topic == rosgraph.Topic && !rarely.Draw(t, "no node's") {
				e.Data = rosgraph.Note{}.In([]byte{0, 3, 0, 0, 1, 0, 0, 0})
			}
			_, registered := m.participants[e.GUID.Prefix]
			if err := tree.PutEndpoint(e); (err == nil) != registered {
				t.Fatalf("registered=%v, but got %v", registered, err)
			} else if registered {
				m.endpoints[e.GUID] = e
			}
		}
		for range 8 {
			putParticipant(t)
		}
		for range 20 {
			putEndpoint(t)
		}
		t.Repeat(map[string]func(*rapid.T){
			"participant": putParticipant,
			"endpoint":    putEndpoint,
			"remove": func(t *rapid.T) {
				guid := rtps.GUID{Prefix: prefixes.Draw(t, "prefix"), Entity: rapid.SampledFrom([]rtps.EntityID{128, 256, 384, rtps.EntityParticipant}).Draw(t, "entity")}
				tree.Remove(guid)
				if delete(m.endpoints, guid); guid.IsParticipant() {
					delete(m.participants, guid.Prefix)
					maps.DeleteFunc(m.endpoints, func(g rtps.GUID, _ Endpoint) bool { return g.Prefix == guid.Prefix })
				}
			},
			"policies": func(t *rapid.T) {
				m.scopes = rapid.MapOfN(names, rapid.SampledFrom([]Scope{ScopeGlobal, ScopeHost, ScopeRelated, ScopeRelated}), 0, 3).Draw(t, "scopes")
				var policies []Policy
				for branch, scope := range m.scopes {
					policies = append(policies, Policy{branch, scope})
				}
				tree.SetPolicies(policies)
			},
			"holds": func(t *rapid.T) {
				m.holds = rapid.SampledFrom([][]Hold{
					nil, nil, {{Agents: []string{"x"}}}, {{Participants: []rtps.GUIDPrefix{{2}}}},
					{{Topics: []HeldTopic{{Name: "a"}}}, {Topics: []HeldTopic{{Name: "c", ReadersIn: []uint32{0}, NoWritersIn: []uint32{0}}}}},
				}).Draw(t, "holds")
				tree.SetHolds(m.holds)
			},
			"participant view": func(t *rapid.T) {
				prefix := prefixes.Draw(t, "prefix")
				viewers[prefix.String()] = &viewer{tree.ParticipantView(prefix), func(p Participant) bool { return p.Prefix == prefix }, map[rtps.GUID]uint64{}}
			},
			"agent view, resumed": func(t *rapid.T) {
				agent := agents.Draw(t, "agent")
				v := &viewer{tree.AgentView(agent), func(p Participant) bool { return p.Agent == agent }, map[rtps.GUID]uint64{}}
				if old := viewers[agent]; old != nil {
					v.has = old.has
				}
				for guid, fingerprint := range v.has {
					v.view.Assume(guid, fingerprint, "")
				}
				viewers[agent] = v
			},
			"": func(t *rapid.T) {
				limit := rapid.SampledFrom([]int{1, 4, 1000}).Draw(t, "limit")
				if rapid.Bool().Draw(t, "let changes pile up") {
					for _, v := range viewers {
						if limit < 1000 {
							v.collect(t, limit)
						}
					}
					return
				}
				for name, v := range viewers {
					for more := slices.Contains(tree.StaleViews(), v.view); more; {
						more = v.collect(t, limit)
					}
					if want := m.view(v.member, v.view.byAgent); !maps.Equal(v.has, want) {
						t.Fatalf("%s has %v, want %v", name, v.has, want)
					}
				}
			},
		})
		for prefix := range m.participants {
			tree.Remove(prefix.GUID())
		}
		if len(tree.root.children)+len(tree.order)+len(tree.relations.counts)+len(tree.byAgent)+len(tree.views.wide)+tree.endpoints != 0 || tree.Digest() != 0 {
			t.Fatal("an emptied tree keeps something")
		}
	})
}
