package topictree

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// seedRapid fixes the seed of property tests, unless -rapid.seed gives one.
func seedRapid(t *testing.T) {
	t.Helper()
	if f := flag.Lookup("rapid.seed"); f.Value.String() == "0" {
		must(t, f.Value.Set("1"))
	}
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

// put adds endpoint n, under a participant of its own.
func put(tb testing.TB, tree *Tree, n int, role rtps.Role, topic string, partitions ...string) Endpoint {
	tb.Helper()
	prefix := rtps.GUIDPrefix{1, byte(n >> 16), byte(n >> 8), byte(n)}
	e := Endpoint{GUID: rtps.GUID{Prefix: prefix, Entity: 0x102}, Role: role, Topic: topic, Partitions: partitions}
	must(tb, tree.Apply(Delta{Participants: []Participant{{Prefix: prefix, Agent: fmt.Sprint("agent", n)}}, Endpoints: []Endpoint{e}}))
	return e
}

func TestPaths(t *testing.T) {
	for name, want := range map[string]string{
		"msg/A": "/topic/msg/A", "a": "/topic/a", "/a/b": "/topic/%/a/b", "a//b": "/topic/a/%/b", "a/": "/topic/a/%",
		"a/../b": "/topic/a/%2E%2E/b", ".": "/topic/%2E", "a.b": "/topic/a.b", "a%2Fb": "/topic/a%252Fb", "%": "/topic/%25",
		"zookeeper": "/topic/zookeeper", "@w": "/topic/%40w", "é\x00🙂\xff": "/topic/%C3%A9%00%F0%9F%99%82%FF",
	} {
		if got := Path(name); got != want {
			t.Errorf("Path(%q) = %s, want %s", name, got, want)
		}
	}
	for _, path := range []string{"/entity/a", "/topic", "/topic/a//b", "/topic/%61", "/topic/%zz", "/topic/a/@w-1", "/topic/.."} {
		if name, err := Name(path); err == nil {
			t.Errorf("Name(%s) = %q, want an error", path, name)
		}
	}
}

func TestEveryNameSurvivesItsPath(t *testing.T) {
	seedRapid(t)
	pieces := rapid.OneOf(rapid.SampledFrom([]string{"/", ".", "%", "%2F", "@", strings.Repeat("/", 40)}), rapid.String(), rapid.Map(rapid.Byte(), func(b byte) string { return string([]byte{b}) }))
	rapid.Check(t, func(t *rapid.T) {
		name := strings.Join(rapid.SliceOf(pieces).Draw(t, "pieces"), "")
		path := Path(name)
		if got, err := Name(path); err != nil || got != name {
			t.Fatalf("%q became %s, and then %q, %v", name, path, got, err)
		}
		for _, level := range strings.Split(path, "/")[1:] {
			if level == "" || level == "." || level == ".." || level[0] == '@' || strings.ContainsFunc(level, func(r rune) bool { return r <= ' ' || r > '~' }) {
				t.Fatalf("%s has the level %q", path, level)
			}
		}
	})
}

func TestTriple(t *testing.T) {
	e := Endpoint{GUID: rtps.GUID{Prefix: rtps.GUIDPrefix{1, 11: 2}, Entity: 0x102}, Role: rtps.RoleWriter, Topic: "msg/A"}
	const p = "010000000000000000000002"
	if got, want := TripleOf(e.GUID, []string{"/routing/alarm/lock1"}).String(), "<"+p+", 00000102, {/routing/alarm/lock1}>"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestPartitions(t *testing.T) {
	for _, c := range []struct {
		a, b string // names between commas; "-" is no list
		want bool
	}{
		{"-", "-", true}, {"-", "", true}, {"-", "a", false}, {"a", "a", true}, {"a", "b", false}, {"a,b", "c,b", true},
		{"*", "-", true}, {"a*", "abc", true}, {"a*", "b", false}, {"a?c", "abc", true}, {"a?c", "ac", false}, {"*b*d", "abcbd", true},
		{"a*", "ab*", true}, {"x,a*", "y,b*", false}, {"x,a*", "-", false},
		{"a*", "-", true}, {"a*", "b*", true}, // only patterns: the default partition too
		{"r[0-9]", "r1", true}, {"r[0-9]", "s1", false}, {"r[0]", "r[0]", true}, {`a\*`, "a*,x", true},
		{"Deck", "deck", true}, {"?", "é", true}, {"??", "é", true},
	} {
		list := func(s string) []string {
			if s == "-" {
				return nil
			}
			return strings.Split(s, ",")
		}
		if PartitionsMayMatch(list(c.a), list(c.b)) != c.want || PartitionsMayMatch(list(c.b), list(c.a)) != c.want {
			t.Errorf("%q and %q: want %v", c.a, c.b, c.want)
		}
	}
}

func TestAWideTopicFindsTheSameCounterpartsAsAScan(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	names := []string{"", "a", "b", "c", "ab", "a*", "*", "?"}
	tree, live := New(), map[int]Endpoint{}
	for range 1000 {
		n := random.IntN(12 * scanLimit)
		var partitions []string
		for range random.IntN(4) {
			partitions = append(partitions, names[random.IntN(len(names))])
		}
		e := put(t, tree, n, rtps.Role(1+random.IntN(2)), "t", partitions...)
		live[n] = e
		var got, want []string
		for other := range tree.Counterparts(e.GUID) {
			got = append(got, other.GUID.String())
		}
		for _, other := range live {
			if other.Role != e.Role && PartitionsMayMatch(e.Partitions, other.Partitions) {
				want = append(want, other.GUID.String())
			}
		}
		slices.Sort(got)
		if slices.Sort(want); !slices.Equal(got, want) {
			t.Fatalf("partitions %q: got %d counterparts, want %d", partitions, len(got), len(want))
		}
	}
}

func TestTopicsByPrefix(t *testing.T) {
	tree := New()
	for i, name := range []string{"a", "a/b", "a/bc", "a/b/c", "ab", "/a", "b"} {
		put(t, tree, i, rtps.RoleWriter, name)
	}
	for prefix, want := range map[string]string{"": "/a a a/b a/b/c a/bc ab b", "a": "a a/b a/b/c a/bc ab", "a/": "a/b a/b/c a/bc", "a/b/": "a/b/c", "/": "/a", "x/y": ""} {
		var got []string
		for topic := range tree.Topics(prefix) {
			got = append(got, topic.Name)
		}
		if slices.Sort(got); strings.Join(got, " ") != want {
			t.Errorf("prefix %q: got %q, want %s", prefix, got, want)
		}
	}
}

func TestMissingRecordsAreKeptOnRequest(t *testing.T) {
	tree := New()
	put(t, tree, 1, rtps.RoleReader, "t")
	w := put(t, tree, 2, rtps.RoleWriter, "t")
	v, unsure := tree.AgentView("agent1"), true
	v.KeepMissing(func(agent string) bool { return unsure && agent == "agent2" })
	v.Changes()
	tree.Remove(w.GUID.Prefix.GUID())
	if d := v.Changes(); d.Len() > 0 {
		t.Fatalf("got %+v while unsure", d)
	}
	unsure = false
	v.Recheck()
	if d := v.Changes(); !slices.Equal(d.Removed, []rtps.GUID{w.GUID, w.GUID.Prefix.GUID()}) {
		t.Fatalf("got %+v", d)
	}
}

func TestARelatedEndpointIsKeptWhileItsConnectionIsMissing(t *testing.T) {
	tree := New()
	tree.SetPolicies([]Policy{{"info", ScopeRelated}})
	var connecting Endpoint
	for n, role := range []rtps.Role{rtps.RoleReader, rtps.RoleWriter} {
		connecting = put(t, tree, n, role, "info")
		connecting.GUID.Entity, connecting.Topic = 0x202, "data"
		must(t, tree.PutEndpoint(connecting))
	}
	v := tree.AgentView("agent0")
	v.KeepMissing(func(string) bool { return true })
	if d := v.Changes(); len(d.Endpoints) != 2 {
		t.Fatalf("got %+v", d)
	}
	tree.Remove(connecting.GUID)
	if d := v.Changes(); d.Len() > 0 {
		t.Fatalf("got %+v while unsure", d)
	}
}

func TestASnapshotOutlastsChanges(t *testing.T) {
	tree, prefix := New(), rtps.GUIDPrefix{1}
	writer := Endpoint{GUID: rtps.GUID{Prefix: prefix, Entity: 2}, Role: rtps.RoleWriter, Topic: "a/b", Type: "T", Partitions: []string{"P"}, Data: []byte{1}}
	must(t, tree.Apply(Delta{Participants: []Participant{{Prefix: prefix}, {Prefix: rtps.GUIDPrefix{2}}}, Endpoints: []Endpoint{writer}}))
	snapshot, digest := tree.Snapshot(), tree.Digest()
	must(t, tree.PutParticipant(Participant{Prefix: prefix, Domain: 1}))
	tree.Remove(writer.GUID)
	tree.Remove(rtps.GUIDPrefix{2}.GUID())

	copied := New()
	for _, want := range []int{2, 1, 0} {
		d := snapshot.Next(1)
		must(t, copied.Apply(d))
		if d.Len() != want {
			t.Fatalf("a step has %d records, want %d", d.Len(), want)
		}
	}
	if copied.Digest() != digest {
		t.Error("the copy differs from the tree as it was")
	}
}

func TestAnUncollectedViewStaysBounded(t *testing.T) {
	tree := New()
	put(t, tree, 0, rtps.RoleReader, "t")
	v := tree.AgentView("agent0")
	for n := range 20000 {
		tree.Remove(put(t, tree, n+1, rtps.RoleWriter, "t").GUID.Prefix.GUID())
	}
	if len(v.agenda.marked) > 1100 {
		t.Errorf("%d records are marked", len(v.agenda.marked))
	}
}

// BenchmarkChange adds and removes a writer with one counterpart. Its time should not
// grow with the tree, whether the other endpoints are on other topics or in other partitions.
func BenchmarkChange(b *testing.B) {
	for _, apart := range []string{"topics", "partitions"} {
		for _, size := range []int{1000, 100000} {
			b.Run(fmt.Sprintf("%s=%d", apart, size), func(b *testing.B) {
				tree := New()
				place := func(n int, role rtps.Role, key int) Endpoint {
					if apart == "topics" {
						return put(b, tree, n, role, fmt.Sprintf("deck%d/sensor%d", key%100, key))
					}
					return put(b, tree, n, role, "pose", fmt.Sprint("robot", key))
				}
				for n := range size {
					place(n, rtps.RoleReader, n)
				}
				w, v := place(size, rtps.RoleWriter, 7), tree.AgentView("agent7")
				v.Changes()
				for b.Loop() {
					tree.Remove(w.GUID)
					gone := v.Changes()
					must(b, tree.PutEndpoint(w))
					if gone.Len()+v.Changes().Len() != 4 {
						b.Fatal("the reader was not told")
					}
				}
			})
		}
	}
}
