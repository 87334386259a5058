package rest

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const (
	// failoverTimeout is how long a node may take to start answering a read, while
	// another is left to try.
	failoverTimeout = 3 * time.Second
	// writeFailoverTimeout is the same for a write, which a node holds while it looks for a leader.
	writeFailoverTimeout = 12 * time.Second
	// A node that holds a request is asked for a sign of life. Giving up may cost a place in the queue.
	pulsePeriod, pulseTimeout = time.Second, 5 * time.Second
	// answerTimeout bounds a whole exchange.
	answerTimeout  = 30 * time.Second
	maxAnswerBytes = 256 << 20
)

// LiteralHeader is "true" where a route's topics are all DDS names, as a backup's are.
// It is no parameter, since a node that knows no ROS 2 names would refuse that.
const LiteralHeader = "Ttir-Literal-Topics"

// ErrUnreachable means that no node answered. A write may still have happened.
var ErrUnreachable = errors.New("no node answers")

var errSilent = errors.New("no answer in time")

// Client calls any node that answers, and stays with it. It is not safe for concurrent use.
type Client struct {
	servers []string
	current int
	token   func() string
	http    *http.Client
	// Stale is set once a list has come from a node with no leader.
	Stale bool
}

// NewClient takes URLs or HOST:PORT addresses. Both credentials may be nil.
func NewClient(servers []string, secure *tls.Config, token func() string) (*Client, error) {
	if len(servers) == 0 {
		return nil, errors.New("give at least one URL")
	}
	c := &Client{token: token, http: &http.Client{
		Transport: &http.Transport{
			DialContext:     (&net.Dialer{Timeout: failoverTimeout}).DialContext,
			TLSClientConfig: secure,
			IdleConnTimeout: 30 * time.Second,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	scheme := "http://"
	if secure != nil {
		scheme = "https://"
	}
	for _, server := range servers {
		text := strings.TrimSpace(server)
		if !strings.Contains(text, "://") {
			text = scheme + text
		}
		u, err := url.Parse(text)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.RawQuery != "" || u.User != nil {
			return nil, fmt.Errorf("%q is not a URL such as http://127.0.0.1:7380", server)
		}
		if secure != nil && u.Scheme == "http" {
			return nil, fmt.Errorf("%s is plain text, but TLS is set up: use https://", server)
		}
		c.servers = append(c.servers, strings.TrimRight(u.String(), "/"))
	}
	return c, nil
}

// Servers returns the nodes' URLs.
func (c *Client) Servers() []string { return c.servers }

// Close releases idle connections.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// KeyHeader names a change, which then takes effect once however often it is sent.
const KeyHeader = "Idempotency-Key"

// Request is one call. It may be sent to several nodes in turn, so a change with no IdempotencyKey gets a random one.
type Request struct {
	Method, Path   string
	Query          url.Values
	IdempotencyKey string
	// Wait is how long the node may hold the request on purpose.
	Wait time.Duration
	// Hurry moves on to the next node as soon as a read would.
	Hurry bool
	// Literal sets LiteralHeader.
	Literal bool

	encode func() ([]byte, error)
}

// Get reads one document.
func Get[Out any](ctx context.Context, c *Client, path string, query url.Values) (Out, error) {
	return Do[Out](ctx, c, Request{Method: http.MethodGet, Path: path, Query: query})
}

// List reads every page of a list.
func List[Item any](ctx context.Context, c *Client, path string, query url.Values) ([]Item, error) {
	paged := url.Values{"limit": {"10000"}}
	for key, values := range query {
		paged[key] = values
	}
	items := []Item{}
	for {
		page, err := Get[Page[Item]](ctx, c, path, paged)
		if err != nil {
			return nil, err
		}
		if items = append(items, page.Items...); page.Next == "" {
			return items, nil
		}
		paged.Set("cursor", page.Next)
	}
}

// Send is Do with a JSON body, which is encoded anew for each node.
func Send[Out, In any](ctx context.Context, c *Client, r Request, body In) (Out, error) {
	r.encode = func() ([]byte, error) { return json.Marshal(body) }
	return Do[Out](ctx, c, r)
}

// Do makes a call, and decodes the answer if it has one. A refusal is a *Problem.
func Do[Out any](ctx context.Context, c *Client, r Request) (out Out, err error) {
	body, err := c.exchange(ctx, r)
	if err != nil || len(body) == 0 {
		return out, err
	}
	if err := json.Unmarshal(body, &out); err != nil {
		return out, fmt.Errorf("%s does not answer as a TTIR node does: %w; check --server", c.servers[c.current], err)
	}
	return out, nil
}

type answer struct {
	body    []byte
	stale   bool
	problem *Problem
}

// exchange prefers a node with a leader, then one without, then any word on why not.
func (c *Client) exchange(ctx context.Context, r Request) ([]byte, error) {
	if r.Method != http.MethodGet && r.IdempotencyKey == "" {
		r.IdempotencyKey = rand.Text()
	}
	var fallback *answer
	var failures []string
	sent := false // to a node that then gave no answer
	for i := range c.servers {
		at := (c.current + i) % len(c.servers)
		a, err := c.ask(ctx, c.servers[at], r, i < len(c.servers)-1 || fallback != nil)
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case err != nil:
			failures = append(failures, describe(c.servers[at], err))
			op, failed := errors.AsType[*net.OpError](err)
			sent = sent || !failed || op.Op != "dial"
		case sent && r.Method == http.MethodDelete && a.is(CodeNotFound):
			c.current = at
			return nil, nil // The earlier attempt deleted it, under a leader that keeps no receipts.
		case !a.stale && !a.is(CodeLimit):
			c.current = at
			return a.result()
		case a.is(CodeOutcomeUnknown):
			fallback, sent = &a, true
		case fallback == nil:
			fallback = &a
		}
	}
	if fallback == nil {
		return nil, unreachable(failures)
	}
	if fallback.problem != nil && r.Method != http.MethodGet && sent {
		fallback.problem.Code = CodeOutcomeUnknown
	}
	c.Stale = c.Stale || fallback.problem == nil
	return fallback.result()
}

func (a answer) is(code string) bool { return a.problem != nil && a.problem.Code == code }

func (a answer) result() ([]byte, error) {
	if a.problem != nil {
		return nil, a.problem
	}
	return a.body, nil
}

func (c *Client) ask(ctx context.Context, server string, r Request, others bool) (answer, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, answerTimeout+r.Wait, errSilent)
	defer cancel()
	ctx, giveUp := context.WithCancelCause(ctx)
	defer giveUp(nil)
	limit := writeFailoverTimeout + r.Wait
	if r.Hurry || r.Method == http.MethodGet {
		limit = failoverTimeout
	}
	patience := time.AfterFunc(limit, func() {
		if others {
			giveUp(errSilent)
		}
	})
	if r.Wait > 0 {
		go c.checkPulse(ctx, server, giveUp)
	}
	response, err := c.open(ctx, server, r)
	patience.Stop()
	if err != nil {
		return answer{}, err
	}
	defer response.Body.Close()
	return readAnswer(response)
}

// checkPulse tells a node that holds a request from one that is frozen or cut off.
func (c *Client) checkPulse(ctx context.Context, server string, giveUp context.CancelCauseFunc) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pulsePeriod):
		}
		probe, cancel := context.WithTimeout(ctx, pulseTimeout)
		if response, err := c.open(probe, server, Request{Method: http.MethodHead, Path: "/healthz"}); err == nil {
			_ = response.Body.Close()
		} else if probe.Err() != nil {
			giveUp(errSilent)
		}
		cancel()
	}
}

