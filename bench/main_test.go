//go:build linux

// Package bench measures TTIR beside its rivals. Each experiment is a test, which fails only if TTIR misbehaves.
// Without -full they run at a small size, for correctness only. bench/run.sh runs them in full.
package bench

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/bench/report"
)

var (
	full       = flag.Bool("full", false, "measure at full size")
	out        = flag.String("out", "", "the folder for results; what it holds for parts that are not run again is kept")
	runs       = flag.Int("runs", 3, "runs of each measurement, with -full")
	shapeNames = flag.String("shapes", "plant,small,lossy,delayed,ros2", "discovery workloads, with -full; also ros2-25, ros2-50, rclpy-20, rclpy-50, rclpy-100, rclcpp-20 and rclcpp-50")
	systemList = flag.String("systems", "", "systems to compare, such as cyclone-ttir,fastdds-server (default all)")
	limit      = flag.Duration("limit", 60*time.Second, "how long a system gets to match everything")
	idleWindow = flag.Duration("idle", time.Minute, "how long idle traffic is measured, with -full; under 10s it is not")
)

var (
	results   = &report.Results{}
	recording sync.Mutex
)

func TestMain(m *testing.M) {
	flag.Parse()
	if !*full {
		*runs, *shapeNames, *idleWindow = 1, "quick,lossy-quick,delayed-quick,ros2-quick,rclpy-quick", 200*time.Millisecond
	}
	if *out != "" {
		var err error
		if results, err = report.Load(*out); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(2)
		}
		results.Setting = setting()
	}
	os.Exit(m.Run())
}

// record shows a run and saves everything so far, so that an interrupted benchmark loses nothing.
func record(t *testing.T, run report.Run) {
	t.Helper()
	recording.Lock()
	defer recording.Unlock()
	run.Time = time.Now().UTC().Truncate(time.Second)
	results.Add(run)
	var figures []string
	for _, name := range slices.Sorted(maps.Keys(run.Metrics)) {
		figures = append(figures, name+"="+report.Format(name, run.Metrics[name]))
	}
	t.Log(strings.Join(figures, ", "), run.Unfinished)
	if *out != "" {
		if err := results.Save(*out); err != nil {
			t.Fatal(err)
		}
	}
}

func setting() map[string]string {
	shell := func(command string) string {
		output, err := exec.Command("sh", "-c", command).Output()
		if err != nil {
			return "unknown"
		}
		return strings.TrimSpace(string(output))
	}
	const version = "dpkg-query -W -f '${Version}' "
	return map[string]string{
		"Machine": fmt.Sprintf("%d cores of %s, %s GiB, Linux %s", runtime.NumCPU(),
			shell(`sed -n 's/^model name.*: //p' /proc/cpuinfo | head -n 1`),
			shell(`awk '/^MemTotal/ {printf "%.0f", $2 / 1048576}' /proc/meminfo`), shell("uname -r | cut -d. -f1,2")),
		"TTIR":                                shell("git rev-parse --short HEAD") + ", " + runtime.Version(),
		"Cyclone DDS":                         shell(version + "cyclonedds-dev"),
		"Fast DDS":                            shell(version + "libfastrtps-dev"),
		"Fast DDS, in the systems called new": shell(`basename "$(realpath "$TTIR_TEST_FASTDDS"/lib/*/libfastdds.so)" | sed 's/.*so\.//'`),
		"ZooKeeper":                           shell(version + "zookeeper"),
	}
}
