// Package admin serves a node's REST API, console and metrics.
package admin

import (
	"crypto/x509"
	stdlog "log"
	"net/http"
	"strings"
	"time"

	"github.com/gin-gonic/gin"
	"github.com/rs/zerolog"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/security"
)

func init() { gin.SetMode(gin.ReleaseMode) }

// The limits on one request.
const (
	// MaxHeaderBytes bounds the request line and headers.
	MaxHeaderBytes = 32 << 10
	headerTimeout  = 5 * time.Second
	bodyTimeout    = 15 * time.Second
	// writeTimeout is how long a caller may take to read an answer, or a burst of events.
	writeTimeout = 30 * time.Second
	idleTimeout  = time.Minute
)

// Config sets up the server.
type Config struct {
	Node    *repo.Node
	Version string
	Log     zerolog.Logger
	Guard   *security.Guard
	Limiter *security.Limiter
	// TLS is nil for plain text. The caller applies it to the listener.
	TLS *security.TLS
	// ZooKeeperCertificates, if set, returns the two ends' certificates of the connection to ZooKeeper. Either may be nil.
	ZooKeeperCertificates func() (server, client *x509.Certificate)
	// Loopback says that the listener is bound to a loopback address.
	Loopback bool
}

type server struct {
	Config
	// noisy is the log for what callers can cause at any rate.
	noisy    zerolog.Logger
	gate     gate
	controls controls
	surveys  surveyCache
	metrics  metrics
}

// controls has the handlers of routes, drains and policies.
type controls struct {
	node *repo.Node
	gate gate
}

// handler answers a request, or returns the error to answer with.
type handler func(*gin.Context) error

type route struct {
	method, path string
	right        security.Role
	handle       handler
}

func (s *server) routes() []route {
	const get, read, write = http.MethodGet, security.RoleRead, security.RoleAdmin
	return []route{
		{get, "/", public, consoleFile},
		{get, "/console/:file", public, consoleFile},
		{get, "/openapi.yaml", public, description},
		{get, "/healthz", public, s.health},
		{get, "/readyz", public, s.ready},
		{http.MethodHead, "/healthz", public, s.health},
		{http.MethodHead, "/readyz", public, s.ready},
		{get, "/metrics", read, s.serveMetrics},
		{get, "/v1/status", read, s.status},
		{get, "/v1/agents", read, s.agents},
		{get, "/v1/participants", read, s.participants},
		{get, "/v1/topics", read, s.topics},
		{get, "/v1/branches", read, s.branches},
		{get, "/v1/hot-topics", read, s.hotTopics},
		{get, "/v1/why", read, s.why},
		{get, "/v1/graph", read, s.graph},
		{get, "/v1/chain", read, s.chain},
		{get, "/v1/events", read, s.events},
		{get, "/v1/routes", read, s.controls.listRoutes},
		{http.MethodPost, "/v1/routes", write, s.controls.applyRoutes},
		{get, "/v1/routes/:name", read, s.controls.getRoute},
		{http.MethodPut, "/v1/routes/:name", write, s.controls.putRoute},
		{http.MethodDelete, "/v1/routes/:name", write, s.controls.deleteRoute},
		{get, "/v1/drains", read, s.controls.listDrains},
		{http.MethodPost, "/v1/drains", write, s.controls.drain},
		{get, "/v1/drains/:id", read, s.controls.getDrain},
		{http.MethodDelete, "/v1/drains/:id", write, s.controls.release},
		{http.MethodPost, "/v1/drains/:id/renew", write, s.controls.renew},
		{get, "/v1/queue", read, s.controls.queue},
		{get, "/v1/audit", read, s.controls.audit},
		{get, "/v1/policies", read, s.controls.listPolicies},
		{http.MethodPatch, "/v1/policies", write, s.controls.changePolicies},
	}
}

// New returns the server of a node's HTTP address.
func New(config Config) *http.Server {
	s := &server{Config: config, noisy: config.Log.Sample(&zerolog.BurstSampler{Burst: 10, Period: 10 * time.Second})}
	s.gate = gate{guard: config.Guard, limiter: config.Limiter, loopback: config.Loopback, noisy: s.noisy}
	s.controls = controls{node: config.Node, gate: s.gate}
	s.metrics = newMetrics(config)
	return &http.Server{
		Handler: s.engine(), ConnContext: rememberRemote, MaxHeaderBytes: MaxHeaderBytes,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: bodyTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		ErrorLog: stdlog.New(warnings{s.noisy}, "", 0),
	}
}

// warnings logs what net/http has to say, such as failed TLS handshakes.
type warnings struct{ log zerolog.Logger }

func (w warnings) Write(line []byte) (int, error) {
	w.log.Warn().Msg(strings.TrimSpace(string(line)))
	return len(line), nil
}

func (s *server) engine() *gin.Engine {
	engine := gin.New()
	engine.HandleMethodNotAllowed = true
	engine.RedirectTrailingSlash = false
	for _, r := range s.routes() {
		engine.Handle(r.method, r.path, s.serve(r.right, r.handle))
	}
	engine.NoRoute(s.serve(public, notFound))
	engine.NoMethod(s.serve(public, func(c *gin.Context) error {
		return problem(http.StatusMethodNotAllowed, "method_not_allowed", "%q takes only %s", c.Request.URL.Path, c.Writer.Header().Get("Allow"))
	}))
	return engine
}

func (s *server) serve(right security.Role, handle handler) gin.HandlerFunc {
	return func(c *gin.Context) {
		err := s.gate.admit(c, right)
		if err == nil {
			err = handle(c)
		}
		if err != nil && !c.Writer.Written() {
			s.fail(c, err)
		}
		s.metrics.count(c)
	}
}

func notFound(c *gin.Context) error {
	return problem(http.StatusNotFound, rest.CodeNotFound, "there is nothing at %q; /openapi.yaml lists the routes", c.Request.URL.Path)
}

func reply[T any](c *gin.Context, status int, body T) error {
	c.JSON(status, body)
	return nil
}
