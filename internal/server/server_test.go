package server_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"

	"github.com/ttir-dds/ttir/api/ttirv1"
	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/dp"
	"github.com/ttir-dds/ttir/internal/repo"
	"github.com/ttir-dds/ttir/internal/security"
	"github.com/ttir-dds/ttir/internal/server"
	"github.com/ttir-dds/ttir/internal/server/servertest"
	"github.com/ttir-dds/ttir/internal/store/zktest"
	"github.com/ttir-dds/ttir/internal/store/zookeeper"
	"github.com/ttir-dds/ttir/pkg/client"
)

var must, eventually = servertest.Must, servertest.Eventually

// secrets is a folder that "ttir credentials" filled.
type secrets struct {
	t   *testing.T
	dir string
}

func newSecrets(t *testing.T, agents ...string) secrets {
	s := secrets{t, t.TempDir()}
	_, err := security.Issue(s.dir, security.Order{Agents: agents, Validity: security.DefaultValidity})
	must(t, err)
	return s
}

func (s secrets) path(name string) string { return filepath.Join(s.dir, name) }

func (s secrets) read(name string) []byte {
	content, err := os.ReadFile(s.path(name))
	must(s.t, err)
	return content
}

func (s secrets) write(name string, content []byte) {
	must(s.t, os.WriteFile(s.path(name), content, 0o600))
}

func (s secrets) token(name string) func() string {
	token, err := security.Token("token-file", s.path(name+".token"), zerolog.Nop())
	must(s.t, err)
	return token
}

// files names the CA, with the certificate of "node" or "client", or of nobody.
func (s secrets) files(who string) security.TLSFiles {
	if who == "" {
		return security.TLSFiles{CA: s.path("ca.pem")}
	}
	return security.TLSFiles{CA: s.path("ca.pem"), Cert: s.path(who + ".pem"), Key: s.path(who + "-key.pem")}
}

func load(t *testing.T, files security.TLSFiles) *security.TLS {
	secure, err := files.Load(zerolog.Nop())
	must(t, err)
	return secure
}

func (s secrets) all() server.Credentials {
	return server.Credentials{
		AdminTokens: s.path("admin.token"), ReadTokens: s.path("read.token"), AgentTokens: s.path("agent.token"), NodeTokens: s.path("node.token"),
		TLS: s.files("node"),
	}
}

// try opens a stream and ends it. The node's own code answers that with codes.Unavailable.
func try(t *testing.T, n *servertest.Node, secure *security.TLS, method, token string) *status.Status {
	conn, err := dp.Dialer{Dial: secure.Dial}.Connect(n.Address())
	must(t, err)
	defer conn.Close()
	ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+token)
	stream, err := conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method)
	if err != nil {
		return status.New(codes.Aborted, err.Error())
	}
	for err = stream.CloseSend(); err == nil; {
		err = stream.RecvMsg(&ttirv1.Frame{})
	}
	return status.Convert(err)
}

const session, follow = ttirv1.Discovery_Session_FullMethodName, ttirv1.Cluster_Follow_FullMethodName

