//go:build linux

package bench

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/bench/report"
	"github.com/ttir-dds/ttir/test/harness"
)

// TestDiscovery starts a workload all at once under each system, leaves it idle, and then lets applications join late.
// The systems take turns, so that a drift in the machine's speed reaches all alike.
func TestDiscovery(t *testing.T) {
	chosen := chosenSystems(t)
	for name := range strings.SplitSeq(*shapeNames, ",") {
		shape, ok := shapes[name]
		if !ok {
			t.Fatalf("no shape %q: choose from %v", name, slices.Sorted(maps.Keys(shapes)))
		}
		gaveUp := map[string]bool{}
		for run := range *runs {
			shape := shape
			shape.seed = uint64(run)
			for _, s := range chosen {
				if gaveUp[s.name] || !s.runs(name, shape) {
					continue
				}
				t.Run(fmt.Sprintf("%s/%s/%d", name, s.name, run+1), func(t *testing.T) {
					if !*full {
						t.Parallel()
					}
					r := report.Run{Key: report.Key{Experiment: report.Discovery, Case: name, System: s.name}}
					r.Metrics, r.Unfinished = measureDiscovery(deployFor(t, s, shape), shape)
					record(t, r)
					if r.Unfinished != "" && s.isTTIR() {
						t.Error(r.Unfinished)
					} else if r.Unfinished != "" && *full && run == 0 {
						gaveUp[s.name] = true
					}
				})
			}
		}
	}
}

func chosenSystems(t *testing.T) (chosen []system) {
	if *systemList == "" {
		return systems
	}
	for name := range strings.SplitSeq(*systemList, ",") {
		chosen = append(chosen, systemNamed(t, name))
	}
	return chosen
}

func systemNamed(t *testing.T, name string) system {
	t.Helper()
	var names []string
	for _, s := range systems {
		if s.name == name {
			return s
		}
		names = append(names, s.name)
	}
	t.Fatalf("no system %q: choose from %v", name, names)
	return system{}
}

// shortestIdle is the shortest window that says anything about announcements, which come seconds apart.
const shortestIdle = 10 * time.Second

func measureDiscovery(d *deployment, s shape) (metrics map[string]float64, unfinished string) {
	tail, joiners := 2*time.Second, 3
	if !*full {
		tail, joiners = 0, 1
	}
	w := &world{deployment: d, shape: s, preset: s.preset && d.managed}
	if w.preset && len(d.nodes) > 0 {
		if output, code := d.nodes[0].CLI("policy", "preset", "ros2"); code != 0 {
			d.t.Fatal(output)
		}
	}
	meter := d.newMeter()
	metrics = map[string]float64{"setup_bytes": float64(d.Delivered())}
	before, onLinks, idleCPU, start := d.Delivered(), d.onHostLinks(), cpuByPart(d.Usage()), time.Now()
	for i := range s.apps() {
		w.launch(i)
	}
	end, missing := w.awaitMatches(w.members, start.Add(*limit))
	metrics["discovery_s"] = end.Sub(start).Seconds()
	if missing == "" && s.library != "" {
		var whole time.Time
		whole, missing = w.awaitGraphs(start.Add(*limit))
		metrics["graph_s"] = whole.Sub(start).Seconds()
		end = slices.MaxFunc([]time.Time{end, whole}, time.Time.Compare)
	}
	if missing == "" {
		d.awaitQuiet(end, tail)
	}
	metrics["discovery_bytes"] = float64(d.Delivered() - before)
	metrics["host_links_bytes"] = float64(d.onHostLinks() - onLinks)
	if len(d.nodes) > 0 {
		metrics["lost_leader_count"] = float64(d.lostLeaders())
		if s, err := d.nodes[0].Status(); err == nil {
			metrics["commits_count"] = float64(s.Revision)
		}
	}
	if missing != "" {
		return metrics, missing
	}
	usage := d.Usage()
	for part, cpu := range cpuByPart(usage) {
		metrics["cpu_"+part+"_s"] = cpu - idleCPU[part]
	}
	for _, u := range usage {
		name := "memory_" + partOf(u) + "_bytes"
		metrics[name] = max(metrics[name], float64(u.Peak))
	}

	busy := meter.read()
	before, start = d.Delivered(), time.Now()
	time.Sleep(*idleWindow)
	idle := map[string]float64{"idle_Bps": float64(d.Delivered()-before) / time.Since(start).Seconds(), "idle_window_s": idleWindow.Seconds()}
	total := meter.read()
	for kind, bytes := range busy {
		metrics["discovery_"+kind+"_bytes"] = bytes
		idle["idle_"+kind+"_Bps"] = (total[kind] - bytes) / time.Since(start).Seconds()
	}
	if *idleWindow >= shortestIdle {
		maps.Copy(metrics, idle)
	}

	if _, missing = w.awaitMatches(w.members, time.Now().Add(*limit)); missing != "" {
		return metrics, "after the idle time, " + missing
	}
	var joins, firsts []float64
	for i := range joiners {
		join, first, missing := w.joinLate(s.apps() + i)
		if missing != "" {
			return metrics, "for a late joiner, " + missing
		}
		joins, firsts = append(joins, join.Seconds()), append(firsts, first.Seconds())
	}
	metrics["join_s"] = report.Median(joins)
	if s.link.Loss == 0 {
		metrics["first_sample_s"] = report.Median(firsts)
	}
	return metrics, ""
}

func partOf(u harness.Usage) string {
	switch {
	case u.Program == "ttir-agent":
		return "agent"
	case u.Program == "ttir":
		return "node"
	case u.Program == "java":
		return "zookeeper"
	case strings.HasSuffix(u.Program, "-app"):
		return "application"
	}
	return "server"
}

func cpuByPart(usage []harness.Usage) map[string]float64 {
	seconds := map[string]float64{}
	for _, u := range usage {
		seconds[partOf(u)] += u.CPU.Seconds()
	}
	return seconds
}
