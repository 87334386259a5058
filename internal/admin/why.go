package admin

import (
	"net/http"
	"slices"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/admin/survey"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// maxPageCost bounds the work for one page, counted in plain pairs. A page may so be short and still have a next.
const maxPageCost = 1 << 20

func (s *server) why(c *gin.Context) error {
	name := queryName(c, "topic")
	if name == "" {
		return badRequest("name a topic, as in /v1/why?topic=msg/A")
	}
	inDomain, err := queryDomain(c)
	if err != nil {
		return err
	}
	onlyMismatches, err := queryBool(c, "mismatches")
	if err != nil {
		return err
	}
	window, err := windowOf(c)
	if err != nil {
		return err
	}
	// A cursor of another list gives zero GUIDs, and so the first page.
	first, second, _ := strings.Cut(window.after, " ")
	afterWriter, _ := rtps.ParseGUID(first)
	afterReader, _ := rtps.ParseGUID(second)

	read(c, s.Node, func(repo.State, repo.Status) {})
	q := survey.Inquire(s.readTree, name, inDomain)
	out := rest.Why{Topics: rest.Names(q.Topics), Pairs: q.PairCount(), Near: rest.Names(q.Near), Page: rest.Page[rest.Pair]{Items: []rest.Pair{}}}
	out.Endpoints = convert(slices.Concat(q.Writers, q.Readers), func(m survey.Member) rest.Endpoint {
		side, readable := m.Side()
		e := rest.EndpointOf(*side, q.Apps[m.Owner.Prefix])
		e.Agent, e.Drain = rest.Name(m.Owner.Agent), m.Drain
		if !readable {
			e.QoS = nil
		}
		s.Node.Read(func(state repo.State) { e.Orphan = state.IsOrphan(m.Owner) })
		return e
	})
	var cost int64
	for pair := range q.Pairs(afterWriter, afterReader) {
		cost += pair.Cost()
		if len(out.Items) == window.limit || cost > maxPageCost {
			out.Next = cursorAfter(afterWriter.String() + " " + afterReader.String())
			break
		}
		if afterWriter, afterReader = pair.Writer.GUID, pair.Reader.GUID; !onlyMismatches || pair.Outcome != diagnose.Compatible {
			out.Items = append(out.Items, rest.Pair{
				Topic: rest.Name(pair.Writer.Topic), Writer: afterWriter.String(), Reader: afterReader.String(), Verdict: pair.Outcome, Reasons: pair.Findings,
			})
		}
	}
	return reply(c, http.StatusOK, out)
}
