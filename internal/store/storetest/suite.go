package storetest

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/ttir-dds/ttir/internal/store"
)

// Site is an empty place for a store.
type Site struct {
	// Open returns a store on it, each time with what the last one left.
	Open func() store.Store
	// Wipe destroys the contents behind the back of a running store.
	Wipe func()
}

// BadPaths returns paths below a root that ZooKeeper refuses.
func BadPaths() []string {
	return []string{
		"/topic/", "/topic//a", "/topic/.", "/topic/..", "/topic/../a", "/topic/a\x00", "/topic/a\n", "/topic/\x7f",
		"/topic/\u009f", "/topic/\ue000", "/topic/\uf8ff", "/topic/\ufff0", "/topic/\uffff", "/topic/🚢", "/topic/\xff",
	}
}

// Run checks the contract of store.Store, with a new site for each test.
func Run(t *testing.T, newSite func(*testing.T) Site) {
	for name, test := range map[string]func(*testing.T, Site, *Node){
		"Fresh": fresh, "Read": read, "Names": names, "Mismatch": mismatch, "Refused": refused, "Notes": notes,
		"Restart": restart, "Resign": resign, "Wipe": wipe, "FullBatches": fullBatches, "Random": random,
	} {
		t.Run(name, func(t *testing.T) {
			site := newSite(t)
			test(t, site, Start(t, site.Open(), "a"))
		})
	}
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Fatalf("-want +got:\n%.2000s", diff)
	}
}

func set(path, data string) store.Op {
	return store.Op{Kind: store.Set, Path: path, Data: []byte(data)}
}
func remove(path string) store.Op { return store.Op{Kind: store.Delete, Path: path} }

func fresh(t *testing.T, _ Site, n *Node) {
	term := n.Lead()
	equal(t, n.Await("members", func(store.Standing) bool { return true }).Members, []store.Member{{Name: "a", Address: "a:7370"}})
	znodes, err := term.Read(t.Context(), store.Roots()...)
	equal(t, err, nil)
	equal(t, znodes, []store.Znode{{Path: "/entity"}, {Path: "/routing"}, {Path: "/topic"}})
	first := term.Head()
	next := Commit(t, term, "")
	if first.Store == 0 || next.Store != first.Store || next.Revision != first.Revision+1 || next.Mark == first.Mark || term.Head() != next {
		t.Errorf("heads %v, then %v", first, next)
	}
}

func read(t *testing.T, _ Site, n *Node) {
	term := n.Lead()
	Commit(t, term, "", Create("/topic/a", "1"), Create("/topic/a/b", ""), Create("/topic/a/b/c", "\x00\xff"),
		Create("/topic/a-b", "no"), Create("/topic/ab", "no"), set("/topic/a", "2"))
	znodes, err := term.Read(t.Context(), "/topic/a/b", "/topic/missing/deep", "/topic/a")
	equal(t, err, nil)
	equal(t, znodes, []store.Znode{
		{Path: "/topic/a", Data: []byte("2")}, {Path: "/topic/a/b"}, {Path: "/topic/a/b/c", Data: []byte("\x00\xff")},
	})
	if _, err := term.Read(t.Context(), "/ttir"); err == nil {
		t.Error("read outside the roots")
	}
}

func names(t *testing.T, _ Site, n *Node) {
	term, want := n.Lead(), map[string]string{}
	for _, name := range []string{
		"a", "A", "a%2Fb", "zookeeper", "...", ".a", " ", "é", "e\u0301", "温度", "\u00a0\ud7ff\uf900\uffef",
		"%more-1", "%more%more-1", strings.Repeat("x", store.MaxPathBytes-len("/topic/")),
	} {
		Commit(t, term, "", Create("/topic/"+name, name))
		want["/topic/"+name] = name
	}
	equal(t, Contents(t, term), want)
}

// rejects checks that the batch, after a valid first operation, changes nothing and ends the term.
func rejects(t *testing.T, n *Node, op store.Op) error {
	t.Helper()
	term := n.Lead()
	head, before := term.Head(), Contents(t, term)
	_, err := term.Commit(t.Context(), store.Batch{Ops: []store.Op{Create("/entity/partial", ""), op}})
	if err == nil || !Ended(term) {
		t.Fatalf("%d on %.40q: error %v, term ended %v", op.Kind, op.Path, err, Ended(term))
	}
	term = n.Lead()
	equal(t, term.Head(), head)
	equal(t, Contents(t, term), before)
	return err
}

func mismatch(t *testing.T, _ Site, n *Node) {
	Commit(t, n.Lead(), "", Create("/topic/a", ""), Create("/topic/a/b", ""))
	for _, op := range []store.Op{
		Create("/topic/a", ""), Create("/topic/x/y", ""), set("/topic/x", ""), remove("/topic/x"), remove("/topic/a"),
	} {
		if err := rejects(t, n, op); !errors.Is(err, store.ErrMismatch) {
			t.Errorf("%d on %s: %v", op.Kind, op.Path, err)
		}
	}
}

func refused(t *testing.T, _ Site, n *Node) {
	ops := []store.Op{
		{Path: "/topic/kindless"}, remove("/topic"), set("/ttir/head", ""), Create("", ""), Create("/", ""),
		Create("topic/a", ""), Create("/topics/a", ""), Create("/topic/"+strings.Repeat("x", store.MaxPathBytes), ""),
		Create("/topic/big", strings.Repeat("x", store.MaxBatchBytes)),
	}
	for _, path := range BadPaths() {
		ops = append(ops, Create(path, ""))
	}
	for _, op := range ops {
		if err := rejects(t, n, op); errors.Is(err, store.ErrMismatch) {
			t.Errorf("%.40q is no mismatch: %v", op.Path, err)
		}
	}
}

