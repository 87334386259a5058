package admin_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"
	"github.com/getkin/kin-openapi/routers/legacy"
	"github.com/google/go-cmp/cmp"

	"github.com/ttir-dds/ttir/api"
	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
)

var must = servertest.Must

const alarmRoute = `{"name": "alarm", "stages": [
	{"name": "lock1", "topics": ["msg/A"]},
	{"name": "lock2", "topics": ["event/B", "event/C"]},
	{"name": "lock3", "topics": ["alarm/D"]}]}`

// site is a node whose every exchange is checked against api/openapi.yaml.
type site struct {
	*servertest.Node
	t *testing.T
	// succeeded has the ids of the operations that were answered with success.
	succeeded sync.Map
}

var loadDescription = sync.OnceValues(func() (*openapi3.T, error) { return openapi3.NewLoader().LoadFromData([]byte(api.OpenAPI)) })

// The router validates the description.
var loadRouter = sync.OnceValues(func() (routers.Router, error) {
	doc, err := loadDescription()
	if err != nil {
		return nil, err
	}
	return legacy.NewRouter(doc)
})

func description(t *testing.T) *openapi3.T {
	t.Helper()
	_, err := loadRouter()
	must(t, err)
	doc, _ := loadDescription()
	return doc
}

func newSite(t *testing.T, config server.Config) *site {
	t.Helper()
	return &site{Node: servertest.Start(t, config), t: t}
}

// newAlarmSite has the alarm route, with one provider for each topic and a reader of all.
func newAlarmSite(t *testing.T) *site {
	t.Helper()
	s := newSite(t, server.Config{})
	a := s.Agent(t, "plant")
	for i, topic := range []string{"msg/A", "event/B", "event/C", "alarm/D"} {
		a.Run(t, i+1, "w:"+topic)
	}
	s.Agent(t, "bridge").Run(t, 9, "r:msg/A", "r:event/B", "r:event/C", "r:alarm/D")
	s.expect(http.StatusCreated, "PUT /v1/routes/alarm", alarmRoute)
	return s
}

type answer struct {
	t      *testing.T
	status int
	header http.Header
	body   []byte
}

// request makes one from "METHOD /path", a JSON body, and headers as "Name: value".
func (s *site) request(line, body string, headers ...string) *http.Request {
	s.t.Helper()
	method, target, _ := strings.Cut(line, " ")
	r, err := http.NewRequestWithContext(s.t.Context(), method, s.URL()+target, strings.NewReader(body))
	must(s.t, err)
	if body != "" {
		r.Header.Set("Content-Type", "application/json")
	}
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		if r.Header.Set(name, value); name == "Host" {
			r.Host = value
		}
	}
	return r
}

func (s *site) call(line, body string, headers ...string) answer {
	s.t.Helper()
	r := s.request(line, body, headers...)
	response, err := http.DefaultClient.Do(r)
	must(s.t, err)
	defer response.Body.Close()
	a := answer{t: s.t, status: response.StatusCode, header: response.Header}
	if a.header.Get("Content-Type") != "text/event-stream" {
		a.body, err = io.ReadAll(response.Body)
		must(s.t, err)
	}
	s.checkDescribed(s.request(line, body, headers...), a)
	return a
}

func (s *site) expect(status int, line, body string, headers ...string) answer {
	s.t.Helper()
	a := s.call(line, body, headers...)
	if a.status != status {
		s.t.Fatalf("%s: got %d %s, want %d", line, a.status, a.body, status)
	}
	return a
}

func decode[T any](a answer) (value T) {
	a.t.Helper()
	must(a.t, json.Unmarshal(a.body, &value))
	return value
}

func get[T any](s *site, target string) T {
	s.t.Helper()
	return decode[T](s.expect(http.StatusOK, "GET "+target, ""))
}

func list[T any](s *site, target string) []T {
	s.t.Helper()
	return get[rest.Page[T]](s, target).Items
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("%s (-want +got):\n%s", what, diff)
	}
}

func each[T, U any](items []T, f func(T) U) (out []U) {
	for _, item := range items {
		out = append(out, f(item))
	}
	return out
}

func (s *site) checkDescribed(r *http.Request, a answer) {
	s.t.Helper()
	router, err := loadRouter()
	must(s.t, err)
	route, parameters, err := router.FindRoute(r)
	if err != nil {
		return // TestDescriptionListsTheRoutes covers which routes exist.
	}
	isJSON := strings.Contains(a.header.Get("Content-Type"), "json")
	input := &openapi3filter.RequestValidationInput{Request: r, PathParams: parameters, Route: route, Options: &openapi3filter.Options{
		AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, IncludeResponseStatus: true, SkipSettingDefaults: true, ExcludeResponseBody: !isJSON,
	}}
	described := route.Operation.Responses.Value(strconv.Itoa(a.status))
	if a.status < http.StatusMultipleChoices {
		s.succeeded.Store(route.Operation.OperationID, true)
		if err := openapi3filter.ValidateRequest(r.Context(), input); err != nil || described == nil {
			s.t.Fatalf("%s %s got %d, against the description: %v", r.Method, r.URL, a.status, err)
		}
		for key := range r.URL.Query() {
			if route.Operation.Parameters.GetByInAndName("query", key) == nil {
				s.t.Errorf("%s %s: the parameter %s is not described", r.Method, route.Path, key)
			}
		}
	} else if described == nil {
		described = route.Operation.Responses.Default()
	}
	err = openapi3filter.ValidateResponse(r.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Status: a.status, Header: a.header, Body: io.NopCloser(bytes.NewReader(a.body)), Options: input.Options,
	})
	if err != nil {
		s.t.Fatalf("%s %s: the answer %s is not as described: %v", r.Method, r.URL, a.body, err)
	}
	if isJSON {
		checkFields(s.t, route.Path, decode[any](a), described.Value.Content.Get(a.header.Get("Content-Type")).Schema.Value)
	}
}

// checkFields finds fields that a schema does not name. The schemas allow them, for the sake of older clients.
func checkFields(t *testing.T, path string, value any, schema *openapi3.Schema) {
	t.Helper()
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			checkFields(t, path, item, schema.Items.Value)
		}
	case map[string]any:
		for key, field := range value {
			if property := propertyOf(schema, key); property == nil {
				t.Errorf("%s: the field %s is not described", path, key)
			} else {
				checkFields(t, path+"."+key, field, property)
			}
		}
	}
}

func propertyOf(schema *openapi3.Schema, key string) *openapi3.Schema {
	if property := schema.Properties[key]; property != nil {
		return property.Value
	}
	if values := schema.AdditionalProperties.Schema; values != nil {
		return values.Value // It is a map, whose keys are data.
	}
	for _, part := range schema.AllOf {
		if property := propertyOf(part.Value, key); property != nil {
			return property
		}
	}
	return nil
}
