package rest

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/store/zktest"
)

// Each stands for a node in some state.
var fakes = map[string]http.HandlerFunc{
	"good": func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `{"status": "good"}`) },
	"stale": func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set(StaleHeader, "true")
		fmt.Fprint(w, `{"status": "stale"}`)
	},
	"leaderless": refuse(http.StatusServiceUnavailable, CodeNoLeader),
	"unsure":     refuse(http.StatusServiceUnavailable, CodeOutcomeUnknown),
	"blocking":   refuse(http.StatusConflict, CodeBlocked),
	"full":       refuse(http.StatusTooManyRequests, CodeLimit),
	"lacking":    refuse(http.StatusNotFound, CodeNotFound),
	"frozen":     func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() },
	"dying":      func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
	"foreign":    http.NotFound,
}

func refuse(status int, code string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", ProblemType)
		w.WriteHeader(status)
		fmt.Fprintf(w, `{"status": %d, "code": %q}`, status, code)
	}
}

func TestFailover(t *testing.T) {
	for _, c := range []struct {
		method string
		nodes  []string
		want   string
	}{
		{http.MethodGet, []string{"down", "foreign", "stale", "frozen", "good"}, "good"},
		{http.MethodGet, []string{"stale", "down"}, "stale, marked"},
		{http.MethodGet, []string{"down", "foreign"}, "unreachable"},
		{http.MethodPost, []string{"leaderless", "dying", "good"}, "good"},
		{http.MethodPost, []string{"blocking", "good"}, CodeBlocked},
		{http.MethodPost, []string{"down", "leaderless"}, CodeNoLeader},
		{http.MethodPost, []string{"full", "frozen", "good"}, "good"},
		{http.MethodPost, []string{"full", "down"}, CodeLimit},
		{http.MethodDelete, []string{"dying", "lacking"}, ""},
		{http.MethodDelete, []string{"down", "lacking"}, CodeNotFound},
		// "No leader" promises that nothing was done, so it must not hide a write that may have been.
		{http.MethodPost, []string{"dying", "leaderless"}, CodeOutcomeUnknown},
		{http.MethodPost, []string{"leaderless", "unsure"}, CodeOutcomeUnknown},
	} {
		t.Run(fmt.Sprint(c.method, c.nodes), func(t *testing.T) {
			t.Parallel()
			var urls []string
			for _, node := range c.nodes {
				if node == "down" {
					urls = append(urls, "127.0.0.1:"+zktest.FreePort(t))
					continue
				}
				server := httptest.NewServer(fakes[node])
				defer server.Close()
				urls = append(urls, server.URL)
			}
			client, err := NewClient(urls, nil, nil)
			if err != nil {
				t.Fatal(err)
			}
			answer, err := Do[Health](t.Context(), client, Request{Method: c.method, Path: "/", Wait: time.Hour})
			got := answer.Status
			if p, refused := errors.AsType[*Problem](err); refused {
				got = p.Code
			} else if errors.Is(err, ErrUnreachable) {
				got = "unreachable"
			} else if client.Stale {
				got += ", marked"
			}
			if got != c.want {
				t.Errorf("got %q (%v), want %q", got, err, c.want)
			}
		})
	}
}
