//go:build linux

package e2e

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

var (
	upgradeSeed  = flag.Uint64("upgrades.seed", 1, "the seed of TestRacingUpgrades")
	upgradeCount = flag.Int("upgrades", 12, "how many upgrades TestRacingUpgrades races")
)

// Three operators each upgrade one provider of a stage again and again, while all else that the locks depend on fails.
// Only a granted request ever takes a provider away, so each reader must have one at every moment.
func TestRacingUpgrades(t *testing.T) {
	t.Parallel()
	r := newUpgradeRace(t, *upgradeSeed)
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("go test ./test/e2e -run TestRacingUpgrades -upgrades.seed=%d -upgrades=%d", *upgradeSeed, *upgradeCount)
		}
	})
	start := time.Now()
	racing, finish := context.WithCancel(t.Context())
	r.granted, r.over = make(chan struct{}), racing.Done()
	var operators, troubles sync.WaitGroup
	for i, trouble := range []func(*rand.Rand){r.cutReader, r.cutProvider, r.cutNode, r.tryPolicy, r.renewRoutes} {
		troubles.Go(func() {
			for dice := r.dice(10 + i); racing.Err() == nil; {
				trouble(dice)
				r.pause(between(dice, time.Second, 5*time.Second))
			}
		})
	}
	for i, o := range r.operators {
		operators.Go(func() {
			for n := i; n < *upgradeCount && !t.Failed(); n += len(r.operators) {
				o.upgrade(n)
			}
		})
	}
	operators.Wait()
	finish()
	troubles.Wait()
	r.checkReaders(start)
	if !t.Failed() {
		r.checkRecovery()
	}
	t.Logf("%d upgrades in %v, with %v", *upgradeCount, time.Since(start).Round(time.Second), r.journal.totals())
}

var upgradeTopics = []string{"event/A", "event/B", "event/C"}

// upgradeRace is a cluster, a host for each provider and each reader, and a host for the operators' commands.
type upgradeRace struct {
	*harness.Network
	t         *testing.T
	seed      uint64
	journal   *journal
	zookeeper *harness.Host
	nodes     harness.Cluster
	agents    []*harness.Agent // the readers', then the providers'
	terminal  *lossyTerminal
	// readers has, for each reading application, a reader of each of upgradeTopics.
	readers   [][]*harness.Endpoint
	operators []*upgrader
	// granted tells whoever is waiting of a grant, and over is closed after the last upgrade.
	granted chan struct{}
	over    <-chan struct{}
}

func newUpgradeRace(t *testing.T, seed uint64) *upgradeRace {
	t.Helper()
	r := &upgradeRace{Network: harness.New(t), t: t, seed: seed, journal: &journal{t: t, counts: map[string]int{}}}
	r.zookeeper = r.Host("zk")
	nodes, desks, hosts := r.Hosts("node", 3), r.Hosts("desk", 2), r.Hosts("host", len(upgradeTopics))
	// Each clock is wrong by more than a drain lasts.
	const skew = 11 * time.Minute
	for h, d := range map[*harness.Host]time.Duration{nodes[0]: skew, nodes[1]: -skew, desks[0]: -skew, desks[1]: skew, hosts[0]: skew} {
		if h.Skew(d) {
			r.journal.note("wrong clocks", "%s by %v", h.Name, d)
		}
	}
	r.nodes = r.Cluster(r.ZooKeeper(r.zookeeper).Address(), nodes, "--grace", grace.String())
	r.terminal = newLossyTerminal(t, r.Host("operators"), r.nodes, r.dice(0), r.journal)
	for i, h := range desks {
		// One reader has no fallback to make up for the repository.
		r.agents = append(r.agents, h.Agent(r.nodes, fmt.Sprint("--bridge=", i == 0)))
		app := r.agents[i].App(harness.Vendors[(i+int(seed%2))%2])
		var readers []*harness.Endpoint
		for _, topic := range upgradeTopics {
			readers = append(readers, app.Reader(harness.QoS{Topic: topic}))
		}
		r.readers = append(r.readers, readers)
	}
	for i, h := range hosts {
		r.agents = append(r.agents, h.Agent(r.nodes))
		o := &upgrader{race: r, index: i, host: h, dice: r.dice(1 + i)}
		o.startProvider()
		r.operators = append(r.operators, o)
	}
	for _, name := range twinRoutes {
		r.applyRoute(name)
	}
	r.checkRecovery()
	return r
}

// dice gives each actor a sequence of its own, which the others' timing does not change.
func (r *upgradeRace) dice(actor int) *rand.Rand { return rand.New(rand.NewPCG(r.seed, uint64(actor))) }

