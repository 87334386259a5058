package zookeeper

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/go-zookeeper/zk"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/internal/store/storetest"
	"github.com/ttir-dds/ttir/internal/store/zktest"
)

// TestOneServer shares a server among tests that keep to a chroot each.
func TestOneServer(t *testing.T) {
	t.Parallel()
	address := zktest.Start(t, zktest.Options{}).Address()
	for name, test := range map[string]func(*testing.T, string){
		"Conformance": conformance(maxListing), "ConformanceWhenSplit": conformance(20),
		"ServerRefusesBadPaths": serverRefusesBadPaths, "Refusals": refusals, "PreparedRoots": preparedRoots,
		"NoGrowth": noGrowth, "WideBranch": wideBranch, "DeleteAll": deleteAll,
		"Succession": succession, "SilentLeader": silentLeader, "LateReply": lateReply, "DeposedLeader": deposedLeader, "LateMulti": lateMulti,
		"LostMulti": lostMulti, "SlowServers": slowServers, "LostWhileAway": lostWhileAway, "Bulk": bulkRead, "SurvivingSession": survivingSession, "RestartedNode": restartedNode,
		"Names": changingNames, "Digest": digest, "Format1StillOpens": format1StillOpens,
		"NodeByNode": nodeByNode, "WipedWhileOpen": wipedWhileOpen, "WipedOnceClosed": wipedOnceClosed,
		"LastServer": lastServer, "StrandedLeader": strandedLeader, "HiddenSeat": hiddenSeat, "InterruptedClosing": interruptedClosing,
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, address)
		})
	}
}

func conformance(listing int) func(*testing.T, string) {
	return func(t *testing.T, address string) {
		storetest.Run(t, func(t *testing.T) storetest.Site {
			return storetest.Site{
				Open: func() store.Store {
					s := open(t, Config{Address: address + chrootOf(t)})
					s.maxListing = listing
					return s
				},
				Wipe: func() { newOperator(t, address).deleteAll(chrootOf(t)) },
			}
		})
	}
}

func serverRefusesBadPaths(t *testing.T, address string) {
	o := newOperator(t, address)
	o.put(chrootOf(t)+"/topic", "")
	for _, path := range storetest.BadPaths() {
		// Unlike Create, Multi leaves the check to the server.
		if _, err := o.Multi(&zk.CreateRequest{Path: chrootOf(t) + path, Acl: zk.WorldACL(zk.PermAll)}); err == nil {
			t.Errorf("ZooKeeper accepts %q", path)
		}
	}
}

func refusals(t *testing.T, address string) {
	o := newOperator(t, address)
	for i, c := range []struct{ path, data, says string }{
		{"/ttir", `{"ttir_format":2,"cluster":{"name":"ttir"}}`, "format 2, newer"},
		{"/ttir", `{"ttir_format":1,"cluster":"ship"}`, `cluster "ship", and this node to "ttir"`},
		{"/routing", `{"ttir_format":1,"cluster":"ship"}`, `cluster "ship"`},
		{"/topic/orders", "", "/topic: it holds another program's data"},
		{"/entity", "text", "/entity: it holds another program's data"},
	} {
		chroot := fmt.Sprint(chrootOf(t), i)
		o.put(chroot+c.path, c.data)
		before := o.subtree(chroot)
		if err := start(t, "a", Config{Address: address + chroot}).Failure(); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("got %v, want %q", err, c.says)
		}
		if after := o.subtree(chroot); !slices.Equal(before, after) {
			t.Errorf("%s: the refused store became %v", c.says, after)
		}
	}
}

func preparedRoots(t *testing.T, address string) {
	for _, path := range topPaths() {
		newOperator(t, address).put(chrootOf(t)+path, "")
	}
	node := start(t, "a", Config{Address: address + chrootOf(t)})
	head := storetest.Commit(t, node.Lead(), "", storetest.Create("/topic/a", ""))
	node.Lead().Resign()
	if got := node.Lead().Head(); got != head {
		t.Errorf("head %v, want %v", got, head)
	}
}

func format1StillOpens(t *testing.T, address string) {
	text, err := os.ReadFile("testdata/format1.json")
	must(t, err)
	var sample map[string]string
	must(t, json.Unmarshal(text, &sample))
	o := newOperator(t, address)
	for _, path := range slices.Sorted(maps.Keys(sample)) {
		o.put(chrootOf(t)+path, sample[path])
	}
	storetest.CheckSample(t, open(t, Config{Address: address + chrootOf(t)}))
}

