package index

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// site is a tree, and a /topic that refuses what a store would.
type site struct {
	*topictree.Tree
	t      *testing.T
	stages map[rtps.GUID][]string
	znodes map[string]string
	index  *Index
	ops    int
}

func newSite(t *testing.T) *site {
	s := &site{Tree: topictree.New(), t: t, stages: map[rtps.GUID][]string{}, znodes: map[string]string{store.TopicRoot: ""}}
	for domain := range 2 {
		_ = s.PutParticipant(topictree.Participant{Prefix: rtps.GUIDPrefix{byte(1 + domain)}, Agent: "a", Domain: uint32(domain)})
	}
	s.index = Of(s.Tree)
	return s
}

func (s *site) StagesOf(e topictree.Endpoint) []string { return s.stages[e.GUID] }

func guid(i int) rtps.GUID {
	return rtps.GUID{Prefix: rtps.GUIDPrefix{byte(1 + i%2)}, Entity: rtps.EntityID(i<<8 | 2)}
}

// move puts endpoint i on a topic, or on none.
func (s *site) move(i int, topic string, role rtps.Role) {
	if old, exists := s.Endpoint(guid(i)); exists {
		s.Remove(old.GUID)
		s.index.Note(Change{old.Topic, old.GUID})
	}
	if topic == "" {
		return
	}
	if err := s.PutEndpoint(topictree.Endpoint{GUID: guid(i), Topic: topic, Role: role}); err != nil {
		s.t.Fatal(err)
	}
	s.index.Note(Change{topic, guid(i)})
}

func (s *site) write(room, most int) {
	s.index.Write(s, most, func(op store.Op) bool {
		if room == 0 {
			return false
		}
		_, exists := s.znodes[op.Path]
		_, parent := s.znodes[store.Parent(op.Path)]
		children := slices.ContainsFunc(slices.Collect(maps.Keys(s.znodes)), func(path string) bool { return store.Parent(path) == op.Path })
		if exists == (op.Kind == store.Create) || !parent || op.Kind == store.Delete && children {
			s.t.Fatalf("operation %d on %s does not fit %v", op.Kind, op.Path, s.znodes)
		}
		s.znodes[op.Path] = string(op.Data)
		if op.Kind == store.Delete {
			delete(s.znodes, op.Path)
		}
		room, s.ops = room-1, s.ops+1
		return true
	})
}

func (s *site) read() {
	var znodes []store.Znode
	for path, data := range s.znodes {
		znodes = append(znodes, store.Znode{Path: path, Data: []byte(data)})
	}
	s.index = Read(store.Ordered(znodes))
	s.index.Compare(s.Tree)
}

// finish writes all that is left, and compares the result with the format's rules.
func (s *site) finish() {
	s.t.Helper()
	for !s.index.Current() {
		s.write(3, 5)
	}
	want := map[string]string{store.TopicRoot: ""}
	for topic := range s.Topics("") {
		path := topictree.Path(topic.Name)
		for up := store.Parent(path); up != store.TopicRoot; up = store.Parent(up) {
			want[up] += ""
		}
		var lines []string
		endpoints := slices.Collect(s.EndpointsOn(topic.Name))
		for _, e := range endpoints {
			if triple := topictree.TripleOf(e.GUID, s.stages[e.GUID]).String(); len(endpoints) > 4 {
				want[fmt.Sprintf("%s/@%.1s-%s", path, e.Role, e.GUID)] = triple
			} else {
				lines = append(lines, triple)
			}
		}
		slices.Sort(lines)
		want[path] = strings.Join(lines, "\n")
	}
	if diff := cmp.Diff(want, s.znodes); diff != "" {
		s.t.Fatal(diff)
	}
}

func TestItCatchesUpFromWhereverItWasCutOff(t *testing.T) {
	topics := []string{"", "", "a", "a", "a", "a/b", "a/b", "a/b/c/d", "a/e", "/", "@w"}
	junk := []string{"@", "@w-1", "%zz", "stray", member{guid(1), rtps.RoleWriter}.name(), member{guid(1), rtps.RoleReader}.name()}
	for seed := range uint64(60) {
		s, random := newSite(t), rand.New(rand.NewPCG(seed, 0))
		for range 500 {
			switch i, n := random.IntN(18), random.IntN(100); {
			case n < 55:
				s.move(i, topics[random.IntN(len(topics))], []rtps.Role{rtps.RoleWriter, rtps.RoleReader}[n%2])
			case n < 62:
				s.stages[guid(i)] = []string{fmt.Sprint("/routing/r/", n)}
				if e, exists := s.Endpoint(guid(i)); exists {
					s.index.Note(Change{e.Topic, e.GUID})
				}
			case n < 92:
				s.write(random.IntN(6), 1+random.IntN(20))
			case n < 94:
				s.read()
			case n < 96:
				paths := slices.Sorted(maps.Keys(s.znodes))
				s.znodes[paths[random.IntN(len(paths))]+"/"+junk[i%len(junk)]] = "typed by hand"
				s.read()
			case n < 98:
				s.finish()
			default:
				s.finish()
				s.index = Of(s.Tree)
			}
		}
		s.finish()
	}
}

func TestChangesThatMeetCostOneWrite(t *testing.T) {
	s := newSite(t)
	for i := range 4 {
		s.move(i, "kept", rtps.RoleReader)
	}
	s.move(4, "brief/topic", rtps.RoleWriter)
	s.move(4, "", 0)
	s.finish()
	s.read()
	s.finish()
	if s.ops != 1 {
		t.Errorf("%d operations, want one", s.ops)
	}
}
