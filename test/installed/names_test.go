//go:build linux

package installed

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
)

func TestROSNodeIsNamedAndDrainedThroughRestarts(t *testing.T) {
	r := findROS(t)
	for _, rmw := range r.rmws {
		t.Run(rmw, func(t *testing.T) {
			t.Parallel()
			first, second, node := layout{first: true, second: true}.build(t)
			ttir := func(pattern string, args ...string) (found []string) {
				t.Helper()
				node.Host.Eventually(func() error {
					output, _ := node.CLI(args...)
					if found = regexp.MustCompile("(?m)" + pattern).FindStringSubmatch(output); found == nil {
						return fmt.Errorf("ttir %q does not print %s:\n%s", args, pattern, output)
					}
					return nil
				})
				return found
			}
			start := func() *rosNode {
				radar := r.start(t, first, rmw, "peer", "radar")
				ttir(fmt.Sprintf(`^/radar +a +%d `, radar.PID()), "participants")
				return radar
			}
			ear := r.start(t, second, rmw, "peer", "ear")
			radar := start()
			ear.waitAgain("heard radar")
			radar.waitAgain("heard ear")
			id := ttir(`ttir undrain (\w+)`, "drain", "--app", "/radar")[1]
			ear.WaitLog("fault: the readers fell")

			for restart := range 3 {
				radar.Kill()
				radar = start()
				// Another new node on that host is let through, and shows that the radar has had its time.
				name := fmt.Sprint("sonar", restart)
				r.start(t, first, rmw, "peer", name)
				ear.waitAgain("heard " + name)
				// The ear would report the radar's numbers starting again, or one more match that ends.
				if log := ear.Log(); radar.heard(ear) > 0 || strings.Contains(log, "fault: sample") || strings.Count(log, "fault: the readers fell") != 1 {
					t.Fatalf("the restarted radar was matched:\n%s\n%s", log, radar.Log())
				}
			}
			ttir("released", "undrain", id)
			ear.waitAgain("heard radar")
		})
	}
}
