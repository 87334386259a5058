package admin

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/ttir-dds/ttir/internal/admin/chain"
	"github.com/ttir-dds/ttir/internal/admin/picture"
	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/admin/survey"
	"github.com/ttir-dds/ttir/internal/appname"
	"github.com/ttir-dds/ttir/internal/naming"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/rtps"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

func graphQueryOf(c *gin.Context) (q picture.Query, err error) {
	text := cmp.Or(c.Query("limit"), strconv.Itoa(rest.DefaultGraphLimit))
	q.Limit, err = strconv.Atoi(text)
	if err != nil || q.Limit < rest.MinGraphLimit || q.Limit > rest.MaxGraphLimit {
		return q, badRequest("limit %q: give a number from %d to %d", text, rest.MinGraphLimit, rest.MaxGraphLimit)
	}
	inDomain, err := queryDomain(c)
	if err != nil {
		return q, err
	}
	q.Selects = treeQuery{prefix: queryName(c, "prefix"), inDomain: inDomain}.selects
	q.Builtin, err = queryBool(c, "builtin")
	return q, err
}

func (s *server) graph(c *gin.Context) error {
	q, err := graphQueryOf(c)
	if err != nil {
		return err
	}
	focus := neighbourhood{app: queryName(c, "app"), host: queryName(c, "host")}
	q.Neighbourhood = focus != neighbourhood{}
	system := picture.System{Apps: map[rtps.GUIDPrefix]rest.GraphApp{}, Stages: stagesByTopic(c, s.Node, q.Selects)}
	found, near := false, map[string]bool{}
	eachApplication(s.Node, func(state repo.State, p topictree.Participant, id appname.Identity) {
		app := rest.GraphApp{
			Name: rest.Name(id.Name), GUID: p.Prefix.String(), Agent: rest.Name(p.Agent), Host: rest.Name(id.Host), PID: id.PID,
			Focus: q.Neighbourhood && focus.has(p, id), Orphan: state.IsOrphan(p),
		}
		system.Apps[p.Prefix], found = app, found || app.Focus
		if app.Focus {
			for e := range state.Tree().EndpointsOf(p.Prefix) {
				near[e.Topic] = true
			}
		}
	})
	if q.Neighbourhood && !found {
		return problem(http.StatusNotFound, rest.CodeNotFound, `no application%s is running; "ttir participants" lists them`, focus)
	}
	// A small part is judged afresh, so it opens at once and is never behind, however large the tree.
	system.Survey = survey.TakePart(s.readTree, func(t topictree.Topic) bool { return (!q.Neighbourhood || near[t.Name]) && q.Selects(t) })
	if system.Survey == nil {
		system.Survey = s.currentSurvey()
	}
	return reply(c, http.StatusOK, picture.Draw(system, q))
}

// neighbourhood selects applications by NAME, NAME@AGENT or GUID, and by host. An empty field selects all.
type neighbourhood struct{ app, host string }

func (n neighbourhood) has(p topictree.Participant, id appname.Identity) bool {
	name, _ := strings.CutSuffix(n.app, "@"+p.Agent)
	return (n.app == "" || id.Is(name) || strings.EqualFold(n.app, p.Prefix.String())) && (n.host == "" || n.host == id.Host || n.host == p.Agent)
}

func (n neighbourhood) String() (text string) {
	if n.app != "" {
		text = " " + strconv.Quote(n.app)
	}
	if n.host != "" {
		text += " on " + strconv.Quote(n.host)
	}
	return text
}

// eachApplication calls f under the node's lock, which it takes anew for each participant.
func eachApplication(node *repo.Node, f func(repo.State, topictree.Participant, appname.Identity)) {
	var all []topictree.Participant
	node.Read(func(state repo.State) { all = slices.Collect(state.Tree().Participants()) })
	for _, p := range all {
		node.Read(func(state repo.State) { f(state, p, naming.In(state.Tree(), p)) })
	}
}

// stagesByTopic returns how the stages stand, of each route that has a selected topic.
func stagesByTopic(c *gin.Context, node *repo.Node, selects func(topictree.Topic) bool) map[topictree.Topic][]rest.GraphStage {
	var routes []linklock.Route
	read(c, node, func(state repo.State, _ repo.Status) { routes = state.Locks().Routes() })
	stages := map[topictree.Topic][]rest.GraphStage{}
	for _, r := range routes {
		key := func(name string) topictree.Topic { return topictree.Topic{Name: name, Domain: r.Domain, Tag: r.Tag} }
		selected := func(name string) bool { return selects(key(name)) }
		if !slices.ContainsFunc(r.Stages, func(s linklock.Stage) bool { return slices.ContainsFunc(s.Topics, selected) }) {
			continue
		}
		var status linklock.RouteStatus
		node.Read(func(state repo.State) { status, _ = state.Locks().Status(r.Name) })
		for _, s := range status.Stages {
			stage := rest.GraphStage{StageID: linklock.StageID{Route: r.Name, Stage: s.Name}, State: linklock.Healthy, Providers: s.Count, Min: s.Min}
			if s.Count < s.Min {
				stage.State = linklock.Broken
			} else if len(s.Drains) > 0 {
				stage.State = linklock.Degraded
			}
			for _, topic := range s.Topics {
				stages[key(topic)] = append(stages[key(topic)], stage)
			}
		}
	}
	return stages
}

func (s *server) chain(c *gin.Context) error {
	inDomain, err := queryDomain(c)
	if err != nil {
		return err
	}
	q := chain.Query{From: queryName(c, "from"), To: queryName(c, "to"), InDomain: inDomain}
	if q.From == "" || q.To == "" {
		return badRequest("name two topics, as in /v1/chain?from=msg/A&to=alarm/D")
	}
	read(c, s.Node, func(repo.State, repo.Status) {})
	apps := map[rtps.GUIDPrefix]chain.App{}
	eachApplication(s.Node, func(_ repo.State, p topictree.Participant, id appname.Identity) {
		name := id.Or(p.Prefix.String())
		if id.Host != "" {
			name += " (" + id.Host + ")"
		}
		apps[p.Prefix] = chain.App{Name: rest.Name(name), Observer: p.Observer}
	})
	suggestion, err := chain.Suggest(s.currentSurvey(), apps, q)
	if err != nil {
		return problem(http.StatusNotFound, rest.CodeNotFound, "%v", err)
	}
	return reply(c, http.StatusOK, suggestion)
}
