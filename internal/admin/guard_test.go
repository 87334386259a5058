package admin_test

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
)

func tokenFile(t *testing.T, lines string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "token")
	must(t, os.WriteFile(path, []byte(lines), 0o600))
	return path
}

func TestEveryRouteAgainstEveryCredential(t *testing.T) {
	t.Parallel()
	admin, read := tokenFile(t, "admin-secret"), tokenFile(t, "read-secret")
	agent, node := tokenFile(t, "agent-secret"), tokenFile(t, "node-secret")
	const allowed, unknown, forbidden = 0, http.StatusUnauthorized, http.StatusForbidden
	type rights struct{ read, write int }
	for name, c := range map[string]struct {
		files server.Credentials
		want  map[string]rights
	}{
		"all tokens": {server.Credentials{AdminTokens: admin, ReadTokens: read, AgentTokens: agent, NodeTokens: node}, map[string]rights{
			"": {unknown, unknown}, "Bearer ": {unknown, unknown}, "Bearer admin-secre": {unknown, unknown}, "Basic admin-secret": {unknown, unknown},
			"Bearer admin-secret": {allowed, allowed}, "bearer admin-secret": {allowed, allowed}, "Bearer read-secret": {allowed, forbidden},
			"Bearer agent-secret": {forbidden, forbidden}, "Bearer node-secret": {forbidden, forbidden},
		}},
		"admin only": {server.Credentials{AdminTokens: admin}, map[string]rights{
			"": {unknown, unknown}, "Bearer read-secret": {unknown, unknown}, "Bearer admin-secret": {allowed, allowed},
		}},
		"read only":  {server.Credentials{ReadTokens: read}, map[string]rights{"": {unknown, unknown}, "Bearer read-secret": {allowed, forbidden}}},
		"agent only": {server.Credentials{AgentTokens: agent}, map[string]rights{"": {allowed, allowed}, "Bearer agent-secret": {forbidden, forbidden}}},
	} {
		t.Run(name, func(t *testing.T) {
			// --insecure must make no difference to a token that is given.
			s := newSite(t, server.Config{Credentials: c.files, Insecure: true})
			for header, rights := range c.want {
				for line, operation := range operations(t) {
					want := rights.write
					if operation.Security != nil && len(*operation.Security) == 0 {
						want = allowed
					} else if strings.HasPrefix(line, "GET ") {
						want = rights.read
					}
					a := s.call(strings.NewReplacer("{", "", "}", "").Replace(line), "", "Authorization: "+header)
					got := a.status
					if got != unknown && got != forbidden {
						got = allowed
					}
					if got != want || strings.Contains(string(a.body), "-secre") {
						t.Errorf("%s with %q: got %d %s, want %d", line, header, a.status, a.body, want)
					}
				}
			}
			s.expect(http.StatusOK, "GET /", "")
		})
	}
}

func TestAuditTrailNamesTheCaller(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{Credentials: server.Credentials{AdminTokens: tokenFile(t, "shared\nnight shift: own\n")}})
	s.expect(http.StatusCreated, "PUT /v1/routes/alarm", alarmRoute, "Authorization: Bearer shared")
	s.expect(http.StatusNoContent, "DELETE /v1/routes/alarm", "", "Authorization: Bearer own", "X-Forwarded-For: somewhere")
	trail := decode[rest.Page[rest.AuditEntry]](s.call("GET /v1/audit", "", "Authorization: Bearer own")).Items
	equal(t, "callers", each(trail, func(e rest.AuditEntry) string { return e.Caller }), []string{"night shift from 127.0.0.1", "admin from 127.0.0.1"})
}

func TestReadinessHidesItsCauseFromStrangers(t *testing.T) {
	t.Parallel()
	config := leaderless(t)
	config.Credentials.AdminTokens = tokenFile(t, "secret")
	s := &site{Node: servertest.Launch(t, config), t: t}
	equal(t, "detail", decode[rest.Problem](s.expect(http.StatusServiceUnavailable, "GET /readyz", "")).Detail, "the repository has no leader")
}

func TestOtherSitesPagesAreRefused(t *testing.T) {
	t.Parallel()
	s := newAlarmSite(t)
	own, err := url.Parse(s.URL())
	must(t, err)
	const dryRun = `{"topics": ["event/B"], "dry_run": true}`
	for want, cases := range map[int][][]string{
		http.StatusOK: {
			{"Origin: " + s.URL(), "Sec-Fetch-Site: same-origin"}, {"Host: localhost:9", "Origin: http://localhost:9"}, {"Host: [::1]"},
			{"Content-Type: application/json; charset=utf-8"},
		},
		http.StatusForbidden: {
			{"Origin: http://other.test"}, {"Origin: null"}, {"Origin: http://127.0.0.1:9"}, {"Sec-Fetch-Site: cross-site"},
			{"Host: other.test:" + own.Port(), "Origin: http://other.test:" + own.Port()}, {"Host: localhost.other.test"}, {"Host: 127.0.0.1.other.test"},
		},
		http.StatusUnsupportedMediaType: {
			{"Content-Type: text/plain"}, {"Content-Type: application/x-www-form-urlencoded"}, {"Content-Type: multipart/form-data"}, {"Content-Type: "},
		},
	} {
		for _, headers := range cases {
			equal(t, fmt.Sprint(headers), s.call("POST /v1/drains", dryRun, headers...).status, want)
			if want == http.StatusForbidden {
				equal(t, fmt.Sprint("reading with ", headers), s.call("GET /v1/topics", "", headers...).status, want)
			}
		}
	}
	upload := s.request("PUT /v1/routes/alarm", alarmRoute)
	upload.Header.Del("Content-Type")
	response, err := http.DefaultClient.Do(upload)
	must(t, err)
	defer response.Body.Close()
	equal(t, "a PUT with no type", response.StatusCode, http.StatusOK)
	if policy := s.call("GET /", "").header.Get("Content-Security-Policy"); !strings.Contains(policy, "frame-ancestors 'none'") {
		t.Errorf("the console may be framed: %q", policy)
	}
}

func TestRateLimit(t *testing.T) {
	t.Parallel()
	s := newSite(t, server.Config{MaxRate: 1})
	s.expect(http.StatusOK, "GET /v1/status", "")
	for range 200 {
		if a := s.call("GET /v1/status", ""); a.status == http.StatusTooManyRequests {
			equal(t, "Retry-After", a.header.Get("Retry-After"), "1")
			return
		}
	}
	t.Error("200 requests in a row passed a limit of 1 a second")
}
