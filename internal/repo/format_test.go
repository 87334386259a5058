package repo

import (
	"bytes"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/deflate"
	"github.com/ttir-dds/ttir/internal/repo/index"
	"github.com/ttir-dds/ttir/internal/repo/layout"
	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// repairsOf returns what a leader with the replica would change in /topic.
func repairsOf(r *replica, znodes []store.Znode) (ops []store.Op) {
	x := index.Read(slices.DeleteFunc(slices.Clone(znodes), func(z store.Znode) bool { return !strings.HasPrefix(z.Path, store.TopicRoot) }))
	x.Compare(r.tree)
	for p := newPlan(r, nil, simStart); !x.Current(); {
		x.Write(p, turnChecks, func(op store.Op) bool {
			ops = append(ops, op)
			return true
		})
	}
	return ops
}

// The sample is a store of format 1, a znode a line, with \n for its line breaks. It is never written
// again: every later version must read it to the same records, routes, drains and policies.
func TestFormat1StillOpens(t *testing.T) {
	sample, err := os.ReadFile("testdata/format1.txt")
	if err != nil {
		t.Fatal(err)
	}
	var znodes []store.Znode
	for line := range bytes.Lines(sample) {
		path, data, _ := strings.Cut(strings.TrimRight(string(line), "\r\n"), " ")
		znodes = append(znodes, store.Znode{Path: path, Data: []byte(strings.ReplaceAll(data, `\n`, "\n"))})
	}
	contents, r := layout.Read(znodes), newReplica()
	if err := r.applyRecords(contents.Records); err != nil || len(contents.Damaged) > 0 {
		t.Fatal(err, contents.Damaged)
	}
	r.applyDocuments(encodeDocuments(contents.Documents), false, simStart)
	if repairs := repairsOf(r, znodes); len(repairs) > 0 || r.routing.Damage() != nil {
		t.Fatal(repairs, r.routing.Damage())
	}
	if got := records(r.tree); !reflect.DeepEqual(got, sampleRecords()) {
		t.Errorf("the records are %+v", got)
	}
	// Fingerprints are part of the protocol.
	if got := r.tree.Digest(); got != 0x5649a21f4c77e772 {
		t.Errorf("the digest is %#x", got)
	}
	locks := r.routing.Locks()
	if got := locks.Routes(); !reflect.DeepEqual(got, []linklock.Route{simRoute}) {
		t.Errorf("the routes are %+v", got)
	}
	if d := locks.Drains(); len(d) != 1 || d[0].ID != "d2" || d[0].Key != "k" || d[0].Reason != "upgrade" || d[0].TTL != time.Hour ||
		!d[0].Expires.After(simStart) || !reflect.DeepEqual(d[0].Hold, topictree.Hold{Topics: []topictree.HeldTopic{{Name: "c"}}}) {
		t.Errorf("the drains are %+v", d)
	}
	if p := locks.Probations(); len(p) != 1 || p[0].Drain != "d1" || len(p[0].Participants) != 1 || p[0].Participants[0] != sampleRecords().Participants[0].Prefix {
		t.Errorf("the probations are %+v", p)
	}
	if got := r.routing.Policies(); !reflect.DeepEqual(got, []topictree.Policy{{Branch: "rt/rosout", Scope: topictree.ScopeRelated}}) {
		t.Errorf("the policies are %+v", got)
	}
	if got := r.routing.Audit(); len(got) != 1 || got[0].Verdict != "granted" || got[0].Drain != "d2" {
		t.Errorf("the audit trail is %+v", got)
	}
}

// sampleRecords has announcements that lean on all of the compression dictionary.
func sampleRecords() topictree.Delta {
	prefix := rtps.GUIDPrefix{1, 15, 11: 7}
	announcement := func(from, to int) []byte { return append(prefix[:], bytes.Clone(deflate.Dictionary()[from:to])...) }
	return topictree.Delta{
		Participants: []topictree.Participant{{
			Prefix: prefix, Agent: "bridge-1", Domain: 0, Vendor: 0x010f, Version: rtps.ProtocolVersion{Major: 2, Minor: 3},
			External: true, Observer: true, Secure: true, Data: announcement(0, 700),
		}, {Prefix: rtps.GUIDPrefix{2}, Agent: "é", Domain: 42, Tag: "a b"}},
		Endpoints: []topictree.Endpoint{
			{GUID: rtps.GUID{Prefix: prefix, Entity: 0x102}, Role: rtps.RoleWriter, Topic: "a/b", Type: "Sample", Data: announcement(700, len(deflate.Dictionary()))},
			{GUID: rtps.GUID{Prefix: prefix, Entity: 0x207}, Role: rtps.RoleReader, Topic: "/../\xff 🙂", Partitions: []string{"", "p=*"}},
			{GUID: rtps.GUID{Prefix: prefix, Entity: 0x304}, Role: rtps.RoleReader, Topic: "a/b", Type: "Sample", Data: announcement(900, 1100)},
			{GUID: rtps.GUID{Prefix: prefix, Entity: 0x1003}, Role: rtps.RoleWriter, Topic: "large", Data: make([]byte, 2130)},
			{GUID: rtps.GUID{Prefix: prefix, Entity: 0x1103}, Role: rtps.RoleWriter, Topic: "large", Data: make([]byte, 2131)},
			{GUID: rtps.GUID{Prefix: prefix, Entity: 0x1242}, Role: rtps.RoleWriter, Topic: "vendor"},
		},
	}
}
