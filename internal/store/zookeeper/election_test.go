package zookeeper

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/store"
	"github.com/ttir-dds/ttir/internal/store/storetest"
	"github.com/ttir-dds/ttir/internal/store/zktest"
)

// forever is a session that outlasts every wait, so nothing passes by its expiry.
const forever = 2 * storetest.Patience

var lateWrite = store.Batch{Ops: []store.Op{storetest.Create("/topic/late", "")}, Note: []byte("late")}

// pair starts a leader behind a proxy, and a follower.
func pair(t *testing.T, address string, timeout time.Duration) (a, b *storetest.Node, proxy *zktest.Proxy) {
	proxy = zktest.NewProxy(t, address)
	a = start(t, "a", Config{Address: proxy.Address() + chrootOf(t), SessionTimeout: timeout})
	storetest.Commit(t, a.Lead(), "", storetest.Create("/topic/early", ""))
	b = start(t, "b", Config{Address: address + chrootOf(t), SessionTimeout: forever})
	awaitMembers(a, "a", "b")
	if awaitMembers(b, "a", "b").Term != nil {
		t.Fatal("two nodes lead")
	}
	return a, b, proxy
}

func onlyEarlyWrite(t *testing.T, term store.Term) {
	t.Helper()
	storetest.Commit(t, term, "")
	got := storetest.Contents(t, term)
	if _, early := got["/topic/early"]; !early || len(got) != 1 {
		t.Errorf("the store holds %v", got)
	}
}

func succession(t *testing.T, address string) {
	a, b, _ := pair(t, address, forever)
	first := a.Lead()
	first.Resign()
	awaitMembers(a, "b", "a")
	if got := b.Lead().Head(); got != first.Head() {
		t.Errorf("head %v, want %v", got, first.Head())
	}
	b.Stop()
	awaitMembers(a, "a")
	onlyEarlyWrite(t, a.Lead())
}

func silentLeader(t *testing.T, address string) {
	a, b, proxy := pair(t, address, 2*time.Second)
	old := a.Lead()
	proxy.Stall()
	if _, err := old.Commit(t.Context(), lateWrite); !errors.Is(err, store.ErrTermEnded) || !storetest.Ended(old) {
		t.Fatalf("a commit with no reply: %v", err)
	}
	awaitProblem(a, "does not answer")
	term := b.Lead()
	proxy.Heal()
	awaitMembers(a, "b", "a")
	onlyEarlyWrite(t, term)
}

// strandedLeader loses its connection, and then waits for a server that says nothing. Its node must hear
// of the problem before that attempt ends, or it would keep its agents from the next leader.
func strandedLeader(t *testing.T, address string) {
	proxy := zktest.NewProxy(t, address)
	s := open(t, Config{Address: proxy.Address() + chrootOf(t), SessionTimeout: 2 * time.Second})
	var stranded atomic.Bool
	release := make(chan struct{})
	s.lookup = func(_ context.Context, host string) ([]string, error) {
		if stranded.Load() {
			<-release
		}
		return []string{host}, nil
	}
	a := storetest.Start(t, s, "a")
	defer close(release)
	old := a.Lead()
	stranded.Store(true)
	proxy.Cut()
	storetest.AwaitEnd(t, old)
	awaitProblem(a, "lost ZooKeeper")
}

// lateReply has the server hear every ping, and answer nothing for longer than the session timeout.
func lateReply(t *testing.T, address string) {
	const session = 4 * time.Second
	a, _, proxy := pair(t, address, session)
	term := a.Lead()
	proxy.DelayReplies(session * 3 / 2)
	storetest.Commit(t, term, "")
	if storetest.Ended(term) || a.Lead() != term {
		t.Error("a late reply ended the term")
	}
}

// slowServers does the same with two servers, neither of which says in time that it serves.
func slowServers(t *testing.T, address string) {
	const session = 4 * time.Second
	proxies := []*zktest.Proxy{zktest.NewProxy(t, address), zktest.NewProxy(t, address)}
	a := start(t, "a", Config{Address: proxies[0].Address() + "," + proxies[1].Address() + chrootOf(t), SessionTimeout: session})
	lead := a.Lead().(*term)
	before, _ := lead.get()
	for _, proxy := range proxies {
		proxy.DelayReplies(session * 3 / 2)
	}
	storetest.Commit(t, lead, "")
	if after, _ := lead.get(); after != before || storetest.Ended(lead) {
		t.Error("the leader left its server for one that is no faster")
	}
}