func noGrowth(t *testing.T, address string) {
	o, term := newOperator(t, address), start(t, "a", Config{Address: address + chrootOf(t)}).Lead()
	before := o.subtree(chrootOf(t))
	for range store.LogSlots {
		storetest.Commit(t, term, "in", storetest.Create("/topic/a", ""))
		storetest.Commit(t, term, "out", store.Op{Kind: store.Delete, Path: "/topic/a"})
	}
	if after := o.subtree(chrootOf(t)); !slices.Equal(before, after) {
		t.Errorf("%d znodes became %d", len(before), len(after))
	}
}

func wideBranch(t *testing.T, address string) {
	const width, perBatch, replyLimit = 3000, 500, 1 << 20
	o, node := newOperator(t, address), start(t, "a", Config{Address: address + chrootOf(t)})
	path := func(i int) string { return fmt.Sprintf("/topic/%0500d", i) }
	each := func(kind store.OpKind) {
		for first := 0; first < width; first += perBatch {
			var ops []store.Op
			for i := range perBatch {
				ops = append(ops, store.Op{Kind: kind, Path: path(first + i)})
			}
			storetest.Commit(t, node.Lead(), "", ops...)
		}
		node.Lead().Resign()
	}
	each(store.Create)
	names, _, err := o.Children(chrootOf(t) + "/topic")
	must(t, err)
	if size := len(strings.Join(names, "    ")); size > replyLimit/2 {
		t.Errorf("the listing takes %d bytes", size)
	}
	if last, err := node.Lead().Read(t.Context(), path(width-1)); err != nil || len(last) != 1 || last[0].Path != path(width-1) {
		t.Errorf("reading the last child: %d znodes, %v", len(last), err)
	}
	if got := len(storetest.Contents(t, node.Lead())); got != width {
		t.Errorf("%d znodes, want %d", got, width)
	}
	if _, err := node.Lead().Commit(t.Context(), store.Batch{Ops: []store.Op{storetest.Create(path(width-1), "")}}); !errors.Is(err, store.ErrMismatch) {
		t.Errorf("creating a child twice: %v", err)
	}
	each(store.Delete)
	if left := o.subtree(chrootOf(t) + "/topic"); len(left) != 1 {
		t.Errorf("%d znodes are left", len(left)-1)
	}
}

func deleteAll(t *testing.T, address string) {
	o, node := newOperator(t, address), start(t, "a", Config{Address: address + chrootOf(t)})
	storetest.Commit(t, node.Lead(), "", storetest.Create("/routing/kept", "r"))
	for _, path := range []string{"/topic", "/entity", "/ttir", "/ttir/log", "/ttir/election"} {
		old := node.Lead()
		before := storetest.Commit(t, old, "")
		o.deleteAll(chrootOf(t) + path)
		storetest.AwaitEnd(t, old)
		term := node.Lead()
		if renewed := term.Head().Store != before.Store; renewed != (store.Parent(path) == "") {
			t.Errorf("without %s, head %v became %v", path, before, term.Head())
		}
		if got := storetest.Contents(t, term); got["/routing/kept"] != "r" {
			t.Errorf("without %s: %v", path, got)
		}
	}
}

func TestBadConfig(t *testing.T) {
	for address, says := range map[string]string{
		"": "lacks a host", "a:1,,b:2": "lacks a host", "a:zk": "valid port", "a:1/x,b:2/x": "after the last server",
		"a:1/x//y": "empty", "a:1/zookeeper": "ZooKeeper itself", "zk://a:1": "scheme", "::1": "too many colons",
	} {
		if _, err := Open(Config{Address: address}); err == nil || !strings.Contains(err.Error(), says) {
			t.Errorf("%q: got %v, want %q", address, err, says)
		}
	}
	if _, err := Open(Config{Address: "a", Digest: "secret"}); err == nil || strings.Contains(err.Error(), "secret") {
		t.Errorf("credentials without a user: %v", err)
	}
	s := open(t, Config{Address: " b:1, a ,[::1]/x/y/"})
	if !slices.Equal(s.servers, []string{"[::1]:2181", "a:2181", "b:1"}) || s.chroot != "/x/y" {
		t.Errorf("servers %v, chroot %q", s.servers, s.chroot)
	}
}

func BenchmarkColdRead(b *testing.B) {
	const participants, endpoints = 500, 20
	node := start(b, "a", Config{Address: zktest.Start(b, zktest.Options{}).Address()})
	for p := range participants {
		ops := []store.Op{storetest.Create(fmt.Sprint("/entity/", p), "")}
		for e := range endpoints {
			ops = append(ops, storetest.Create(fmt.Sprint("/entity/", p, "/", e), strings.Repeat("x", 300)))
		}
		storetest.Commit(b, node.Lead(), "", ops...)
	}
	for b.Loop() {
		storetest.Contents(b, node.Lead())
	}
	b.ReportMetric(float64(b.N*participants*(endpoints+1))/b.Elapsed().Seconds(), "znodes/s")
}
