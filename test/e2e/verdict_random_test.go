//go:build linux

package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/admin/rest"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/test/harness"
)

var verdictSeed = flag.Uint64("verdict.seed", 1, "the seed of TestWhyAgreesWithRandomPairs")

// pairsOfARelease is the least number of pairs that each release is an end of.
const pairsOfARelease = 500

// drawnPair is the settings of a writer and a reader, which have a topic to themselves.
type drawnPair struct {
	writer, reader harness.Vendor
	w, r           harness.QoS
}

func (p drawnPair) String() string {
	return fmt.Sprintf("%s writer %+v\n%s reader %+v", p.writer, p.w, p.reader, p.r)
}

func oneOf[T any](random *rand.Rand, values ...T) T { return values[random.IntN(len(values))] }

// variations each draw one aspect of an endpoint.
var variations = []func(*rand.Rand, *harness.QoS){
	func(r *rand.Rand, q *harness.QoS) { q.BestEffort = oneOf(r, false, true) },
	func(r *rand.Rand, q *harness.QoS) { q.Durable, q.Transient = oneOf(r, false, true), r.IntN(4) == 0 },
	func(r *rand.Rand, q *harness.QoS) { q.Exclusive = oneOf(r, false, true) },
	func(r *rand.Rand, q *harness.QoS) { q.Deadline = drawDuration(r) },
	func(r *rand.Rand, q *harness.QoS) { q.Budget = drawDuration(r) },
	func(r *rand.Rand, q *harness.QoS) { q.Lease = drawDuration(r) },
	func(r *rand.Rand, q *harness.QoS) { q.Liveliness = harness.Liveliness(r.IntN(3)) },
	func(r *rand.Rand, q *harness.QoS) { q.BySource = oneOf(r, false, true) },
	func(r *rand.Rand, q *harness.QoS) {
		q.Scope, q.Coherent, q.Ordered = r.IntN(3), r.IntN(3) == 0, r.IntN(3) == 0
	},
	func(r *rand.Rand, q *harness.QoS) { q.XCDR = oneOf(r, "", "1", "2", "12", "21") },
	func(r *rand.Rand, q *harness.QoS) { q.NoAcks = oneOf(r, false, true) },
	func(r *rand.Rand, q *harness.QoS) { q.Partitions = oneOf(r, nil, nil, []string{"*"}, []string{""}) },
	drawPartitions, drawPartitions,
	drawType, drawType, drawType,
}

// drawDuration has fractions that the wire cannot hold exactly, and none so short that it expires.
func drawDuration(r *rand.Rand) time.Duration {
	return oneOf(r, 0, time.Hour+100*time.Millisecond, time.Hour+101*time.Millisecond, time.Hour+333*time.Millisecond)
}

func drawPartitions(r *rand.Rand, q *harness.QoS) {
	q.Partitions = nil
	for range r.IntN(4) {
		q.Partitions = append(q.Partitions, oneOf(r,
			"", "a", "a", "b", "A", "ab", "a/b", "*", "**", "a*", "*b", "?", "a?", "[ab]", "[!a]", "[^a]", "[a-c]*", "a[", `a\*`, `a\b`))
	}
}

func drawType(r *rand.Rand, q *harness.QoS) {
	q.Type = q.Topic + oneOf(r, "::A", "::A", "::B")
	q.Shape = "demo::" + oneOf(r, "Sample", "Sample", "Sample", "Alias", "Twin", "Signed", "Keyed")
	q.Undescribed, q.ExactType, q.ValidateType = r.IntN(4) == 0, r.IntN(4) == 0, r.IntN(6) == 0
}

// drawPair varies few aspects, since one refusal would hide a wrong verdict on all the others.
func drawPair(random *rand.Rand, topic string, writer, reader harness.Vendor) drawnPair {
	common := harness.QoS{Topic: topic, Type: topic + "::A", Shape: "demo::Sample"}
	for range random.IntN(3) {
		oneOf(random, variations...)(random, &common)
	}
	p := drawnPair{writer, reader, common, common}
	for range 1 + random.IntN(2) {
		vary := oneOf(random, variations...)
		vary(random, &p.w)
		vary(random, &p.r)
	}
	// Fast DDS cannot create these.
	if writer.Family() == harness.FastDDS {
		p.w.BySource, p.w.Transient = false, false
	}
	if reader.Family() == harness.FastDDS {
		p.r.BySource, p.r.Transient = false, false
	}
	return p
}

func drawPairs(random *rand.Rand, releases []harness.Vendor) (pairs []drawnPair) {
	pairings := 2*len(releases) - 1 // of each release
	for range (pairsOfARelease + pairings - 1) / pairings {
		for _, writer := range releases {
			for _, reader := range releases {
				pairs = append(pairs, drawPair(random, fmt.Sprint("t", len(pairs)), writer, reader))
			}
		}
	}
	return pairs
}

// ends are the applications of a network: one for all the writers of each release, and one for its readers.
type ends struct {
	writers, readers map[harness.Vendor]*harness.App
	pairs            []pair
}

// startEnds gives each application a host, since releases of Fast DDS clash over shared memory.
func startEnds(net *harness.Network, releases []harness.Vendor, drawn []drawnPair, start func(*harness.Host, harness.Vendor) *harness.App) *ends {
	e := &ends{writers: map[harness.Vendor]*harness.App{}, readers: map[harness.Vendor]*harness.App{}}
	for i, v := range releases {
		e.writers[v], e.readers[v] = start(net.Host(fmt.Sprint("w", i)), v), start(net.Host(fmt.Sprint("r", i)), v)
	}
	for _, p := range drawn {
		e.pairs = append(e.pairs, pair{e.writers[p.writer].Writer(p.w), e.readers[p.reader].Reader(p.r)})
	}
	for _, p := range e.pairs {
		p.w.GUID()
		p.r.GUID()
	}
	return e
}