func TestEveryRPCAgainstEveryCredential(t *testing.T) {
	t.Parallel()
	offered := grpc.NewServer()
	repo.New(repo.Config{}).Register(offered)
	for service, info := range offered.GetServiceInfo() {
		for _, m := range info.Methods {
			if method := "/" + service + "/" + m.Name; method != session && method != follow {
				t.Errorf("%s is not in this table, and only streams are guarded", method)
			}
		}
	}

	s := newSecrets(t)
	noNodeToken := s.all()
	noNodeToken.NodeTokens = ""
	cluster := zookeeper.Config{Address: "127.0.0.1:" + zktest.FreePort(t)}
	const in, unknown, denied = codes.Unavailable, codes.Unauthenticated, codes.PermissionDenied
	for name, c := range map[string]struct {
		config server.Config
		// Each token has what it gets from Session and from Follow.
		want map[string][2]codes.Code
	}{
		"all tokens": {server.Config{Credentials: s.all(), ZooKeeper: cluster}, map[string][2]codes.Code{
			"": {unknown, unknown}, "wrong": {unknown, unknown}, "admin": {denied, denied}, "read": {denied, denied}, "agent": {in, denied}, "node": {denied, in},
		}},
		"no node token": {server.Config{Credentials: noNodeToken, ZooKeeper: cluster, Insecure: true}, map[string][2]codes.Code{
			"": {unknown, unknown}, "admin": {denied, in}, "read": {denied, denied}, "agent": {in, denied}, "node": {unknown, unknown},
		}},
		"embedded": {server.Config{Credentials: server.Credentials{AgentTokens: s.path("agent.token"), TLS: s.files("node")}}, map[string][2]codes.Code{
			"": {unknown, denied}, "agent": {in, denied},
		}},
	} {
		var log bytes.Buffer
		c.config.Log = zerolog.New(zerolog.SyncWriter(&log))
		n := servertest.Launch(t, c.config)
		var secrets []string
		for who, want := range c.want {
			token := who
			if who != "" && who != "wrong" {
				token = s.token(who)()
				secrets = append(secrets, token)
			}
			for i, method := range []string{session, follow} {
				if got := try(t, n, load(t, s.files("")), method, token); got.Code() != want[i] {
					t.Errorf("%s: %s with the token of %q: got %v, want %v", name, method, who, got, want[i])
				}
			}
		}
		n.Stop()
		for _, secret := range secrets {
			if strings.Contains(log.String(), secret) {
				t.Errorf("%s: a token is in the log:\n%s", name, &log)
			}
		}
	}
}

func readStatus(t *testing.T, n *servertest.Node, secure *security.TLS, token func() string) (rest.Status, error) {
	_, address, _ := strings.Cut(n.URL(), "://")
	c, err := rest.NewClient([]string{address}, secure.Client(), token)
	must(t, err)
	defer c.Close()
	return rest.Get[rest.Status](t.Context(), c, "/v1/status", nil)
}

func TestTLSOnBothPorts(t *testing.T) {
	t.Parallel()
	s, other := newSecrets(t), newSecrets(t)
	foreign := other.files("client")
	foreign.CA = s.path("ca.pem")
	for _, clientAuth := range []bool{false, true} {
		credentials := s.all()
		credentials.ClientAuth = clientAuth
		n := servertest.Start(t, server.Config{Credentials: credentials})
		for files, admitted := range map[security.TLSFiles]bool{
			{}: false, other.files(""): false, s.files(""): !clientAuth, foreign: !clientAuth, s.files("client"): true,
		} {
			_, err := readStatus(t, n, load(t, files), s.token("read"))
			// Only a stream that got through TLS can be told about its token.
			rpc := try(t, n, load(t, files), session, "")
			if err == nil != admitted || rpc.Code() == codes.Unauthenticated != admitted {
				t.Errorf("client auth %t, %+v: REST says %v and gRPC %v, want admitted = %t", clientAuth, files, err, rpc, admitted)
			}
		}
	}
}

func connect(t *testing.T, n *servertest.Node, name string, secure *security.TLS, token func() string) servertest.Agent {
	a, err := servertest.Connect(client.Config{Name: name, Nodes: []string{n.Address()}, Dial: secure.Dial, Token: token})
	must(t, err)
	t.Cleanup(a.Close)
	return a
}

func awaitRefusal(t *testing.T, a servertest.Agent, says string) {
	t.Helper()
	eventually(t, func() error {
		if s := a.Status(); s.Connected || !strings.Contains(fmt.Sprint(s.Err), says) {
			return fmt.Errorf("the agent has %+v, want it refused with %q", s, says)
		}
		return nil
	})
}

