package admin

import (
	"encoding/binary"
	"math"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/gin-gonic/gin"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/admin/survey"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/pkg/linklock"
	"github.com/ttir-dds/ttir/pkg/topictree"
)

// A survey that took over cheapSurvey is served for surveyRest times as long, even if the
// tree changes. Callers then cost a large repository at most a tenth of one core.
const (
	cheapSurvey = 100 * time.Millisecond
	surveyRest  = 10
)

type surveyCache struct {
	mu               sync.Mutex
	survey           *survey.Survey
	revision, digest uint64
	restUntil        time.Time
}

func (s *server) readTree(f func(*topictree.Tree, []linklock.Drain)) {
	s.Node.Read(func(state repo.State) { f(state.Tree(), state.Locks().Drains()) })
}

func (s *server) currentSurvey() *survey.Survey {
	cache := &s.surveys
	cache.mu.Lock()
	defer cache.mu.Unlock()
	status, start := s.Node.Status(), time.Now()
	if changed := status.Revision != cache.revision || status.Digest != cache.digest; cache.survey == nil || changed && start.After(cache.restUntil) {
		cache.survey, cache.revision, cache.digest = survey.Take(s.readTree), status.Revision, status.Digest
		if took := time.Since(start); took > cheapSurvey {
			cache.restUntil = time.Now().Add(surveyRest * took)
		}
	}
	return cache.survey
}

// treeQuery is what /v1/topics, /v1/branches and /v1/hot-topics select by.
type treeQuery struct {
	prefix, search string
	// direct leaves out what lies in a branch below the prefix.
	direct   bool
	inDomain func(uint32) bool
}

func treeQueryOf(c *gin.Context) (q treeQuery, err error) {
	q.prefix, q.search = queryName(c, "prefix"), strings.ToLower(queryName(c, "search"))
	q.direct, err = queryBool(c, "direct")
	if err == nil {
		q.inDomain, err = queryDomain(c)
	}
	return q, err
}

func (q treeQuery) selects(t topictree.Topic) bool {
	if !q.inDomain(t.Domain) || q.search != "" && !strings.Contains(strings.ToLower(t.Name), q.search) {
		return false
	}
	if strings.HasPrefix(t.Name, q.prefix) {
		return true
	}
	if q.direct || q.prefix[0] != '/' {
		return false
	}
	ros, ok := diagnose.ROSNameOf(t.Name)
	return ok && strings.HasPrefix(ros.Name, q.prefix)
}

func (s *server) topics(c *gin.Context) error {
	q, err := treeQueryOf(c)
	if err != nil {
		return err
	}
	var selected []*survey.Topic
	all := s.currentSurvey().Topics
	for i := range all {
		if t := &all[i]; q.selects(t.Topic) && (!q.direct || !strings.Contains(t.Name[len(q.prefix):], "/")) {
			selected = append(selected, t)
		}
	}
	page, err := pageOf(c, selected, topicKey)
	if err != nil {
		return err
	}
	items := convert(page.Items, topicOf)
	read(c, s.Node, func(state repo.State, status repo.Status) {
		for i := range items {
			addTopicActivity(&items[i], state, status)
		}
	})
	return reply(c, http.StatusOK, rest.Page[rest.Topic]{Items: items, Next: page.Next})
}

// topicKey sorts by name, domain and tag. A name may hold any byte, so its zeros are escaped.
func topicKey(t *survey.Topic) string {
	return strings.ReplaceAll(t.Name, "\x00", "\x00\x01") + "\x00\x00" + string(binary.BigEndian.AppendUint32(nil, t.Domain)) + t.Tag
}

func topicOf(t *survey.Topic) rest.Topic {
	return rest.Topic{
		Name: rest.Name(t.Name), Path: topictree.Path(t.Name), ROS: rest.ROSNameOf(rest.Name(t.Name)), Domain: t.Domain, Tag: rest.Name(t.Tag),
		Writers: t.Writers, Readers: t.Readers, Scope: t.Scope.String(), Health: conditionOf(t.Figures),
	}
}