func (c *Client) open(ctx context.Context, server string, r Request) (*http.Response, error) {
	var body []byte
	if r.encode != nil {
		var err error
		if body, err = r.encode(); err != nil {
			return nil, err
		}
	}
	request, err := http.NewRequestWithContext(ctx, r.Method, server+r.Path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.URL.RawQuery = r.Query.Encode()
	if body != nil {
		request.Header.Set("Content-Type", "application/json")
	}
	if r.IdempotencyKey != "" {
		request.Header.Set(KeyHeader, r.IdempotencyKey)
	}
	if r.Literal {
		request.Header.Set(LiteralHeader, "true")
	}
	if c.token != nil {
		request.Header.Set("Authorization", "Bearer "+c.token())
	}
	return c.http.Do(request)
}

func readAnswer(response *http.Response) (answer, error) {
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswerBytes))
	if err != nil {
		return answer{}, err
	}
	a := answer{body: body, stale: response.Header.Get(StaleHeader) != "" || response.StatusCode == http.StatusServiceUnavailable}
	if response.StatusCode < http.StatusMultipleChoices {
		return a, nil
	}
	if response.Header.Get("Content-Type") != ProblemType || json.Unmarshal(body, &a.problem) != nil || a.problem == nil {
		line, _, _ := strings.Cut(string(body), "\n")
		return answer{}, fmt.Errorf("it answers %s: %.100q", response.Status, line)
	}
	return a, nil
}

func describe(server string, err error) string {
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		err = wrapped.Err
	}
	hint := ""
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		hint = " (--tls-ca must be the CA that signed its certificate, for this host name)"
	} else if strings.Contains(err.Error(), "HTTP request to an HTTPS server") {
		hint = " (use https://, with --tls-ca)"
	} else if strings.Contains(err.Error(), "certificate required") {
		hint = " (give --tls-cert and --tls-key, with a certificate that its CA signed)"
	} else if strings.Contains(err.Error(), "malformed HTTP response") {
		hint = " (is this its --listen port, and not its --http port?)"
	}
	return fmt.Sprintf("  %s: %v%s", server, err, hint)
}

func unreachable(failures []string) error {
	return fmt.Errorf("%w:\n%s\nStart one with \"ttir dev\" or \"ttir serve\", or name one with --server", ErrUnreachable, strings.Join(failures, "\n"))
}
