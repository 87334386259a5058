package admin_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
)

func TestGraphSelects(t *testing.T) {
	t.Parallel()
	s, mast := newShip(t)
	s.drain(http.StatusCreated, "event/near", "")
	mast.Run(t, 8, "name:radar", "domain:7", "w:radar/tracks", "garbled", "r:radar/tracks")
	for query, want := range map[string][]string{
		"prefix=radar/&domain=0": {"radar writer radar/tracks matched", "detector-a reader radar/tracks matched", "detector-b reader radar/tracks matched"},
		"domain=7":               {"radar writer radar/tracks undecided", "radar reader radar/tracks undecided"},
		"app=siren":              {"watch writer alarm/collision matched", "siren reader alarm/collision matched"},
		"host=cabins":            {"watch writer alarm/collision matched", "siren reader alarm/collision matched"},
		"prefix=event/&app=" + servertest.Prefix(3).String(): {"detector-a writer event/near held", "watch reader event/near unmatched"},
		"prefix=none": nil,
	} {
		g := get[rest.Graph](s, "/v1/graph?"+query)
		equal(t, query, each(g.Edges, func(e rest.GraphEdge) string {
			return fmt.Sprintf("%s %s %s %s", g.Apps[e.App].Name, e.Role, g.Topics[e.Topic].Name, e.State)
		}), want)
	}
	equal(t, "stages in each domain", each(get[rest.Graph](s, "/v1/graph?prefix=radar/").Topics, func(t rest.GraphTopic) int { return t.StageCount }), []int{1, 0})
	get[rest.Graph](s, "/v1/graph?limit=4&builtin=true")
	s.expect(http.StatusNotFound, "GET /v1/graph?app=siren@mast", "")
	for _, query := range []string{"graph?limit=3", "graph?limit=x", "graph?domain=-1", "graph?builtin=maybe", "chain?from=a", "chain?from=a&to=b&domain=x"} {
		s.expect(http.StatusBadRequest, "GET /v1/"+query, "")
	}
}

func TestChains(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	agent, id := s.Agent(t, "host"), 0
	for domain, test := range []struct {
		name            string
		apps            []string
		stages, warning string
	}{
		{"a cycle and a side branch", []string{"w:a", "r:a r:z w:b w:side", "r:b w:a w:z"}, "[[a] [b] [z]]", ""},
		{"a longer way", []string{"w:a", "r:a w:b", "r:a w:c", "r:c w:d", "r:b r:d w:z"}, "[[a] [b] [z]]", ""},
		{"a short cut that does not match", []string{"w:a", "r:a transient-local w:z", "r:a w:b", "r:b w:z"}, "[[a] [b] [z]]", "would count for stage 3-z"},
		{"a short cut in another partition", []string{"w:a", "r:a partition:p w:c", "r:a w:b", "r:b r:c w:z"}, "[[a] [b] [z]]", ""},
		{"a short cut through an observer", []string{"w:a", "observer r:a w:c", "r:a w:b", "r:b r:c w:z"}, "[[a] [b] [z]]", ""},
		{"only an observer", []string{"w:a", "observer r:a w:z"}, "[[a] [z]]", ""},
		{"a short cut through ROS 2's own topics", []string{"w:a", "r:a w:rt/parameter_events w:b", "r:b w:c", "r:c r:rt/parameter_events w:z"}, "[[a] [b] [c] [z]]", ""},
		{"two separate paths", []string{"w:a", "r:a w:b1", "r:a w:b2", "r:b1 w:c1", "r:b2 w:c2", "r:c1 r:c2 w:z"}, "[[a] [b1 b2] [c1 c2] [z]]", "could be cut"},
		{"only a mismatch", []string{"w:a best-effort", "r:a w:z"}, "[[a] [z]]", "no data gets through"},
		{"no source yet", []string{"r:a w:z"}, "[[a] [z]]", "nobody writes a now"},
	} {
		for _, app := range test.apps {
			id++
			agent.Run(t, id, append(strings.Fields(app), fmt.Sprint("domain:", domain))...)
		}
		var got rest.Suggestion
		servertest.Eventually(t, func() error { // A survey that was slow is kept for a while.
			if a := s.call(fmt.Sprint("GET /v1/chain?from=a&to=z&domain=", domain), ""); a.status == http.StatusOK {
				got = decode[rest.Suggestion](a)
				return nil
			}
			return fmt.Errorf("%s: there is no chain", test.name)
		})
		var stages [][]string
		for _, stage := range got.Route.Stages {
			stages = append(stages, stage.Topics)
		}
		equal(t, test.name, fmt.Sprint(got.Route.Domain, stages), fmt.Sprint(domain, " ", test.stages))
		if warnings := strings.Join(got.Warnings, "\n"); !strings.Contains(warnings, test.warning) || test.warning == "" && warnings != "" {
			t.Errorf("%s: the warnings are %q, want %q", test.name, warnings, test.warning)
		}
	}
	equal(t, "warnings with no domain", get[rest.Suggestion](s, "/v1/chain?from=a&to=z").Warnings, []string{"this is the chain in domain 0, and domain 1 has one too"})
	equal(t, "stages from a topic to itself", len(get[rest.Suggestion](s, "/v1/chain?from=a&to=a").Route.Stages), 1)
	s.expect(http.StatusNotFound, "GET /v1/chain?from=side&to=z", "")
}
