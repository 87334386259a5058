//go:build linux

package e2e

import (
	"fmt"
	"os"
	"regexp"
	"slices"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

// scanSite has a reader of the topic scan on each host. The radar runs on host a.
type scanSite struct {
	*site
	t         *testing.T
	near, far *harness.Endpoint
	// hidden are the writers that no reader may have met.
	hidden []*harness.Endpoint
}

func newScanSite(t *testing.T) *scanSite {
	t.Helper()
	s := &scanSite{site: newSite(t), t: t}
	reader := func(h *harness.Host, v harness.Vendor) *harness.Endpoint {
		return h.ManagedApp(harness.AppConfig{Vendor: v}, "--app-name", "plot").Reader(harness.QoS{Topic: "rt/scan"})
	}
	s.near, s.far = reader(s.a, harness.Cyclone), reader(s.b, harness.FastDDS)
	return s
}

func scanOf(app *harness.App) *harness.Endpoint { return app.Writer(harness.Stream("rt/scan")) }

// drainApp retries, since a name may be on its way to the repository.
func (s *scanSite) drainApp(app string) (id string) {
	s.t.Helper()
	s.Eventually(func() error {
		output, code := s.node.CLI("drain", "--app", app)
		if code != 0 {
			return fmt.Errorf("the drain exits with %d: %s", code, output)
		}
		id = regexp.MustCompile(`ttir undrain (\w+)`).FindStringSubmatch(output)[1]
		return nil
	})
	return id
}

func (s *scanSite) waitWriters(writers ...*harness.Endpoint) {
	s.t.Helper()
	s.near.WaitPeers(writers...)
	s.far.WaitPeers(writers...)
}

// checkHeld waits until the repository has a writer, and a later one has reached the readers. They must not have met the first.
func (s *scanSite) checkHeld(w *harness.Endpoint, later func() *harness.App, readers ...*harness.Endpoint) {
	s.t.Helper()
	s.hidden = append(s.hidden, w)
	s.Eventually(func() error {
		var why struct {
			Endpoints []struct{ GUID, Drain string }
		}
		err := s.node.Get("/v1/why?topic=rt/scan", &why)
		if err == nil && !slices.ContainsFunc(why.Endpoints, func(e struct{ GUID, Drain string }) bool { return e.GUID == w.GUID() && e.Drain != "" }) {
			err = fmt.Errorf("%v is not held in %v", w, why)
		}
		return err
	})
	witness := scanOf(later())
	for _, r := range readers {
		r.WaitData(witness)
		for _, e := range r.Events("matched") {
			if slices.ContainsFunc(s.hidden, func(w *harness.Endpoint) bool { return w.GUID() == e.Fields["peer"] }) {
				s.t.Fatalf("%v has met the drained %s", r, e.Fields["peer"])
			}
		}
	}
	witness.App.Stop()
}

func (s *scanSite) undrain(id string) {
	s.t.Helper()
	if output, code := s.node.CLI("undrain", id); code != 0 {
		s.t.Fatal(output)
	}
}

func TestDrainHoldsAnApplicationThroughItsRestarts(t *testing.T) {
	t.Parallel()
	for v, rmw := range map[harness.Vendor]harness.RMW{harness.Cyclone: harness.Jazzy, harness.FastDDS: harness.Humble} {
		node := func(name string) harness.AppConfig {
			return harness.AppConfig{Vendor: v, RMW: rmw, Nodes: []string{name}}
		}
		for name, c := range map[string]struct {
			app    string
			config harness.AppConfig
			flags  []string
		}{
			"given name": {"radar", harness.AppConfig{Vendor: v}, []string{"--app-name", "radar"}},
			"program":    {programOf(v) + "@a", harness.AppConfig{Vendor: v}, nil},
			"node":       {"/bow/radar", node("/bow/radar"), nil},
		} {
			t.Run(string(v)+"/"+name, func(t *testing.T) {
				t.Parallel()
				s := newScanSite(t)
				start := func() *harness.Endpoint { return scanOf(s.a.ManagedApp(c.config, c.flags...)) }
				// It is a node too, and must not be taken for the radar.
				sonar := func() *harness.App { return s.a.ManagedApp(node("/bow/sonar"), "--app-name", "sonar") }
				w := start()
				s.waitWriters(w)
				id := s.drainApp(c.app)
				s.waitWriters()
				for range *starts {
					w.App.Stop()
					w = start()
					s.checkHeld(w, sonar, s.near, s.far)
				}

				t.Log("The agent restarts, and has no repository but its saved state.")
				s.node.Freeze()
				s.agentA.Stop()
				s.agentA.Restart()
				w.App.Stop()
				w = start()
				s.near.WaitData(scanOf(sonar()))
				s.node.Thaw()
				s.checkHeld(w, sonar, s.near, s.far)

				t.Log("Both restart as a pod does, with no state. Until it connects, the agent knows of no drain on its own host.")
				s.agentA.Kill()
				w.App.Stop()
				if err := os.RemoveAll(s.agentA.StateDir); err != nil {
					t.Fatal(err)
				}
				w = start()
				s.agentA.Restart()
				s.checkHeld(w, sonar, s.far)

				s.undrain(id)
				s.near.WaitData(w)
				s.far.WaitData(w)
			})
		}
	}
}

// Here only a service tells a node's name, and it comes long after the node's first writer.
func TestDrainHoldsANodeWhoseNameComesLate(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"managed", "stock"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			s := newScanSite(t)
			start := func() *harness.App {
				c := harness.AppConfig{Vendor: harness.Cyclone, RMW: harness.Jazzy}
				if kind == "stock" {
					return s.Host("stock").App(c)
				}
				return s.a.ManagedApp(c)
			}
			tell := func(w *harness.Endpoint, node string) {
				w.App.Reader(harness.QoS{Topic: "rq" + node + "/describe_parametersRequest"}).GUID()
			}
			plain := func() *harness.App { return s.agentA.App(harness.Cyclone) }
			w := scanOf(start())
			tell(w, "/radar")
			s.waitWriters(w)
			id := s.drainApp("/radar")
			s.waitWriters()
			w.App.Stop()

			w, other, silent := scanOf(start()), scanOf(start()), scanOf(start())
			s.checkHeld(w, plain, s.near, s.far)
			tell(w, "/radar")
			tell(other, "/sonar")
			s.far.WaitData(other)
			s.waitWriters(other, silent) // One that never tells is let out in the end.
			s.checkHeld(w, plain, s.near, s.far)
			s.undrain(id)
			s.waitWriters(w, other, silent)
		})
	}
}