// lastServer has a silent server, and no other that is there. Those may have chosen another leader.
func lastServer(t *testing.T, address string) {
	const session = 2 * time.Second
	proxy := zktest.NewProxy(t, address)
	a := start(t, "a", Config{Address: proxy.Address() + ",127.0.0.1:" + zktest.FreePort(t) + chrootOf(t), SessionTimeout: session})
	lead := a.Lead().(*term)
	c, _ := lead.get()
	proxy.Stall()
	storetest.AwaitEnd(t, lead)
	if !c.socket.silence.cutOff.Load() {
		t.Error("the leader waited as if all servers were slow")
	}
}

// sendLate sends the Multi of a term, whether or not that has ended.
func sendLate(t *testing.T, old *term) error {
	c, _ := old.get()
	multi, err := old.prepare(c, lateWrite, old.head.Next())
	if err != nil {
		return err
	}
	return multi.commit(t.Context())
}

// deposedLeader holds back the news of its deposition, as a frozen process would not hear it.
func deposedLeader(t *testing.T, address string) {
	a, b, proxy := pair(t, address, forever)
	old := a.Lead().(*term)
	proxy.Stall()
	must(t, newOperator(t, address).Delete(chrootOf(t)+old.seat, -1))
	term := b.Lead()
	sent := make(chan error)
	go func() { sent <- sendLate(t, old) }()
	proxy.Heal()
	if op, ok := errors.AsType[*opError](<-sent); !ok || op.path != old.seat {
		t.Errorf("the fence did not stop the commit: %v", op)
	}
	awaitMembers(a, "b", "a")
	onlyEarlyWrite(t, term)
}

// lateMulti has the same seat lead twice, so only the head's version is in the way.
func lateMulti(t *testing.T, address string) {
	a, _, _ := pair(t, address, forever)
	old := a.Lead().(*term)
	old.end(errDisconnected)
	term := a.Lead()
	if op, ok := errors.AsType[*opError](sendLate(t, old)); !ok || op.path != headPath {
		t.Errorf("the head's version did not stop the commit: %v", op)
	}
	onlyEarlyWrite(t, term)
}

// lostMulti breaks the connection before and after the server has a commit. Each takes effect once, in the same term.
func lostMulti(t *testing.T, address string) {
	a, _, proxy := pair(t, address, forever)
	term := a.Lead()
	for i, lose := range []func() <-chan struct{}{proxy.LoseMultiRequest, proxy.LoseMultiReply} {
		before, lost := term.Head(), lose()
		storetest.Commit(t, term, "late", storetest.Create(fmt.Sprint("/topic/late", i), ""))
		<-lost
		notes, err := term.Notes(t.Context(), before)
		if got := storetest.Contents(t, term); err != nil || len(notes) != 1 || len(got) != 2+i || a.Lead() != term {
			t.Errorf("commit %d left the notes %q (%v) and the znodes %v", i, notes, err, got)
		}
	}
	storetest.Commit(t, term, "")
}

// lostWhileAway deletes the seat while a commit is without its connection.
func lostWhileAway(t *testing.T, address string) {
	a, b, proxy := pair(t, address, forever)
	old := a.Lead().(*term)
	proxy.Cut()
	sent := make(chan error)
	go func() {
		_, err := old.Commit(t.Context(), lateWrite)
		sent <- err
	}()
	must(t, newOperator(t, address).Delete(chrootOf(t)+old.seat, -1))
	proxy.Heal()
	if err := <-sent; !errors.Is(err, store.ErrTermEnded) {
		t.Errorf("the commit gave %v", err)
	}
	onlyEarlyWrite(t, b.Lead())
}

func survivingSession(t *testing.T, address string) {
	a, _, proxy := pair(t, address, forever)
	old := a.Lead()
	proxy.Cut()
	storetest.AwaitEnd(t, old)
	awaitProblem(a, "hangs up")
	proxy.Heal()
	onlyEarlyWrite(t, a.Lead())
	awaitMembers(a, "a", "b")
}

func restartedNode(t *testing.T, address string) {
	a, b, proxy := pair(t, address, forever)
	proxy.Cut()
	a.Stop()
	awaitMembers(start(t, "a", Config{Address: address + chrootOf(t)}), "b", "a")
	onlyEarlyWrite(t, b.Lead())
}

