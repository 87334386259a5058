package picture_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/ttir-dds/ttir/internal/admin/picture"
	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/admin/survey"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// randomSystem has one conflict, and names with empty levels, repeats, and others' names as their branch.
func randomSystem(random *rand.Rand) (s picture.System, endpoints int) {
	s = picture.System{Survey: &survey.Survey{}, Apps: map[rtps.GUIDPrefix]rest.GraphApp{}}
	apps, hosts := 1+random.IntN(60), 1+random.IntN(20)
	for i := range apps {
		s.Apps[rtps.GUIDPrefix{byte(i)}] = rest.GraphApp{
			Name: "/a/b", GUID: fmt.Sprint(i), Host: rest.Name(strings.Repeat("h/", random.IntN(hosts))), Focus: random.IntN(4) == 0,
		}
	}
	for range 1 + random.IntN(100) {
		var t survey.Topic
		for range 1 + random.IntN(5) {
			t.Name += []string{"a", "b", "c", "-", "/", "/"}[random.IntN(6)]
		}
		for range 1 + random.IntN(4) {
			t.Uses = append(t.Uses, survey.Use{Participant: rtps.GUIDPrefix{byte(random.IntN(apps))}, Role: []rtps.Role{rtps.RoleWriter, rtps.RoleReader}[random.IntN(2)]})
		}
		s.Survey.Topics, endpoints = append(s.Survey.Topics, t), endpoints+len(t.Uses)
	}
	s.Survey.Topics[0].Conflicts, s.Survey.Topics[0].Uses[0].Conflict = 1, true
	slices.SortFunc(s.Survey.Topics, func(a, b survey.Topic) int { return strings.Compare(a.Name, b.Name) })
	return s, endpoints
}

func TestFoldingKeepsToTheLimitAndLosesNothing(t *testing.T) {
	for seed := range uint64(500) {
		random := rand.New(rand.NewPCG(seed, 0))
		s, endpoints := randomSystem(random)
		q := picture.Query{Selects: func(topictree.Topic) bool { return true }, Limit: rest.MinGraphLimit + random.IntN(60)}
		g := picture.Draw(s, q)
		if diff := cmp.Diff(g, picture.Draw(s, q)); diff != "" {
			t.Fatalf("seed %d: two drawings differ:\n%s", seed, diff)
		}
		if len(g.Apps) > q.Limit || len(g.Topics) > q.Limit {
			t.Fatalf("seed %d: %d and %d boxes, over the limit of %d", seed, len(g.Apps), len(g.Topics), q.Limit)
		}
		topics, apps, conflicts := 0, 0, 0
		for _, box := range g.Topics {
			topics += max(box.Folded, 1)
			if box.Conflicts > 0 && box.Rest {
				t.Errorf("seed %d: the only conflict is among the rest", seed)
			}
		}
		for _, box := range g.Apps {
			apps += max(box.Folded, 1)
		}
		for _, edge := range g.Edges {
			endpoints -= edge.Endpoints
			if edge.State == rest.EdgeIncompatible {
				conflicts += g.Topics[edge.Topic].Conflicts
			}
		}
		if topics != len(s.Survey.Topics) || endpoints != 0 || conflicts != 1 {
			t.Fatalf("seed %d: %d of %d topics and %d conflicts are drawn, and %d endpoints are not", seed, topics, len(s.Survey.Topics), conflicts, endpoints)
		}
		if topics <= q.Limit && len(g.Topics) != topics || apps <= q.Limit && len(g.Apps) != apps {
			t.Fatalf("seed %d: %d topics and %d applications are folded, under a limit of %d", seed, topics, apps, q.Limit)
		}
	}
}