// pause waits, unless the race is over first.
func (r *upgradeRace) pause(d time.Duration) {
	select {
	case <-time.After(d):
	case <-r.over:
	}
}

func between(dice *rand.Rand, least, most time.Duration) time.Duration {
	return (least + time.Duration(dice.Int64N(int64(most-least)))).Round(time.Millisecond)
}

// checkReaders counts a provider only while it runs, and it and the reader are both matched.
func (r *upgradeRace) checkReaders(start time.Time) {
	end := time.Now()
	for _, readers := range r.readers {
		var served []span
		for _, o := range r.operators {
			for _, v := range o.versions {
				until := end
				if !v.stopped.IsZero() {
					until = v.stopped
				}
				served = append(served, pair{v.writer, readers[o.index]}.served(until)...)
			}
		}
		checkAlwaysServed(r.t, readers[0].App, span{start, end}, served)
	}
}

// checkRecovery waits until each reader gets data from each running provider, and is matched with no other.
func (r *upgradeRace) checkRecovery() {
	for _, readers := range r.readers {
		for _, o := range r.operators {
			readers[o.index].WaitPeers(o.running().writer)
			readers[o.index].WaitData(o.running().writer)
		}
	}
}

// upgrader is the operator of the provider of one topic.
type upgrader struct {
	race     *upgradeRace
	index    int
	host     *harness.Host
	dice     *rand.Rand
	versions []*version
}

// version is one run of a provider.
type version struct {
	writer  *harness.Endpoint
	stopped time.Time
}

func (o *upgrader) running() *version { return o.versions[len(o.versions)-1] }

func (o *upgrader) startProvider() {
	app := o.host.ManagedApp(harness.AppConfig{Vendor: harness.Vendors[o.dice.IntN(2)], Lease: 10 * time.Second})
	writer := app.Writer(harness.Stream(upgradeTopics[o.index]))
	o.race.journal.note("starts", "%s runs the writer %s", app.Name, writer.GUID())
	o.versions = append(o.versions, &version{writer: writer})
}

// upgrade asks for a drain until it gets one, and replaces the provider as the drain's command.
func (o *upgrader) upgrade(n int) {
	t, journal := o.race.t, o.race.journal
	args := slices.Concat([]string{"drain", "--idempotency-key", fmt.Sprint("upgrade-", n)}, [][]string{
		{"--topic", upgradeTopics[o.index]}, {"--agent", o.host.Name}, {"--participant", o.running().writer.App.GUID()},
	}[o.dice.IntN(3)])
	if o.dice.IntN(3) > 0 {
		args = append(args, "--wait", "20s")
	}
	// The command reads a pipe, and so lasts until this test has done its work.
	pipe := filepath.Join(t.TempDir(), "upgrade")
	if err := syscall.Mkfifo(pipe, 0o600); err != nil {
		t.Fatal(err)
	}
	for deadline := time.Now().Add(4 * harness.Patience); ; time.Sleep(100 * time.Millisecond) {
		ttir := o.race.terminal.start(append(args, "--", "cat", pipe)...)
		if command := awaitCommand(t, ttir, pipe); command != nil {
			journal.note("grants", "ttir %s", strings.Join(args, " "))
			select {
			case o.race.granted <- struct{}{}:
			default:
			}
			o.replaceProvider()
			command.Close()
			code := ttir.Wait()
			journal.note("releases", "upgrade-%d", n)
			if code != 0 || strings.Contains(ttir.Log(), "ended before") || strings.Contains(ttir.Log(), "could not release") {
				t.Errorf("upgrade %d exited with %d:\n%s", n, code, ttir.Log())
			}
			return
		}
		journal.count("drains not granted")
		if code := ttir.Wait(); code != 1 && code != 3 || time.Now().After(deadline) {
			t.Fatalf("upgrade %d gets no drain; the last try exited with %d:\n%s", n, code, ttir.Log())
		}
		ttir.Forget()
	}
}

// awaitCommand returns the pipe once the drain's command reads it, or nil if ttir ends without running that.
func awaitCommand(t *testing.T, ttir *harness.Process, pipe string) *os.File {
	for ; ttir.Running(); time.Sleep(5 * time.Millisecond) {
		f, err := os.OpenFile(pipe, os.O_WRONLY|syscall.O_NONBLOCK, 0)
		if err == nil {
			return f
		}
		if !errors.Is(err, syscall.ENXIO) {
			t.Fatal(err)
		}
	}
	return nil
}

func (o *upgrader) replaceProvider() {
	old := o.running()
	old.stopped = time.Now()
	if o.dice.IntN(4) == 0 {
		old.writer.App.Kill()
	} else {
		old.writer.App.Stop()
	}
	time.Sleep(between(o.dice, 0, time.Second))
	o.startProvider()
}
