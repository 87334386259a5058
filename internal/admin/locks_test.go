package admin_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
	"github.com/ttir-dds/ttir/internal/store/zktest"
	"github.com/ttir-dds/ttir/internal/store/zookeeper"
	"github.com/ttir-dds/ttir/pkg/linklock/routefile"
)

func (s *site) drain(status int, topic, more string, headers ...string) answer {
	s.t.Helper()
	return s.expect(status, "POST /v1/drains", fmt.Sprintf(`{"topics": [%q]%s}`, topic, more), headers...)
}

func TestDrainsKeepTheRouteWhole(t *testing.T) {
	t.Parallel()
	s := newAlarmSite(t)
	state := func() string {
		r := get[rest.Route](s, "/v1/routes/alarm")
		return fmt.Sprint(r.State, each(r.Stages, func(s rest.Stage) int { return s.Providers }))
	}
	s.drain(http.StatusConflict, "msg/A", "")
	s.drain(http.StatusConflict, "alarm/D", `, "dry_run": true`)
	equal(t, "id of a dry run", decode[rest.Grant](s.drain(http.StatusOK, "event/B", `, "dry_run": true`)).ID, "")
	equal(t, "route", state(), "healthy[1 2 1]")

	granted := s.drain(http.StatusCreated, "event/B", `, "ttl": 90, "reason": "upgrade"`)
	b := decode[rest.Grant](granted)
	equal(t, "TTL", time.Duration(b.TTL), 90*time.Second)
	equal(t, "Location", granted.header.Get("Location"), "/v1/drains/"+b.ID)
	equal(t, "route", state(), "degraded[1 1 1]")

	blockers := decode[rest.Problem](s.drain(http.StatusConflict, "event/C", "")).Blockers
	equal(t, "blockers", each(blockers, func(i rest.Impact) string {
		return fmt.Sprintln(i.Route, i.Stage, i.Min, i.Remaining, i.Holders[0].ID, i.Holders[0].Reason)
	}), []string{"alarm lock2 1 0 " + b.ID + " upgrade\n"})

	s.expect(http.StatusConflict, "DELETE /v1/routes/alarm", "")
	const weaker = `{"stages": [{"name": "lock1", "topics": ["msg/A"]}]}`
	s.expect(http.StatusConflict, "PUT /v1/routes/alarm", weaker)
	equal(t, "route", state(), "degraded[1 1 1]")
	s.expect(http.StatusOK, "PUT /v1/routes/alarm?override=true", weaker)
	equal(t, "TTL after a renewal without one", decode[rest.Drain](s.expect(http.StatusOK, "POST /v1/drains/"+b.ID+"/renew", "")).TTL, b.TTL)
	s.expect(http.StatusNoContent, "DELETE /v1/drains/"+b.ID, "")
	s.expect(http.StatusNotFound, "DELETE /v1/drains/"+b.ID, "")

	equal(t, "audit trail", each(list[rest.AuditEntry](s, "/v1/audit?route=alarm"), func(e rest.AuditEntry) string { return e.Action + " " + e.Verdict }),
		[]string{"release done", "apply overridden", "apply refused", "delete refused", "drain refused", "drain granted", "drain refused", "apply done"})
}

func TestIdempotencyKeyDrainsOnce(t *testing.T) {
	t.Parallel()
	s := newAlarmSite(t)
	const key = "Idempotency-Key: job-7"
	first := decode[rest.Grant](s.drain(http.StatusCreated, "event/B", "", key))
	again := decode[rest.Grant](s.drain(http.StatusCreated, "event/B", "", key))
	if again.ID != first.ID || !again.Repeated || len(list[rest.Drain](s, "/v1/drains")) != 1 {
		t.Errorf("the retry of %+v gave %+v", first, again)
	}
	s.drain(http.StatusUnprocessableEntity, "event/C", "", key)
}

func TestWaitersQueueAndLeave(t *testing.T) {
	t.Parallel()
	s := newAlarmSite(t)
	held := decode[rest.Grant](s.drain(http.StatusCreated, "event/B", ""))
	s.drain(http.StatusConflict, "event/C", `, "wait": "50ms"`)

	queued := func(n int) {
		t.Helper()
		servertest.Eventually(t, func() error {
			if waiters := list[rest.Waiter](s, "/v1/queue"); len(waiters) != n {
				return fmt.Errorf("the queue is %+v, want %d", waiters, n)
			}
			return nil
		})
	}
	wait := func(ctx context.Context, reason string) <-chan error {
		client, err := rest.NewClient([]string{s.URL()}, nil, nil)
		must(t, err)
		done := make(chan error, 1)
		go func() {
			_, err := rest.Send[rest.Grant](ctx, client, rest.Request{Method: http.MethodPost, Path: "/v1/drains", Wait: time.Minute},
				rest.DrainRequest{Selection: rest.Selection{Topics: []rest.Name{"event/C"}}, Wait: rest.Duration(time.Minute), Reason: reason})
			done <- err
		}()
		return done
	}
	ctx, leave := context.WithCancel(t.Context())
	wait(ctx, "impatient")
	queued(1)
	patient := wait(t.Context(), "patient")
	queued(2)
	leave()
	queued(1)
	s.expect(http.StatusNoContent, "DELETE /v1/drains/"+held.ID, "")
	must(t, <-patient)
	equal(t, "drains", each(list[rest.Drain](s, "/v1/drains"), func(d rest.Drain) string { return d.Reason }), []string{"patient"})
}