func TestCredentialsReload(t *testing.T) {
	t.Parallel()
	s, next, agent := newSecrets(t), newSecrets(t), newSecrets(t)
	agent.write("ca.pem", s.read("ca.pem"))
	agent.write("agent.token", s.read("agent.token"))
	log := &watchedLog{}
	n := servertest.Start(t, server.Config{Credentials: s.all(), Log: zerolog.New(log)})
	a := connect(t, n, "host", load(t, agent.files("")), agent.token("agent"))
	a.Run(t, 1, "w:t")
	oldCA, oldAdmin := load(t, security.TLSFiles{CA: agent.path("ca.pem")}), s.token("admin")()

	// Half a change, and a damaged file, leave all as it was.
	s.write("node.pem", next.read("node.pem"))
	s.write("admin.token", nil)
	eventually(t, func() error {
		_, err := readStatus(t, n, oldCA, func() string { return oldAdmin })
		must(t, err)
		if !log.has("holds no token") || !log.has("does not match") {
			return errors.New("the node has not complained yet")
		}
		return nil
	})

	for _, name := range []string{"node-key.pem", "admin.token", "agent.token"} {
		s.write(name, next.read(name))
	}
	eventually(t, func() error {
		_, err := readStatus(t, n, load(t, next.files("")), next.token("admin"))
		return err
	})
	if _, err := readStatus(t, n, load(t, next.files("")), func() string { return oldAdmin }); !strings.Contains(fmt.Sprint(err), "unknown") {
		t.Errorf("the old token gets: %v", err)
	}
	// The open stream ends with its token, and the agent then meets the new certificate.
	awaitRefusal(t, a, "certificate")
	agent.write("ca.pem", next.read("ca.pem"))
	agent.write("agent.token", next.read("agent.token"))
	a.Run(t, 2, "r:t")
}

type watchedLog struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *watchedLog) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(line)
}

func (l *watchedLog) has(text string) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Contains(l.text.String(), text)
}

func TestAgentsCannotTouchEachOthersParticipants(t *testing.T) {
	t.Parallel()
	s := newSecrets(t, "helm", "galley")
	s.write("all.token", append(s.read("named-agents.token"), s.read("agent.token")...))
	n := servertest.Start(t, server.Config{Credentials: server.Credentials{AgentTokens: s.path("all.token")}, Grace: time.Hour})
	helm := connect(t, n, "helm", nil, s.token("agent-helm"))
	helm.Run(t, 1, "w:rudder")

	galley := connect(t, n, "galley", nil, s.token("agent-galley"))
	galley.Run(t, 1, "w:rudder", "type:Soup", "w:oven").Close()
	must(t, galley.Stored())
	helm.Close()
	awaitRefusal(t, connect(t, n, "helm", nil, s.token("agent-galley")), `belongs to agent "galley"`)
	awaitRefusal(t, connect(t, n, "helm", nil, s.token("agent")), "a token of its own")

	// Nor while the owner is away, and silent by the node's own account.
	eventually(t, func() (err error) {
		n.Node().Read(func(state repo.State) {
			if state.Status().Agents != 1 {
				err = errors.New("helm is still connected")
			}
		})
		return err
	})
	taken := galley.Run(t, 1, "w:rudder", "type:Soup")
	taken.Close()
	must(t, galley.Stored())

	n.Node().Read(func(state repo.State) {
		p, _ := state.Tree().Participant(servertest.Prefix(1))
		var endpoints []string
		for e := range state.Tree().EndpointsOf(p.Prefix) {
			endpoints = append(endpoints, e.Topic+" "+e.Type)
		}
		if got := fmt.Sprint(p.Agent, endpoints); got != "helm[rudder Sample]" {
			t.Errorf("the participant is now %s", got)
		}
	})
}

