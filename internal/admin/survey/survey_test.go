package survey

import (
	"fmt"
	"testing"

	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// The verdicts, figures and names are tested through REST, in package admin.

func TestCrowdedTopicIsSampled(t *testing.T) {
	const each = 600
	tree := topictree.New()
	var d topictree.Delta
	for _, role := range []rtps.Role{rtps.RoleWriter, rtps.RoleReader} {
		p := topictree.Participant{Prefix: rtps.GUIDPrefix{byte(role)}, Agent: role.String()}
		d.Participants = append(d.Participants, p)
		for i := range each {
			guid := rtps.GUID{Prefix: p.Prefix, Entity: rtps.EntityID(i<<8 | 3)}
			d.Endpoints = append(d.Endpoints, topictree.Endpoint{GUID: guid, Role: role, Topic: "bus"})
		}
	}
	if err := tree.Apply(d); err != nil {
		t.Fatal(err)
	}
	s := Take(func(f func(*topictree.Tree, []linklock.Drain)) { f(tree, nil) })
	want := Figures{Endpoints: 2 * each, Introductions: each * each, FanOut: each, Estimated: true}
	if got := s.Topics[0].Figures; got != want || s.Hot[0].SavedByHost != each*each {
		t.Errorf("got %+v and %+v, want %+v", got, s.Hot, want)
	}
}

func TestLongPartitionListsMakeTheSampleSmaller(t *testing.T) {
	const each = 60
	tree := topictree.New()
	var d topictree.Delta
	for _, role := range []rtps.Role{rtps.RoleWriter, rtps.RoleReader} {
		p := topictree.Participant{Prefix: rtps.GUIDPrefix{byte(role)}, Agent: role.String()}
		d.Participants = append(d.Participants, p)
		for i := range each {
			e := topictree.Endpoint{GUID: rtps.GUID{Prefix: p.Prefix, Entity: rtps.EntityID(i<<8 | 3)}, Role: role, Topic: "bus"}
			for n := range 900 {
				e.Partitions = append(e.Partitions, fmt.Sprintf("%v%d*%d", role, i, n))
			}
			d.Endpoints = append(d.Endpoints, e)
		}
	}
	if err := tree.Apply(d); err != nil {
		t.Fatal(err)
	}
	s := sampleOf(tree, nil, topictree.Topic{Name: "bus", Writers: each, Readers: each})
	s.measure()
	if len(s.pairs) == 0 || len(s.pairs) > each*each/10 || !s.Estimated || s.Introductions != each*each {
		t.Errorf("%d pairs were judged, for %+v", len(s.pairs), s.Figures)
	}
}
