package survey

import (
	"fmt"
	"testing"

	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The verdicts, figures and names are tested through REST, in package admin.

// crowd returns a tree with so many writers, and as many readers, of one topic.
func crowd(t *testing.T, each int, partitions func(role rtps.Role, i int) []string) *topictree.Tree {
	t.Helper()
	tree := topictree.New()
	var d topictree.Delta
	for _, role := range []rtps.Role{rtps.RoleWriter, rtps.RoleReader} {
		p := topictree.Participant{Prefix: rtps.GUIDPrefix{byte(role)}, Agent: role.String()}
		d.Participants = append(d.Participants, p)
		for i := range each {
			guid := rtps.GUID{Prefix: p.Prefix, Entity: rtps.EntityID(i<<8 | 3)}
			d.Endpoints = append(d.Endpoints, topictree.Endpoint{GUID: guid, Role: role, Topic: "bus", Partitions: partitions(role, i)})
		}
	}
	if err := tree.Apply(d); err != nil {
		t.Fatal(err)
	}
	return tree
}

func readerOf(tree *topictree.Tree) Reader {
	return func(f func(*topictree.Tree, []linklock.Drain)) { f(tree, nil) }
}

func TestCrowdedTopicIsSampled(t *testing.T) {
	const each = 600
	s := Take(readerOf(crowd(t, each, func(rtps.Role, int) []string { return nil })))
	want := Figures{Endpoints: 2 * each, Introductions: each * each, FanOut: each, Estimated: true}
	if got := s.Topics[0].Figures; got != want || s.Hot[0].SavedByHost != each*each {
		t.Errorf("got %+v and %+v, want %+v", got, s.Hot, want)
	}
}

func TestASampleCallsNoReaderUnmatchedForWantOfItsWriter(t *testing.T) {
	s := Take(readerOf(crowd(t, 600, func(_ rtps.Role, i int) []string { return []string{fmt.Sprint("robot", i)} })))
	if got := s.Topics[0].Figures; !got.Estimated || got.Unmatched != 0 {
		t.Errorf("got %+v", got)
	}
}

func TestLongPartitionListsMakeTheSampleSmaller(t *testing.T) {
	const each = 60
	tree := crowd(t, each, func(role rtps.Role, i int) (names []string) {
		for n := range 900 {
			names = append(names, fmt.Sprintf("%v%d*%d", role, i, n))
		}
		return names
	})
	s := sampleOf(tree, nil, topictree.Topic{Name: "bus", Writers: each, Readers: each})
	s.measure()
	if len(s.pairs) == 0 || len(s.pairs) > each*each/10 || !s.Estimated || s.Introductions != each*each {
		t.Errorf("%d pairs were judged, for %+v", len(s.pairs), s.Figures)
	}
}
