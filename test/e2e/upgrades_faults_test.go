//go:build linux

package e2e

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// cutReader strikes when it hurts most: just after a grant, so that the agent misses the release and the new provider.
func (r *upgradeRace) cutReader(dice *rand.Rand) {
	select {
	case <-r.granted:
	case <-r.over:
		return
	}
	r.pause(between(dice, 0, 300*time.Millisecond))
	r.cutAgent(r.agents[dice.IntN(len(r.readers))], dice)
}

func (r *upgradeRace) cutProvider(dice *rand.Rand) {
	r.pause(between(dice, 0, 4*time.Second))
	r.cutAgent(r.agents[len(r.readers)+dice.IntN(len(r.operators))], dice)
}

// cutAgent makes an agent lose only the repository, sometimes for longer than its grace period.
func (r *upgradeRace) cutAgent(a *harness.Agent, dice *rand.Rand) {
	lasts := between(dice, time.Second, 5*time.Second)
	if dice.IntN(5) == 0 {
		lasts += grace
	}
	r.journal.note("agents cut off", "%s for %v", a.Name, lasts)
	defer loseRepository(a, r.nodes...)()
	r.pause(lasts)
}

// cutNode parts a node from one or both of the others, and sometimes from ZooKeeper, which ends a leader's term.
func (r *upgradeRace) cutNode(dice *rand.Rand) {
	r.pause(between(dice, time.Second, 8*time.Second))
	order := dice.Perm(len(r.nodes))
	n := r.nodes[order[0]]
	from := []*harness.Host{r.nodes[order[1]].Host, r.nodes[order[2]].Host, r.zookeeper}[:1+dice.IntN(3)]
	lasts := between(dice, time.Second, 2*session)
	status, _ := n.Status() // only for the journal
	r.journal.note("nodes cut off", "%s (%s) from %d hosts for %v", n.Name, status.Role, len(from), lasts)
	defer n.Host.Cut(from...)()
	r.pause(lasts)
}

// tryPolicy asks for a policy that takes one provider from the readers, or all, and removes it again.
func (r *upgradeRace) tryPolicy(dice *rand.Rand) {
	branch := append([]string{"event"}, upgradeTopics...)[dice.IntN(1+len(upgradeTopics))]
	r.journal.note("policies asked for", "%s", branch)
	if _, code := r.terminal.run("policy", "set", branch, "host"); code == 0 {
		r.journal.note("policies granted", "%s", branch)
	}
	r.pause(between(dice, 0, time.Second))
	r.Eventually(func() error {
		r.terminal.run("policy", "delete", branch)
		if output, code := r.terminal.run("policy", "list"); code != 0 || strings.Contains(output, branch) {
			return fmt.Errorf("the policy of %s stays:\n%s", branch, output)
		}
		return nil
	})
	r.journal.note("policies removed", "%s", branch)
}

// twinRoutes make the same promise, so either may be away while the other is in force.
var twinRoutes = []string{"alarm", "twin"}

func (r *upgradeRace) applyRoute(name string) {
	route := fmt.Sprintf("{name: %s, stages: [{name: detection, topics: [%s]}]}", name, strings.Join(upgradeTopics, ", "))
	file := writeFile(r.t, filepath.Join(r.t.TempDir(), "route.yaml"), route)
	r.Eventually(func() error {
		if output, code := r.terminal.run("route", "apply", "-f", file); code != 0 {
			return errors.New(output)
		}
		return nil
	})
}

// renewRoutes deletes each route in turn. The reply is lost, and the route is applied again before the deletion is repeated.
func (r *upgradeRace) renewRoutes(*rand.Rand) {
	for _, name := range twinRoutes {
		deleted, resume := r.terminal.stallRouteDeletion()
		ttir := r.terminal.start("route", "delete", name, "--override")
		r.Eventually(func() error {
			if ttir.Running() && !deleted.Load() {
				return errors.New("the deletion gets no answer")
			}
			return nil
		})
		stalled := deleted.Load()
		r.applyRoute(name)
		resume()
		ttir.Wait()
		r.journal.note("routes deleted and applied", "%s (reply lost: %v): %s", name, stalled, strings.TrimSpace(ttir.Log()))
		ttir.Forget()
		if !stalled {
			r.applyRoute(name) // The deletion may have come after all.
		}
		r.Eventually(func() error {
			if err := r.nodes.Leader().Get("/v1/routes/"+name, nil); err != nil {
				return fmt.Errorf("a repeated deletion undid a later apply: %w", err)
			}
			return nil
		})
	}
}