// A container makes its own node first, and loads the drained one later.
func TestDrainOfANodeHoldsItsContainerFromTheStart(t *testing.T) {
	t.Parallel()
	s := newScanSite(t)
	start := func(nodes ...string) *harness.App {
		return s.a.ManagedApp(harness.AppConfig{Vendor: harness.Cyclone, RMW: harness.Jazzy, Nodes: nodes})
	}
	w, twin := scanOf(start("/box", "/helper", "/radar")), scanOf(start("/helper"))
	s.waitWriters(w, twin)
	waitNamed(s.node, twin.App, named{"/helper", "node", "a", twin.App.PID()})
	id := s.drainApp("/radar")
	s.waitWriters(twin)
	w.App.Stop()
	w = scanOf(start("/box"))
	waitNamed(s.node, w.App, named{"/box", "node", "a", w.App.PID()})
	s.checkHeld(w, func() *harness.App { return start("/helper") }, s.near, s.far)
	if listing, _ := s.node.CLI("drain", "list"); !regexp.MustCompile(` app /radar +\d`).MatchString(listing) {
		t.Errorf("the drain is not listed as it was asked for:\n%s", listing)
	}
	s.undrain(id)
	s.waitWriters(w, twin)
}

func TestDrainOfANameOnOneHostAndOfStockApplications(t *testing.T) {
	t.Parallel()
	s := newScanSite(t)
	cyclone := harness.AppConfig{Vendor: harness.Cyclone}
	here, there := scanOf(s.a.App(cyclone)), scanOf(s.b.App(cyclone))
	s.waitWriters(here, there)
	s.node.WaitCounts(4, 4)
	id := s.drainApp("cyclone-app@a")
	s.waitWriters(there)
	here.App.Stop()
	here = scanOf(s.a.App(cyclone))
	s.checkHeld(here, func() *harness.App { return s.agentB.App(harness.Cyclone) }, s.near, s.far)
	s.undrain(id)
	s.waitWriters(here, there)

	// Only its own host knows the program of a stock Fast DDS application, and the gateway is one of these two.
	scanOf(s.a.App(harness.AppConfig{Vendor: harness.FastDDS}))
	scanOf(s.b.App(harness.AppConfig{Vendor: harness.FastDDS}))
	s.node.WaitCounts(6, 6)
	output, code := s.node.CLI("drain", "--app", "fastdds-app")
	if checkContains(t, output, "only its own host knows", "ttir-agent exec"); code != 1 {
		t.Errorf("the drain exits with %d", code)
	}
}