func TestSecureClusterOnZooKeeper(t *testing.T) {
	t.Parallel()
	s := newSecrets(t)
	config := server.Config{Credentials: s.all(), ZooKeeper: zookeeper.Config{Address: zktest.Start(t, zktest.Options{}).Address()}}
	config.Credentials.ClientAuth, config.Credentials.ZooKeeperAuth = true, s.path("zookeeper.auth")
	leader, follower := servertest.Start(t, config), servertest.Start(t, config)
	connect(t, follower, "host", load(t, s.files("client")), s.token("agent")).Run(t, 1, "w:t")
	if got, err := readStatus(t, leader, load(t, s.files("client")), s.token("read")); err != nil || got.Endpoints != 1 {
		t.Errorf("the leader has %+v, %v", got, err)
	}

	// Without the password, a node cannot use the store.
	config.Credentials.ZooKeeperAuth = ""
	stranger, err := server.Open(t.Context(), servertest.Defaults(t, config))
	must(t, err)
	defer stranger.Close()
	ctx, cancel := context.WithTimeout(t.Context(), servertest.Patience)
	defer cancel()
	if err := stranger.Run(ctx); !strings.Contains(fmt.Sprint(err), "--zookeeper-auth-file") {
		t.Errorf("a node without the password ends with: %v", err)
	}

	config.Listen = "127.0.0.2:0"
	if _, err := server.Open(t.Context(), servertest.Defaults(t, config)); !strings.Contains(fmt.Sprint(err), "--host 127.0.0.2") {
		t.Errorf("a node whose certificate lacks its address starts with: %v", err)
	}
}

func TestZooKeeperOverTLSWithClientCertificates(t *testing.T) {
	t.Parallel()
	s, mine := newSecrets(t), newSecrets(t)
	s.write("server.pem", append(s.read("node-key.pem"), s.read("node.pem")...))
	port := zktest.FreePort(t)
	zktest.Start(t, zktest.Options{Config: []string{
		"secureClientPort=" + port, "secureClientPortAddress=127.0.0.1", "serverCnxnFactory=org.apache.zookeeper.server.NettyServerCnxnFactory",
		"ssl.keyStore.location=" + s.path("server.pem"), "ssl.trustStore.location=" + s.path("ca.pem"), "ssl.clientAuth=need", "ssl.hostnameVerification=false",
	}})
	n := servertest.Launch(t, server.Config{
		ZooKeeper: zookeeper.Config{Address: "127.0.0.1:" + port}, Credentials: server.Credentials{ZooKeeperTLS: mine.files("client")},
	})
	awaitProblem := func(says string) {
		t.Helper()
		eventually(t, func() error {
			if problem := n.Node().Status().Problem; !regexp.MustCompile(says).MatchString(fmt.Sprint(problem)) {
				return fmt.Errorf("the node says %w, want %q", problem, says)
			}
			return nil
		})
	}
	// The files are put right one after another, with no restart.
	awaitProblem("is not trusted")
	mine.write("ca.pem", s.read("ca.pem"))
	awaitProblem("(fails with|hangs up).*TLS")
	mine.write("client.pem", s.read("client.pem"))
	mine.write("client-key.pem", s.read("client-key.pem"))
	eventually(t, func() error { return n.Node().Status().Problem })
	n.Agent(t, "host").Run(t, 1, "w:t")
}

func TestAnAddressThatWorksOnlyFromOtherHosts(t *testing.T) {
	t.Parallel()
	config := server.Config{Advertise: "127.0.0.1:" + zktest.FreePort(t)}
	if _, err := server.Open(t.Context(), servertest.Defaults(t, config)); !strings.Contains(fmt.Sprint(err), "--trust-advertise") {
		t.Errorf("a node that cannot reach itself starts with: %v", err)
	}
	config.TrustAdvertise = true
	if got, err := readStatus(t, servertest.Start(t, config), nil, nil); err != nil || got.Leader != config.Advertise {
		t.Errorf("the leader is %q, %v", got.Leader, err)
	}
}