// lossyTerminal runs ttir commands, which reach each node through a proxy that loses replies to changes.
type lossyTerminal struct {
	host    *harness.Host
	ttir    string
	servers []string
	journal *journal

	mu    sync.Mutex
	dice  *rand.Rand
	stall func() // takes the reply to the next deletion of a route
}

func newLossyTerminal(t *testing.T, h *harness.Host, nodes harness.Cluster, dice *rand.Rand, j *journal) *lossyTerminal {
	t.Helper()
	l := &lossyTerminal{host: h, ttir: harness.Binary(t, "ttir"), journal: j, dice: dice}
	for _, n := range nodes {
		var listener net.Listener
		target, err := url.Parse(n.URL)
		if err = errors.Join(err, h.InNetwork(func() (err error) {
			listener, err = net.Listen("tcp", "127.0.0.1:0")
			return err
		})); err != nil {
			t.Fatal(err)
		}
		proxy := &http.Server{ReadHeaderTimeout: harness.Patience, Handler: &httputil.ReverseProxy{
			Rewrite:        func(r *httputil.ProxyRequest) { r.SetURL(target) },
			Transport:      h.HTTP().Transport,
			ModifyResponse: l.lose,
			ErrorHandler:   func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) },
		}}
		go func() { _ = proxy.Serve(listener) }() // It ends with Close.
		t.Cleanup(func() { proxy.Close() })
		l.servers = append(l.servers, listener.Addr().String())
	}
	return l
}

// lose returns an error for a reply that is not to arrive.
func (l *lossyTerminal) lose(reply *http.Response) error {
	request, stall := reply.Request, func() {}
	if request.Method == http.MethodGet || request.Method == http.MethodHead {
		return nil
	}
	l.mu.Lock()
	lost := l.dice.IntN(5) == 0
	if l.stall != nil && reply.StatusCode == http.StatusNoContent && strings.HasPrefix(request.URL.Path, "/v1/routes/") {
		lost, stall, l.stall = true, l.stall, nil
	}
	l.mu.Unlock()
	if !lost {
		return nil
	}
	l.journal.count("replies lost")
	stall()
	return errors.New("lost")
}

// stallRouteDeletion keeps the next route's deletion waiting for its reply until resume, and then loses that.
func (l *lossyTerminal) stallRouteDeletion() (deleted *atomic.Bool, resume func()) {
	deleted, resumed := new(atomic.Bool), make(chan struct{})
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stall = func() {
		deleted.Store(true)
		<-resumed
	}
	return deleted, func() { close(resumed) }
}

// start gives the command all nodes, in a random order.
func (l *lossyTerminal) start(args ...string) *harness.Process {
	l.mu.Lock()
	l.dice.Shuffle(len(l.servers), func(i, j int) { l.servers[i], l.servers[j] = l.servers[j], l.servers[i] })
	servers := strings.Join(l.servers, ",")
	l.mu.Unlock()
	return l.host.Start("ttir "+args[0], []string{"TTIR_SERVER=" + servers}, append([]string{l.ttir}, args...)...)
}

func (l *lossyTerminal) run(args ...string) (output string, code int) {
	ttir := l.start(args...)
	defer ttir.Forget()
	code = ttir.Wait()
	return ttir.Log(), code
}

// journal logs what happens, and counts it by kind.
type journal struct {
	t      *testing.T
	mu     sync.Mutex
	counts map[string]int
}

func (j *journal) count(kind string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.counts[kind]++
}

func (j *journal) note(kind, format string, args ...any) {
	j.t.Helper()
	j.count(kind)
	j.t.Logf("%s %s: %s", logTime(time.Now()), kind, fmt.Sprintf(format, args...))
}

func (j *journal) totals() string {
	j.mu.Lock()
	defer j.mu.Unlock()
	var totals []string
	for _, kind := range slices.Sorted(maps.Keys(j.counts)) {
		totals = append(totals, fmt.Sprint(j.counts[kind], " ", kind))
	}
	return strings.Join(totals, ", ")
}