// settle returns when every two applications have judged all of each other's earlier endpoints, as SEDP keeps their order.
func (e *ends) settle() {
	var last []pair
	for writer, pub := range e.writers {
		for reader, sub := range e.readers {
			q := harness.QoS{Topic: fmt.Sprintf("last/%s/%s", writer, reader)}
			last = append(last, pair{pub.Writer(q), sub.Reader(q)})
		}
	}
	for _, p := range last {
		p.w.WaitPeers(p.r)
		p.r.WaitPeers(p.w)
	}
}

// matched says of each pair whether both its ends have taken the other.
func (e *ends) matched() (matched []bool) {
	type end struct {
		app *harness.App
		id  string
	}
	peers := map[end]int{}
	for _, apps := range []map[harness.Vendor]*harness.App{e.writers, e.readers} {
		for _, app := range apps {
			for _, event := range app.Events("matched", "unmatched") {
				peers[end{app, event.Fields["id"]}] = event.Int("current")
			}
		}
	}
	for _, p := range e.pairs {
		matched = append(matched, peers[end{p.w.App, p.w.ID}] > 0 && peers[end{p.r.App, p.r.ID}] > 0)
	}
	return matched
}

// The same pairs run under TTIR and under plain SDP, where the applications also judge those that TTIR does not introduce.
func TestWhyAgreesWithRandomPairs(t *testing.T) {
	releases := []harness.Vendor{harness.Cyclone, harness.FastDDS, harness.Cyclone13, harness.FastDDS3}
	for variable, named := range map[string]harness.Vendor{"TTIR_TEST_CYCLONE": harness.CycloneNamed, "TTIR_TEST_FASTDDS": harness.FastDDSNamed} {
		if os.Getenv(variable) != "" {
			releases = append(releases, named)
		}
	}
	slices.Sort(releases)
	for _, v := range releases {
		v.Binary(t)
	}
	drawn := drawPairs(rand.New(rand.NewPCG(*verdictSeed, 0)), releases)

	net := harness.New(t)
	node := net.Host("node").Node()
	managed := startEnds(net, releases, drawn, func(h *harness.Host, v harness.Vendor) *harness.App {
		return h.Agent(harness.Cluster{node}, "--bridge=false").App(v)
	})
	node.WaitCounts(2*len(releases), 2*len(drawn))
	verdicts := askWhy(t, node, drawn)
	managed.settle()
	plain := startEnds(harness.New(t), releases, drawn, func(h *harness.Host, v harness.Vendor) *harness.App {
		return h.App(harness.AppConfig{Vendor: v})
	})
	plain.settle()

	// A match that needs a type lookup may still come later.
	net.Eventually(func() error {
		var faults []string
		underTTIR, underSDP := managed.matched(), plain.matched()
		for i, v := range verdicts {
			if underTTIR[i] != underSDP[i] || v.Verdict != diagnose.Undecided && underTTIR[i] != (v.Verdict == diagnose.Compatible) {
				faults = append(faults, fmt.Sprintf("%v\nmatched under TTIR: %v, under plain SDP: %v; %s %v", drawn[i], underTTIR[i], underSDP[i], v.Verdict, v.Reasons))
			}
		}
		if len(faults) > 0 {
			return fmt.Errorf("with -verdict.seed=%d, %d pairs disagree:\n\n%s", *verdictSeed, len(faults), strings.Join(faults[:min(len(faults), 20)], "\n\n"))
		}
		return nil
	})
	for _, release := range releases {
		checkMostAreDecided(t, release, drawn, verdicts)
	}
}

// askWhy asks the route behind `ttir why` about every pair, and the command itself about the first with each cause.
func askWhy(t *testing.T, node *harness.Node, drawn []drawnPair) (verdicts []rest.Pair) {
	t.Helper()
	shown := map[diagnose.Cause]bool{}
	for _, p := range drawn {
		var why rest.Why
		if err := node.Get("/v1/why?topic="+p.w.Topic, &why); err != nil || len(why.Items) != 1 {
			t.Fatalf("%v\n%v: %+v", p, err, why)
		}
		v := why.Items[0]
		verdicts = append(verdicts, v)
		if len(v.Reasons) > 0 && !shown[v.Reasons[0].Cause] {
			shown[v.Reasons[0].Cause] = true
			output, _ := node.CLI("why", p.w.Topic)
			checkContains(t, output, ": "+string(v.Verdict)+"\n", v.Reasons[0].String())
		}
	}
	return verdicts
}

func checkMostAreDecided(t *testing.T, release harness.Vendor, drawn []drawnPair, verdicts []rest.Pair) {
	t.Helper()
	pairs, outcomes := 0, map[diagnose.Outcome]int{}
	for i, p := range drawn {
		if p.writer == release || p.reader == release {
			pairs++
			outcomes[verdicts[i].Verdict]++
		}
	}
	t.Logf("%s: %d of %d pairs, %v", release, pairs, len(drawn), outcomes)
	if pairs < pairsOfARelease || outcomes[diagnose.Undecided] > pairs/10 || min(outcomes[diagnose.Compatible], outcomes[diagnose.Incompatible]) < pairs/4 {
		t.Errorf("%s: want at most a tenth undecided, and at least a quarter of each other verdict", release)
	}
}