func conditionOf(f survey.Figures) rest.Condition {
	return rest.Condition{
		Endpoints: f.Endpoints, Introductions: f.Introductions, FanOut: f.FanOut,
		Unmatched: f.Unmatched, Drained: f.Drained, Confined: f.Confined, Conflicts: f.Conflicts, Estimated: f.Estimated,
	}
}

func addActivity(to *rest.Condition, activity repo.Activity) {
	to.ChurnPerMinute = math.Round(activity.ChurnPerMinute*10) / 10
	to.IntroduceMillis = float64(activity.Introduce.Microseconds()) / 1000
}

func addTopicActivity(t *rest.Topic, state repo.State, status repo.Status) {
	addActivity(&t.Health, state.Activity(string(t.Name)))
	t.Health.Damped = topicDamped(string(t.Name), status.DampedBranches)
}

func addBranchActivity(b *rest.Branch, state repo.State, status repo.Status) {
	addActivity(&b.Health, state.Activity(strings.TrimSuffix(string(b.Name), "/")))
	b.Health.Damped = branchDamped(string(b.Name), status.DampedBranches)
}

// topicDamped follows the leader, which damps a topic with those beside it, or alone if it is in no branch.
func topicDamped(topic string, damped []string) bool {
	if slash := strings.LastIndexByte(topic, '/'); slash > 0 {
		topic = topic[:slash]
	}
	return slices.Contains(damped, topic)
}

// branchDamped also holds for the branches above, so that a closed tree shows it.
func branchDamped(branch string, damped []string) bool {
	return slices.ContainsFunc(damped, func(name string) bool { return strings.HasPrefix(name+"/", branch) })
}

// maxBranchDepth bounds the branches that one name is counted in.
const maxBranchDepth = 64

type branchSum struct {
	rest.Branch
	figures survey.Figures
}

func (s *server) branches(c *gin.Context) error {
	q, err := treeQueryOf(c)
	if err != nil {
		return err
	}
	page, err := pageOf(c, sumBranches(s.currentSurvey().Topics, q), func(b *branchSum) string { return string(b.Name) })
	if err != nil {
		return err
	}
	out := rest.Page[rest.Branch]{Next: page.Next}
	read(c, s.Node, func(state repo.State, status repo.Status) {
		out.Items = convert(page.Items, func(b *branchSum) rest.Branch {
			b.Health = conditionOf(b.figures)
			addBranchActivity(&b.Branch, state, status)
			return b.Branch
		})
	})
	return reply(c, http.StatusOK, out)
}

// sumBranches adds each selected topic to the branches above it.
func sumBranches(topics []survey.Topic, q treeQuery) (sums []*branchSum) {
	byName := map[string]*branchSum{}
	for i := range topics {
		t, end, depth := &topics[i], 0, maxBranchDepth
		if !q.selects(t.Topic) {
			continue
		}
		if q.direct {
			end, depth = len(q.prefix), 1
		}
		for range depth {
			slash := strings.IndexByte(t.Name[end:], '/')
			if slash < 0 {
				break
			}
			end += slash + 1
			b := byName[t.Name[:end]]
			if b == nil {
				b = &branchSum{Branch: rest.Branch{Name: rest.Name(t.Name[:end])}}
				byName[t.Name[:end]], sums = b, append(sums, b)
			}
			b.Topics, b.Writers, b.Readers = b.Topics+1, b.Writers+t.Writers, b.Readers+t.Readers
			b.figures.Add(t.Figures)
		}
	}
	return sums
}

func (s *server) hotTopics(c *gin.Context) error {
	q, err := treeQueryOf(c)
	if err != nil {
		return err
	}
	items := []rest.HotTopic{}
	hot := s.currentSurvey().Hot
	read(c, s.Node, func(state repo.State, status repo.Status) {
		for _, h := range hot {
			if !q.selects(h.Topic.Topic) || len(items) == defaultPageSize {
				continue
			}
			item := rest.HotTopic{Topic: topicOf(&h.Topic), SavedByRelated: h.SavedByRelated, SavedByHost: h.SavedByHost}
			if scope, saved := h.Relief(); saved > 0 {
				item.Relief, item.Saved = scope.String(), saved
			}
			addTopicActivity(&item.Topic, state, status)
			items = append(items, item)
		}
	})
	return reply(c, http.StatusOK, rest.Page[rest.HotTopic]{Items: items})
}
