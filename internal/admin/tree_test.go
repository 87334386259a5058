package admin_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"testing"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
)

func topicName(t rest.Topic) string { return string(t.Name) }

func TestPagesHaveEveryNameOnce(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	names := []string{"a", "a\x00", "a/b", "/a/b", "a//b", "a/../b", "a%2Fb", "zookeeper", "température", "\xff", "\xfe", `\xff`, "\ufffd", "\x1b[2J"}
	a := s.Agent(t, "host")
	words := each(names, func(name string) string { return "w:" + name })
	a.Run(t, 1, words...)
	a.Run(t, 2, append(words, "domain:7")...)

	var got []string
	for target := "/v1/topics?limit=3"; ; {
		page := get[rest.Page[rest.Topic]](s, target)
		if got = append(got, each(page.Items, topicName)...); page.Next == "" {
			break
		}
		target = "/v1/topics?limit=3&cursor=" + page.Next
		a.Run(t, 100+len(got), "w:\x01before all") // What comes meanwhile shifts nothing.
	}
	equal(t, "topics", got, slices.Sorted(slices.Values(slices.Concat(names, names))))
	for _, name := range names {
		why := get[rest.Why](s, "/v1/why?domain=7&topic="+url.QueryEscape(rest.Name(name).String()))
		equal(t, "topic found by its printed name", each(why.Endpoints, func(e rest.Endpoint) string { return string(e.Topic) }), []string{name})
	}
	equal(t, "by prefix", each(list[rest.Topic](s, "/v1/topics?prefix=a/&domain=0"), topicName), []string{"a/../b", "a//b", "a/b"})
	equal(t, "directly below", each(list[rest.Topic](s, "/v1/topics?prefix=a/&domain=0&direct=true"), topicName), []string{"a/b"})
	equal(t, "by search", each(list[rest.Topic](s, "/v1/topics?search=KEEP&domain=7"), topicName), []string{"zookeeper"})
	equal(t, "participants in domain 7", len(list[rest.Participant](s, "/v1/participants?domain=7&agent=host")), 1)
}

func TestBranchHealth(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	a := s.Agent(t, "host")
	a.Run(t, 1, "w:nav/gps/fix", "w:nav/gps/raw", "best-effort", "w:nav/depth", "w:nav/log", "partition:a", "w:pump/state")
	a.Run(t, 2, "r:nav/gps/fix", "r:nav/gps/raw", "r:nav/log", "partition:b", "r:pump/state")
	a.Run(t, 3, "r:nav/gps/fix")
	s.drain(http.StatusCreated, "pump/state", "")

	branches := list[rest.Branch](s, "/v1/branches")
	for i := range branches {
		h := &branches[i].Health
		if h.ChurnPerMinute <= 0 || h.IntroduceMillis <= 0 {
			t.Errorf("%s shows no activity: %+v", branches[i].Name, h)
		}
		h.ChurnPerMinute, h.IntroduceMillis = 0, 0
	}
	equal(t, "branches", branches, []rest.Branch{
		{Name: "nav/", Topics: 4, Writers: 4, Readers: 4, Health: rest.Condition{Endpoints: 8, Introductions: 3, FanOut: 2, Unmatched: 5, Conflicts: 1}},
		{Name: "nav/gps/", Topics: 2, Writers: 2, Readers: 3, Health: rest.Condition{Endpoints: 5, Introductions: 3, FanOut: 2, Unmatched: 2, Conflicts: 1}},
		{Name: "pump/", Topics: 1, Writers: 1, Readers: 1, Health: rest.Condition{Endpoints: 2, Unmatched: 1, Drained: 1}},
	})
	equal(t, "top branches", len(list[rest.Branch](s, "/v1/branches?direct=true")), 2)
}

func TestHotTopicsPredictTheSaving(t *testing.T) {
	t.Parallel()
	introductions := func(s *site) int {
		return list[rest.Topic](s, "/v1/topics?prefix=ros_discovery_info")[0].Health.Introductions
	}
	s := newSite(t, server.Config{})
	agents := []servertest.Agent{s.Agent(t, "left"), s.Agent(t, "right")}
	for i := range 12 {
		agents[i%2].Run(t, i+1, "w:ros_discovery_info", "r:ros_discovery_info", "w:rt/parameter_events", "r:rt/parameter_events",
			"w:rt/rosout", fmt.Sprint("w:rt/own", i), fmt.Sprint("r:rt/own", i+1))
	}
	agents[0].Run(t, 50, "observer", "r:ros_discovery_info", "r:rt/rosout")

	hot := list[rest.HotTopic](s, "/v1/hot-topics")
	equal(t, "hot topics", each(hot, func(h rest.HotTopic) string { return fmt.Sprintln(h.Name, h.Health.Introductions, h.Relief, h.Saved) }),
		[]string{"ros_discovery_info 144 related 110\n", "rt/parameter_events 132 related 110\n"})
	for scope, saved := range map[string]int{"related": hot[0].SavedByRelated, "host": hot[0].SavedByHost} {
		s.expect(http.StatusNoContent, "PATCH /v1/policies",
			fmt.Sprintf(`{"set": [{"branch": "ros_discovery_info", "scope": %q}, {"branch": "rt/parameter_events", "scope": %[1]q}]}`, scope))
		equal(t, "introductions with scope "+scope, introductions(s), 144-saved)
	}
	equal(t, "hot topics afterwards", len(list[rest.HotTopic](s, "/v1/hot-topics")), 0)
}