func TestBadRequestsChangeNothing(t *testing.T) {
	t.Parallel()
	s := newAlarmSite(t)
	for _, c := range []struct {
		line, body string
		status     int
		says       string
	}{
		{"POST /v1/drains", `{"topics": ["event/B"], "dryrun": true}`, 400, `unknown field "dryrun"`},
		{"POST /v1/drains?dry_run=true", `{"topics": ["event/B"]}`, 400, `no query parameter "dry_run"`},
		{"POST /v1/drains", `{"topics": "event/B"}`, 400, `"topics" takes a list`},
		{"POST /v1/drains", `{"topics": ["event/B"]} {}`, 400, "goes on"},
		{"POST /v1/drains", `{"topics": ["event/B"`, 400, "not valid"},
		{"POST /v1/drains", ` `, 400, "empty"},
		{"POST /v1/drains", `{}`, 400, "invalid drain request"},
		{"POST /v1/drains", `{"topics": ["event/B"], "ttl": "soon"}`, 400, "not a duration"},
		{"POST /v1/drains", `{"topics": ["event/B"], "ttl": "-1s"}`, 400, "-1s"},
		{"POST /v1/drains", `{"topics": ["event/B"], "wait": "2000000h"}`, 400, "wait"},
		{"POST /v1/drains", `{"participants": ["p1"]}`, 400, "not a GUID"},
		{"POST /v1/drains", `{"participants": ["01100000000000000000000200000103"]}`, 400, "is an endpoint"},
		{"POST /v1/drains", `{"topics": ["event/b"]}`, 422, "event/B"},
		{"POST /v1/drains", `{"reason": "` + strings.Repeat("x", 1<<20) + `"}`, 413, "1048576"},
		{"POST /v1/drains/none/renew", "", 404, "none"},
		{"GET /v1/drains/none", "", 404, "none"},
		{"PUT /v1/routes/x", "stages:\n  - name: a\n    topics: [t]\n    min: 0\n", 400, "line 4"},
		{"PUT /v1/routes/x", alarmRoute, 400, "alarm"},
		{"PUT /v1/routes/x", strings.Repeat("#", routefile.MaxBytes+1), 413, "4194304"},
		{"POST /v1/routes", "name: x\nstages: [{name: a, topics: [t]}]\n---\nname: y\nstage: []\n", 400, "line 5"},
		{"DELETE /v1/routes/alarm?override=maybe", "", 400, "true or false"},
		{"DELETE /v1/routes/x", "", 404, "no such route"},
		{"PATCH /v1/policies", `{"set": [{"branch": "a", "scope": "host"}, {"branch": "b", "scope": "local"}]}`, 400, "not a scope"},
		{"PATCH /v1/policies", `{"set": [{"branch": "a/*", "scope": "host"}]}`, 400, "wildcard"},
		{"PATCH /v1/policies", `{"set": [{"branch": "a", "scope": "host"}], "remove": ["b"]}`, 404, "no such policy"},
		{"GET /v1/topics?limit=0", "", 400, "limit"},
		{"GET /v1/topics?cursor=abcd", "", 400, "cursor"},
		{"GET /v1/participants?domain=-1", "", 400, "domain"},
		{"GET /v1/why", "", 400, "name a topic"},
		{"GET /v2/status", "", 404, "/openapi.yaml"},
		{"GET /console/..", "", 404, "nothing"},
		{"DELETE /v1/status", "", 405, "GET"},
	} {
		a := s.expect(c.status, c.line, c.body)
		if p := decode[rest.Problem](a); !strings.Contains(p.Detail, c.says) || a.header.Get("Content-Type") != rest.ProblemType {
			t.Errorf("%s %.60s: got %q as %s, want it to say %q", c.line, c.body, p.Detail, a.header.Get("Content-Type"), c.says)
		}
	}

	chunked := s.request("POST /v1/drains", "{}")
	chunked.Body, chunked.ContentLength = io.NopCloser(strings.NewReader(strings.Repeat(" ", 1<<20+1))), -1
	response, err := http.DefaultClient.Do(chunked)
	must(t, err)
	defer response.Body.Close()
	equal(t, "status for a large body of unknown length", response.StatusCode, http.StatusRequestEntityTooLarge)
	equal(t, "routes, drains and policies", []int{
		len(list[rest.Route](s, "/v1/routes")), len(list[rest.Drain](s, "/v1/drains")), len(list[rest.Policy](s, "/v1/policies")),
	}, []int{1, 0, 0})
}

func leaderless(t *testing.T) server.Config {
	return server.Config{ZooKeeper: zookeeper.Config{Address: "127.0.0.1:" + zktest.FreePort(t)}}
}

func TestNoLeader(t *testing.T) {
	t.Parallel()
	s := &site{Node: servertest.Launch(t, leaderless(t)), t: t}
	s.expect(http.StatusOK, "GET /healthz", "")
	s.expect(http.StatusOK, "HEAD /healthz", "")
	s.expect(http.StatusServiceUnavailable, "HEAD /readyz", "")
	servertest.Eventually(t, func() error {
		if p := decode[rest.Problem](s.expect(http.StatusServiceUnavailable, "GET /readyz", "")); !strings.Contains(p.Detail, "--zookeeper") {
			return &p
		}
		return nil
	})
	equal(t, "role", get[rest.Status](s, "/v1/status").Role, "none")
	equal(t, "stale mark", s.call("GET /v1/routes", "").header.Get(rest.StaleHeader), "true")
	s.drain(http.StatusServiceUnavailable, "event/B", "")
	s.drain(http.StatusServiceUnavailable, "event/B", `, "dry_run": true`)
	s.expect(http.StatusServiceUnavailable, "PUT /v1/routes/alarm", alarmRoute)
	// It cannot know that a route does not exist.
	s.expect(http.StatusServiceUnavailable, "GET /v1/routes/alarm", "")
}
