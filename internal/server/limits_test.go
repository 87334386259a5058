package server_test

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/ttir-dds/ttir/internal/admin"
	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
)

func TestConnectionLimit(t *testing.T) {
	t.Parallel()
	n := servertest.Start(t, server.Config{MaxConnections: 1})
	var held []net.Conn
	for _, address := range []string{n.Address(), strings.TrimPrefix(n.URL(), "http://")} {
		conn, err := net.Dial("tcp", address)
		must(t, err)
		held = append(held, conn)
	}
	_, err := readStatus(t, n, nil, nil)
	if p, ok := errors.AsType[*rest.Problem](err); !ok || p.Status != http.StatusTooManyRequests || !strings.Contains(p.Detail, "--max-connections") {
		t.Errorf("REST says: %v", err)
	}
	if got := try(t, n, nil, session, ""); got.Code() != codes.ResourceExhausted {
		t.Errorf("gRPC says: %v", got)
	}
	for _, conn := range held {
		must(t, conn.Close())
	}
	n.Agent(t, "host").Run(t, 1, "w:t")
	eventually(t, func() error {
		_, err := readStatus(t, n, nil, nil)
		return err
	})
}

func TestRateOfStreams(t *testing.T) {
	t.Parallel()
	n := servertest.Start(t, server.Config{MaxRate: 1})
	if got := try(t, n, nil, session, ""); got.Code() != codes.Unavailable {
		t.Fatalf("the first stream gets: %v", got)
	}
	for range 200 {
		if got := try(t, n, nil, session, ""); got.Code() == codes.ResourceExhausted && strings.Contains(got.Message(), "--max-rate") {
			return
		}
	}
	t.Error("200 streams in a row passed a limit of 1 a second")
}

// send writes the start of a request to the node's HTTP port.
func send(t *testing.T, n *servertest.Node, text string) *net.TCPConn {
	conn, err := net.Dial("tcp", strings.TrimPrefix(n.URL(), "http://"))
	must(t, err)
	t.Cleanup(func() { conn.Close() })
	_, err = io.WriteString(conn, text)
	must(t, errors.Join(err, conn.SetDeadline(time.Now().Add(servertest.Patience))))
	return conn.(*net.TCPConn)
}

// The slow callers share a test, so that their timeouts run together.
func TestSlowAndLargeRequestsAreRefused(t *testing.T) {
	t.Parallel()
	n := servertest.Start(t, server.Config{})
	const drain = "POST /v1/drains HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"
	silent := send(t, n, "GET /v1/status HTTP/1.1\r\n")
	// It asks for far more than the sockets' buffers hold, and reads nothing.
	const requests = 1500
	deaf := send(t, n, strings.Repeat("GET /openapi.yaml HTTP/1.1\r\nHost: localhost\r\n\r\n", requests))
	for want, conn := range map[int]net.Conn{
		http.StatusRequestTimeout:              send(t, n, drain+"Content-Length: 20\r\n\r\n{"),
		http.StatusRequestEntityTooLarge:       send(t, n, drain+"Content-Length: 2000000\r\n\r\n"),
		http.StatusRequestHeaderFieldsTooLarge: send(t, n, drain+"Cookie: "+strings.Repeat("x", 2*admin.MaxHeaderBytes)+"\r\n\r\n"),
	} {
		answer, err := http.ReadResponse(bufio.NewReader(conn), nil)
		must(t, err)
		if answer.Body.Close(); answer.StatusCode != want {
			t.Errorf("got %s, want %d", answer.Status, want)
		}
	}
	if _, err := io.ReadAll(silent); errors.Is(err, os.ErrDeadlineExceeded) {
		t.Error("the node still waits for the headers")
	}
	eventually(t, func() error {
		_, err := io.WriteString(deaf, "\r\n")
		if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
			return fmt.Errorf("the node still waits for its answers to be read (%w)", err)
		}
		return nil
	})
}
