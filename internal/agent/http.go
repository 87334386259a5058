package agent

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/url"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	"golang.org/x/net/netutil"
)

const (
	httpTimeout     = 10 * time.Second
	httpConnections = 64
)

// askStatus gets the status from the loop, and so also shows that the loop turns.
func (a *agent) askStatus(ctx context.Context) (Status, error) {
	ctx, cancel := context.WithTimeout(ctx, httpTimeout/2)
	defer cancel()
	reply := make(chan Status, 1)
	select {
	case a.statusRequests <- reply:
		return <-reply, nil
	case <-ctx.Done():
		return Status{}, errors.New("the agent is stopping or stalled")
	}
}

// guard admits a request with the token. With no token on loopback it checks the
// host name, so that a web page cannot read the answer by rebinding its own name.
func (a *agent) guard(next http.Handler) http.Handler {
	tcp, ok := a.config.HTTP.Addr().(*net.TCPAddr)
	loopback := ok && tcp.IP.IsLoopback()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if a.config.Authorize != nil {
			if err := a.config.Authorize(r); err != nil {
				w.Header().Set("WWW-Authenticate", "Bearer")
				http.Error(w, err.Error(), http.StatusUnauthorized)
				return
			}
		} else if host := (&url.URL{Host: r.Host}).Hostname(); loopback && host != "localhost" && !net.ParseIP(host).IsLoopback() {
			http.Error(w, "address the agent as localhost or 127.0.0.1", http.StatusForbidden)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (a *agent) serveHTTP(ctx context.Context) {
	withStatus := func(answer func(http.ResponseWriter, Status)) http.HandlerFunc {
		return func(w http.ResponseWriter, _ *http.Request) {
			if s, err := a.askStatus(ctx); err != nil {
				http.Error(w, err.Error(), http.StatusServiceUnavailable)
			} else {
				answer(w, s)
			}
		}
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		collector(func() (Status, error) { return a.askStatus(ctx) }))

	mux := http.NewServeMux()
	mux.Handle("GET /healthz", withStatus(func(w http.ResponseWriter, _ Status) { fmt.Fprintln(w, "ok") }))
	mux.Handle("GET /readyz", withStatus(func(w http.ResponseWriter, s Status) {
		if r := s.Repository; len(r.Nodes) > 0 && !r.Connected {
			http.Error(w, "not connected to the repository", http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "ok")
	}))
	mux.Handle("GET /v1/status", a.guard(withStatus(func(w http.ResponseWriter, s Status) {
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(s) // fails only if the caller has gone
	})))
	mux.Handle("GET /metrics", a.guard(promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true})))

	server := &http.Server{
		Handler: mux, ReadTimeout: httpTimeout, WriteTimeout: httpTimeout, IdleTimeout: time.Minute, MaxHeaderBytes: 16 << 10,
		ErrorLog: log.New(io.Discard, "", 0), // Failed handshakes are the caller's to report.
	}
	defer context.AfterFunc(ctx, func() { _ = server.Close() })()
	if err := server.Serve(netutil.LimitListener(a.config.HTTP, httpConnections)); !errors.Is(err, http.ErrServerClosed) {
		a.log.Error().Err(err).Msg("health and metrics are no longer served; discovery goes on")
	}
}
