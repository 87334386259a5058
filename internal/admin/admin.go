// Package admin serves a node's REST API, console and metrics.
package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"

	"github.com/gin-gonic/gin"
	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/repo"
)

func init() { gin.SetMode(gin.ReleaseMode) }

// Config sets up the handler.
type Config struct {
	Node    *repo.Node
	Version string
	Log     zerolog.Logger
}

type server struct{ Config }

// handler answers a request, or returns the error to answer with.
type handler func(*gin.Context) error

type route struct {
	method, path string
	handle       handler
}

func (s *server) routes() []route {
	return []route{
		{http.MethodGet, "/healthz", s.health},
		{http.MethodGet, "/readyz", s.ready},
		{http.MethodGet, "/v1/status", s.status},
		{http.MethodGet, "/v1/agents", s.agents},
		{http.MethodGet, "/v1/participants", s.participants},
		{http.MethodGet, "/v1/topics", s.topics},
		{http.MethodGet, "/v1/events", s.events},
	}
}

// New returns the handler of a node's HTTP address.
func New(config Config) http.Handler {
	s := &server{Config: config}
	engine := gin.New()
	engine.HandleMethodNotAllowed = true
	engine.RedirectTrailingSlash = false
	for _, r := range s.routes() {
		engine.Handle(r.method, r.path, s.serve(r.handle))
	}
	engine.NoRoute(s.serve(func(c *gin.Context) error {
		return problem(http.StatusNotFound, "not_found", "there is nothing at %q; /openapi.yaml lists the routes", c.Request.URL.Path)
	}))
	engine.NoMethod(s.serve(func(c *gin.Context) error {
		return problem(http.StatusMethodNotAllowed, "method_not_allowed", "%q takes only %s", c.Request.URL.Path, c.Writer.Header().Get("Allow"))
	}))
	return engine
}

func (s *server) serve(handle handler) gin.HandlerFunc {
	return func(c *gin.Context) {
		err := handle(c)
		if err == nil || c.Writer.Written() {
			return
		}
		p := s.toProblem(err)
		c.Header("Content-Type", rest.ProblemType)
		c.Status(p.Status)
		_ = json.NewEncoder(c.Writer).Encode(p) // It fails only if the caller left.
	}
}

func problem(status int, code, format string, args ...any) *rest.Problem {
	return &rest.Problem{Title: http.StatusText(status), Status: status, Code: code, Detail: fmt.Sprintf(format, args...)}
}

func badRequest(format string, args ...any) *rest.Problem {
	return problem(http.StatusBadRequest, "bad_request", format, args...)
}

func (s *server) toProblem(err error) *rest.Problem {
	if p, ok := errors.AsType[*rest.Problem](err); ok {
		return p
	}
	switch {
	case errors.Is(err, repo.ErrNoLeader):
		return problem(http.StatusServiceUnavailable, "no_leader", "%v", err)
	case errors.Is(err, repo.ErrTooManyWatchers):
		return problem(http.StatusTooManyRequests, "limit", "%v (%d); close one, or use another node", err, repo.MaxWatchers)
	}
	s.Log.Error().Err(err).Msg("a request failed")
	return problem(http.StatusInternalServerError, "internal", "%v", err)
}

func reply[T any](c *gin.Context, status int, body T) error {
	c.JSON(status, body)
	return nil
}
