package agent

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/ttir-dds/ttir/internal/agent/appenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// start runs an agent with no bridge on free loopback ports, and returns its configuration.
func start(t *testing.T, adjust func(*Config)) Config {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	udp, err := net.ListenUDP("udp4", &net.UDPAddr{IP: appenv.AgentAddr.AsSlice()})
	if err != nil {
		t.Fatal(err)
	}
	config := Config{Name: "a", Port: udp.LocalAddr().(*net.UDPAddr).AddrPort().Port(), HTTP: listener, StateDir: t.TempDir()}
	udp.Close()
	adjust(&config)
	ctx, stop := context.WithCancel(t.Context())
	done := make(chan error)
	go func() { done <- Run(ctx, config) }()
	t.Cleanup(func() {
		if stop(); <-done != nil {
			t.Error("the agent did not stop cleanly")
		}
	})
	return config
}

func checkGet(t *testing.T, c Config, path, header, value string, status int, text string) {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+c.HTTP.Addr().String()+path, nil)
	if header == "Host" {
		request.Host = value
	} else if header != "" {
		request.Header.Set(header, value)
	}
	response, err := (&http.Transport{DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	if response.StatusCode != status || !strings.Contains(string(body), text) {
		t.Errorf("GET %s with %s %s: %s, want %d with %q:\n%s", path, header, value, response.Status, status, text, body)
	}
}

func TestHTTP(t *testing.T) {
	c := start(t, func(*Config) {})
	checkGet(t, c, "/healthz", "", "", http.StatusOK, "ok")
	checkGet(t, c, "/readyz", "", "", http.StatusOK, "ok")
	checkGet(t, c, "/v1/status", "Host", "localhost:7381", http.StatusOK, `"name":"a"`)
	checkGet(t, c, "/metrics", "", "", http.StatusOK, "ttir_agent_fallback 0")
	checkGet(t, c, "/v1/status", "Host", "rebound.example", http.StatusForbidden, "localhost")
	if _, answered := appenv.Probe(c.Port); !answered {
		t.Error("the agent does not answer a probe")
	}
	err := Run(t.Context(), Config{Name: "b", Port: c.Port})
	if err == nil || !strings.Contains(err.Error(), "--port") {
		t.Errorf("a second agent on the port: %v", err)
	}
}

func TestHTTPWithATokenAndNoRepository(t *testing.T) {
	c := start(t, func(c *Config) {
		c.Repository = []string{"node:7370"}
		c.Dial = func(context.Context, string) (net.Conn, error) { return nil, errors.New("unplugged") }
		c.Authorize = func(r *http.Request) error {
			if r.Header.Get("Authorization") != "Bearer right" {
				return errors.New("a valid token is needed")
			}
			return nil
		}
	})
	checkGet(t, c, "/healthz", "", "", http.StatusOK, "ok")
	checkGet(t, c, "/readyz", "", "", http.StatusServiceUnavailable, "repository")
	for _, path := range []string{"/metrics", "/v1/status"} {
		checkGet(t, c, path, "Authorization", "Bearer wrong", http.StatusUnauthorized, "token")
	}
	checkGet(t, c, "/metrics", "Authorization", "Bearer right", http.StatusOK, "ttir_agent_fallback 1")
}