func notes(t *testing.T, _ Site, n *Node) {
	term := n.Lead()
	heads, want := []store.Head{term.Head()}, [][]byte{}
	for i := range store.LogSlots + 3 {
		note := strings.Repeat("\n\x00"+strconv.Itoa(i), i%3)
		heads, want = append(heads, Commit(t, term, note)), append(want, []byte(note))
	}
	for _, i := range []int{3, 100, len(want) - 1, len(want)} {
		got, err := term.Notes(t.Context(), heads[i])
		if err != nil || !slices.EqualFunc(got, want[i:], bytes.Equal) {
			t.Errorf("since revision %d: %d notes, %v", i, len(got), err)
		}
	}
	compacted := func(why string, since store.Head) {
		if _, err := term.Notes(t.Context(), since); !errors.Is(err, store.ErrCompacted) {
			t.Errorf("%s: %v", why, err)
		}
	}
	recent, head := heads[200], term.Head()
	compacted("too old", heads[2])
	compacted("no head", store.Head{})
	compacted("ahead", head.Next())
	compacted("another store", store.Head{Store: recent.Store + 1, Revision: recent.Revision, Mark: recent.Mark})
	compacted("diverged", heads[199].Next())
	compacted("diverged at the head", heads[len(heads)-2].Next())
	Commit(t, term, "short")
	Commit(t, term, strings.Repeat("x", store.MaxLoggedNote+1))
	compacted("across a long note", head)
}

func restart(t *testing.T, site Site, n *Node) {
	term := n.Lead()
	first, head := term.Head(), Commit(t, term, "kept", Create("/routing/r", "data"))
	n.Stop()
	if !Ended(term) || n.Failure() != nil {
		t.Fatalf("after Stop: term ended %v, Run returned %v", Ended(term), n.Failure())
	}
	term = Start(t, site.Open(), "a").Lead()
	equal(t, term.Head(), head)
	equal(t, Contents(t, term), map[string]string{"/routing/r": "data"})
	got, err := term.Notes(t.Context(), first)
	equal(t, err, nil)
	equal(t, got, [][]byte{[]byte("kept")})
}

func resign(t *testing.T, _ Site, n *Node) {
	old := n.Lead()
	old.Resign()
	equal(t, Ended(old), true)
	term := n.Lead()
	_, commitErr := old.Commit(t.Context(), store.Batch{Ops: []store.Op{Create("/topic/late", "")}})
	_, readErr := old.Read(t.Context(), "/topic")
	if !errors.Is(commitErr, store.ErrTermEnded) || !errors.Is(readErr, store.ErrTermEnded) {
		t.Errorf("an ended term: commit %v, read %v", commitErr, readErr)
	}
	old.Resign()
	Commit(t, term, "")
	equal(t, Contents(t, term), map[string]string{})
}

func wipe(t *testing.T, site Site, n *Node) {
	term := n.Lead()
	before := Commit(t, term, "", Create("/topic/a", ""))
	site.Wipe()
	AwaitEnd(t, term)
	term = n.Lead()
	if term.Head().Store == before.Store {
		t.Error("the wiped store kept its identity")
	}
	equal(t, Contents(t, term), map[string]string{})
	Commit(t, term, "", Create("/topic/a", ""))
}

func fullBatches(t *testing.T, _ Site, n *Node) {
	term := n.Lead()
	big := Create("/entity/big", "")
	big.Data = make([]byte, store.MaxBatchBytes-big.Size())
	Commit(t, term, "", big)
	ops := make([]store.Op, store.MaxBatchBytes/Create("/topic/0000", "").Size())
	for i := range ops {
		ops[i] = Create(fmt.Sprintf("/topic/%04d", i), "")
	}
	Commit(t, term, "", ops...)
	contents := Contents(t, term)
	equal(t, len(contents), len(ops)+1)
	equal(t, len(contents[big.Path]), len(big.Data))
}

// random compares the store with a map, over batches that fit and changes of term.
func random(t *testing.T, _ Site, n *Node) {
	rng, model := rand.New(rand.NewPCG(1, 2)), map[string]string{}
	for round := range 60 {
		var ops []store.Op
		for range rng.IntN(40) {
			paths := slices.Sorted(maps.Keys(model))
			parents := append(slices.Repeat([]string{"/topic"}, 1+len(paths)/2), paths...)
			path := parents[rng.IntN(len(parents))] + "/n" + strconv.Itoa(rng.IntN(30))
			_, exists := model[path]
			if len(paths) > 0 && rng.IntN(60) < round {
				path, exists = paths[rng.IntN(len(paths))], true
			}
			model[path] = strconv.Itoa(rng.Int())
			switch {
			case !exists:
				ops = append(ops, Create(path, model[path]))
			case slices.ContainsFunc(paths, func(p string) bool { return store.Parent(p) == path }):
				ops = append(ops, set(path, model[path]))
			default:
				ops = append(ops, remove(path))
				delete(model, path)
			}
		}
		Commit(t, n.Lead(), "", ops...)
		if round%5 == 4 {
			n.Lead().Resign()
			equal(t, Contents(t, n.Lead()), model)
		}
	}
}