func changingNames(t *testing.T, address string) {
	_, port, _ := net.SplitHostPort(address)
	s := open(t, Config{Address: "bad.test:1,zk.test:" + port + chrootOf(t)})
	var known atomic.Bool
	s.lookup = func(ctx context.Context, host string) ([]string, error) {
		if known.Load() {
			if host == "zk.test" {
				return []string{"127.0.0.1"}, nil
			}
			<-ctx.Done()
		}
		return nil, errors.New("no such host")
	}
	node := storetest.Start(t, s, "a")
	awaitProblem(node, "bad.test:1 does not resolve")
	known.Store(true)
	node.Lead()
}

func TestWrongAddress(t *testing.T) {
	awaitProblem(start(t, "a", Config{Address: "127.0.0.1:" + zktest.FreePort(t)}), "refuses connections (start ZooKeeper")
	web := httptest.NewUnstartedServer(nil)
	web.Config.ConnState = func(conn net.Conn, state http.ConnState) {
		if state == http.StateNew {
			_, _ = conn.Write([]byte("HTTP/1.1 400 Bad Request\r\n\r\n"))
		}
	}
	web.Start()
	t.Cleanup(web.Close)
	awaitProblem(start(t, "a", Config{Address: web.Listener.Addr().String()}), "does not speak")
}

func TestServerOrder(t *testing.T) {
	const local, failed, remote, leader = "127.0.0.1:2", "127.0.0.1:1", "203.0.113.1:1", "203.0.113.2:1"
	candidates := []candidate{{address: failed}, {address: remote}, {address: leader}, {address: local}}
	for leads, want := range map[string][]string{leader: {local, leader, remote, failed}, failed: {failed, local}} {
		sortCandidates(candidates, leads, failed)
		if !slices.EqualFunc(candidates[:len(want)], want, func(c candidate, address string) bool { return c.address == address }) {
			t.Errorf("got %v, want %v first", candidates, want)
		}
	}
}

func TestEnsembleOutages(t *testing.T) {
	t.Parallel()
	servers := zktest.Start(t, zktest.Options{Servers: 3})
	node := start(t, "a", Config{Address: servers.Address()})
	// An outage may end several terms, since the servers drop clients as they elect.
	commit := func() (head store.Head) {
		node.Await("a commit", func(s store.Standing) bool {
			if s.Term == nil {
				return false
			}
			var err error
			head, err = s.Term.Commit(t.Context(), store.Batch{})
			return err == nil
		})
		return head
	}
	head := commit()
	for i := range 3 {
		if c, _ := node.Lead().(*term).get(); servers.Stat(i, "Mode") == "leader" && c.socket.RemoteAddr().String() != servers.Address(i) {
			t.Error("the node is not connected to ZooKeeper's leader")
		}
	}
	survives := func(outage string) {
		next := commit()
		if next.Store != head.Store || next.Revision <= head.Revision {
			t.Fatalf("after %s, head %v became %v", outage, head, next)
		}
		head = next
	}
	servers.Kill(2)
	survives("the loss of a server")
	servers.Kill(1)
	awaitProblem(node, "a majority")
	servers.Restart(1, 2)
	survives("the loss of quorum")
	servers.Restart()
	survives("a restart")
	servers.Wipe()
	if next := commit(); next.Store == head.Store {
		t.Errorf("after a wipe, head %v became %v", head, next)
	}
}

// BenchmarkFailover reports the time from a leader's death to the next term, in sessions.
func BenchmarkFailover(b *testing.B) {
	address := zktest.Start(b, zktest.Options{}).Address()
	var total time.Duration
	for b.Loop() {
		proxy := zktest.NewProxy(b, address)
		leader := start(b, "a", Config{Address: proxy.Address(), SessionTimeout: DefaultSessionTimeout})
		leader.Lead()
		follower := start(b, "b", Config{Address: address})
		awaitMembers(follower, "a", "b")
		proxy.Cut()
		died := time.Now()
		follower.Lead()
		total += time.Since(died)
		leader.Stop()
		follower.Stop()
	}
	b.ReportMetric(total.Seconds()/float64(b.N)/DefaultSessionTimeout.Seconds(), "sessions/op")
}
