package admin_test

import (
	"bufio"
	"encoding/json"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"github.com/ttir-dds/ttir/api"
	"github.com/ttir-dds/ttir/internal/admin"
	"github.com/ttir-dds/ttir/internal/admin/rest"
)

// operations returns the described operations by "METHOD /path".
func operations(t *testing.T) map[string]*openapi3.Operation {
	all := map[string]*openapi3.Operation{}
	for path, item := range description(t).Paths.Map() {
		for method, operation := range item.Operations() {
			all[method+" "+path] = operation
		}
	}
	return all
}

func TestDescriptionListsTheRoutes(t *testing.T) {
	manual, err := os.ReadFile("../../docs/rest.md")
	must(t, err)
	described := []string{"GET /", "GET /console/:file", "HEAD /healthz", "HEAD /readyz"}
	for line := range operations(t) {
		described = append(described, regexp.MustCompile(`\{(\w+)\}`).ReplaceAllString(line, ":$1"))
		if !strings.Contains(string(manual), "`"+line+"`") {
			t.Errorf("docs/rest.md lacks %s", line)
		}
	}
	equal(t, "routes", slices.Sorted(slices.Values(admin.Routes())), slices.Sorted(slices.Values(described)))

	codes := description(t).Components.Schemas["Problem"].Value.Properties["code"].Value.Enum
	for _, code := range admin.Codes() {
		if !slices.Contains(codes, any(code)) {
			t.Errorf("the code %s is not described", code)
		}
	}
	for _, code := range codes {
		if !strings.Contains(string(manual), "`"+code.(string)+"`") {
			t.Errorf("docs/rest.md lacks the code %s", code)
		}
	}
}

func TestEveryOperationAnswersAsDescribed(t *testing.T) {
	t.Parallel()
	s := newAlarmSite(t)
	s.expect(http.StatusOK, "POST /v1/routes?override=false", alarmRoute)
	s.expect(http.StatusOK, "PUT /v1/routes/alarm", alarmRoute)
	s.expect(http.StatusConflict, "PATCH /v1/policies", `{"set": [{"branch": "msg", "scope": "host"}]}`)
	s.expect(http.StatusOK, "PATCH /v1/policies?override=true", `{"set": [{"branch": "msg", "scope": "host"}], "dry_run": true}`)
	s.expect(http.StatusNoContent, "PATCH /v1/policies?override=true", `{"set": [{"branch": "msg", "scope": "host"}]}`)
	id := decode[rest.Grant](s.expect(http.StatusCreated, "POST /v1/drains", `{"topics": ["event/B"], "reason": "upgrade"}`)).ID
	s.expect(http.StatusConflict, "POST /v1/drains", `{"topics": ["event/C"]}`)
	for line := range operations(t) {
		if strings.HasPrefix(line, "GET ") {
			s.expect(http.StatusOK, strings.NewReplacer("{name}", "alarm", "{id}", id, "/chain", "/chain?from=msg/A&to=msg/A", "/why", "/why?topic=event/B").Replace(line), "")
		}
	}
	s.expect(http.StatusOK, "POST /v1/drains/"+id+"/renew", `{"ttl": "1h"}`)
	s.expect(http.StatusNoContent, "DELETE /v1/drains/"+id, "")
	s.expect(http.StatusNoContent, "DELETE /v1/routes/alarm", "")
	for line, operation := range operations(t) {
		if _, ok := s.succeeded.Load(operation.OperationID); !ok {
			t.Errorf("%s was not tried", line)
		}
	}
	equal(t, "/openapi.yaml", string(s.call("GET /openapi.yaml", "").body), api.OpenAPI)
}

func TestEventsFollowChanges(t *testing.T) {
	t.Parallel()
	s := newAlarmSite(t)
	response, err := http.DefaultClient.Do(s.request("GET /v1/events", ""))
	must(t, err)
	defer response.Body.Close()
	lines := bufio.NewScanner(response.Body)
	schema := description(t).Components.Schemas["Event"].Value
	await := func(kind, state string) rest.Event {
		t.Helper()
		for lines.Scan() {
			data, ok := strings.CutPrefix(lines.Text(), "data: ")
			if !ok {
				continue
			}
			var fields any
			must(t, json.Unmarshal([]byte(data), &fields))
			must(t, schema.VisitJSON(fields))
			checkFields(t, "event", fields, schema)
			if e := decode[rest.Event](answer{t: t, body: []byte(data)}); e.Type == kind && e.State == state {
				return e
			}
		}
		t.Fatalf("the stream ended before %s %s: %v", kind, state, lines.Err())
		return rest.Event{}
	}
	await("reset", "")

	p := s.Agent(t, "late").Run(t, 20, "w:odd\n\xff")
	equal(t, "topic", await("endpoint", "added").Topic, "odd\n\xff")
	s.expect(http.StatusOK, "PUT /v1/routes/alarm", `{"stages": [{"name": "only", "topics": ["msg/A"], "min": 2}]}`)
	equal(t, "broken stages", await("route", "broken").Stages, []string{"only"})
	p.Close()
	equal(t, "agent", await("participant", "removed").Agent, "late")

	s.Stop()
	for lines.Scan() {
		t.Log(lines.Text())
	}
	must(t, lines.Err()) // The stream is ended, and not cut.
}