func verdicts(why rest.Why) []string {
	return each(why.Items, func(p rest.Pair) string {
		return fmt.Sprint(p.Verdict, each(p.Reasons, func(f diagnose.Finding) diagnose.Cause { return f.Cause }))
	})
}

func TestWhy(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	a, b := s.Agent(t, "a"), s.Agent(t, "b")
	a.Run(t, 1, "w:t", "best-effort")
	for i, words := range [][]string{
		{"best-effort"}, {"transient-local"}, {"best-effort", "domain:1"}, {"best-effort", "partition:p"}, {"best-effort", "type:Other"}, {"garbled"},
	} {
		b.Run(t, 2+i, append([]string{"r:t"}, words...)...)
	}
	want := []string{
		"compatible[]", "incompatible[reliability durability]", "incompatible[domain]", "incompatible[partition]", "incompatible[type]", "undecided[unreadable]",
	}
	why := get[rest.Why](s, "/v1/why?topic=t")
	equal(t, "verdicts", verdicts(why), want)
	if f := why.Items[1].Reasons[0]; f.Offered != why.Endpoints[0].QoS.Reliability || f.Requested != "reliable" {
		t.Errorf("the reason is %+v", f)
	}
	first := get[rest.Why](s, "/v1/why?topic=t&mismatches=true&limit=2")
	second := get[rest.Why](s, "/v1/why?topic=t&mismatches=true&limit=3&cursor="+first.Next)
	equal(t, "pages of mismatches", append(verdicts(first), verdicts(second)...), want[1:])
	equal(t, "cursor after the last", second.Next, "")

	for _, scope := range []string{"host", "related"} {
		s.expect(http.StatusNoContent, "PATCH /v1/policies", `{"set": [{"branch": "t", "scope": "`+scope+`"}]}`)
		equal(t, "under scope "+scope, verdicts(get[rest.Why](s, "/v1/why?topic=t"))[0], "withheld[policy]")
	}
	s.expect(http.StatusNoContent, "PATCH /v1/policies", `{"remove": ["t"]}`)
	s.drain(http.StatusCreated, "t", "")
	equal(t, "under a drain", verdicts(get[rest.Why](s, "/v1/why?topic=t"))[:3],
		[]string{"withheld[drain]", "incompatible[reliability durability drain]", "incompatible[domain drain]"})
}

func TestROSNamesAndNearNames(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{})
	a := s.Agent(t, "robot")
	a.Run(t, 1, "w:rt/chatter", "type:std_msgs::msg::dds_::String_", "r:rq/talker/describe_parametersRequest", "r:rq/addRequest", "w:rr/addReply")
	a.Run(t, 2, "r:rt/chater", "r:rt/chatters", "w:rq/addRequest", "r:rr/addReply", "w:engine/rpm")

	why := get[rest.Why](s, "/v1/why?topic=/chatter")
	equal(t, "writer", fmt.Sprint(why.Topics, why.Endpoints[0].Nodes, why.Endpoints[0].ROSType), "[rt/chatter] [/talker]std_msgs/msg/String")
	equal(t, "near names with a reader", why.Near, []rest.Name{"rt/chater", "rt/chatters"})
	equal(t, "near names of an unknown topic", get[rest.Why](s, "/v1/why?topic=Engine/RPM").Near, []rest.Name{"engine/rpm"})
	equal(t, "pairs of a service", verdicts(get[rest.Why](s, "/v1/why?topic=/add")), []string{"compatible[]", "compatible[]"})
	equal(t, "by ROS prefix", each(list[rest.Topic](s, "/v1/topics?prefix=/ad"), func(t rest.Topic) string { return t.ROS.String() }),
		[]string{"/add (service request)", "/add (service reply)"})
	equal(t, "drained", decode[rest.Grant](s.drain(http.StatusCreated, "/chatter", "")).Topics, []rest.Name{"rt/chatter"})
	a.Run(t, 3, "r:rq/idleRequest", "w:rr/idleReply")
	equal(t, "drained of an idle service", decode[rest.Grant](s.drain(http.StatusCreated, "/idle", "")).Topics, []rest.Name{"rr/idleReply"})
	s.drain(http.StatusUnprocessableEntity, "chatter", "")
}
