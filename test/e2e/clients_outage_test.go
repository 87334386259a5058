//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// checkNewMatch fails unless a pair that is made now, or was made while no server ran, matches within 5 s of a time.
func checkNewMatch(t *testing.T, from time.Time, pairs []pair) {
	t.Helper()
	for _, p := range pairs {
		checkWithin(t, fmt.Sprint("matching ", p.w), from, p.r.WaitPeers(p.w), 5*time.Second)
	}
}

func TestClientsOutliveTheirOnlyNode(t *testing.T) {
	forClients(t, func(t *testing.T, v harness.Vendor) {
		f := newFleet(t)
		x, y, managed := f.client(f.a, v), f.client(f.b, v), f.Host("managed").Agent(harness.Cluster{f.node}).App(harness.Cyclone)
		pairs := append(bothWays(x, y, "before"), bothWays(x, managed, "managed")...)
		for _, outage := range []struct {
			name  string
			begin func()
		}{
			{"inside", func() { f.node.Kill() }},
			{"stopped", func() { f.node.Stop() }},
			{"outside", func() {
				forgotten := len(x.Events("lost"))
				f.node.Kill()
				f.Eventually(func() error {
					if len(x.Events("lost")) == forgotten {
						return fmt.Errorf("%s still counts on its server", x.Name)
					}
					return nil
				})
			}},
		} {
			doomed, deleted := newPair(f.client(f.a, v), y, outage.name+"/doomed").flowing(), newPair(x, y, outage.name+"/deleted").flowing()
			checkAllUnbroken(pairs)
			outage.begin()
			doomed.w.App.Kill()
			deleted.w.Delete()
			fresh := slices.Concat(bothWays(x, y, outage.name), bothWays(f.client(f.b, v), x, outage.name+"/newcomer"))
			f.node.Restart()
			f.node.WaitReady()
			checkNewMatch(t, time.Now(), fresh)
			doomed.r.WaitPeers()
			deleted.r.WaitPeers()
			pairs = slices.Concat(pairs, fresh, bothWays(y, managed, outage.name+"/managed"))
		}
		checkMatchedOnce(t, pairs)
	})
}

func TestClientsOfThreeNodes(t *testing.T) {
	t.Parallel()
	net := harness.New(t)
	hosts, a, b := net.Hosts("node", 3), net.Host("a"), net.Host("b")
	const lease = 6 * time.Second
	client := func(h *harness.Host, v harness.Vendor, servers ...*harness.Host) *harness.App {
		return h.App(harness.AppConfig{Vendor: v, Lease: lease, Env: harness.ClientOf(servers...)})
	}
	// These start first, so that they have stopped naming the prefixes that they expect.
	x, y := client(a, harness.FastDDS, hosts[2], nil, hosts[0], hosts[1]), client(b, harness.FastDDS3, hosts...)
	nodes := net.Cluster(net.ZooKeeper(net.Host("zk")).Address(), hosts, harness.ServeClients...)
	z, managed := client(b, harness.FastDDS, hosts[1], hosts[2], hosts[0]), net.Host("managed").Agent(nodes).App(harness.Cyclone)
	stock, fast := net.Host("stock").App(harness.AppConfig{Vendor: harness.Cyclone}), net.Host("fast").App(harness.AppConfig{Vendor: harness.FastDDS})
	pairs := slices.Concat(bothWays(x, y, "xy"), bothWays(x, z, "xz"), bothWays(x, managed, "xm"), bothWays(y, managed, "ym"),
		bothWays(x, stock, "xs"), bothWays(x, fast, "xf"))
	checkMatchedOnce(t, pairs)
	nodes.WaitEqual(6, 2*len(pairs))
	holderOf := func(app *harness.App) (holder *harness.Node) {
		net.Eventually(func() error {
			var list struct {
				Items []struct{ GUID, Agent string }
			}
			err := nodes.Leader().Get("/v1/participants", &list)
			for _, p := range list.Items {
				for _, holder = range nodes {
					if p.GUID[:24] == app.GUID() && p.Agent == "server-"+holder.Address && holder.Running() {
						return nil
					}
				}
			}
			return fmt.Errorf("no running node holds %s: %v %w", app.Name, list, err)
		})
		return holder
	}

	mustCLI(t, nodes[0], "route", "apply", "-f", writeFile(t, t.TempDir()+"/r.yaml", "name: r\nstages: [{name: s, topics: [xy/there]}]"))
	var route struct{ Stages []struct{ Providers int } }
	if err := nodes[0].Get("/v1/routes/r", &route); err != nil || route.Stages[0].Providers != 1 {
		t.Errorf("a client that three nodes hear counts as %v providers: %v", route, err)
	}

	// A client that its holder no longer hears is taken over.
	holder := holderOf(y)
	heal := holder.Host.Cut(b)
	net.Eventually(func() error {
		if holderOf(y) == holder {
			return fmt.Errorf("%s still holds %s", holder.Name, y.Name)
		}
		return nil
	})
	heal()
	checkMatchedOnce(t, pairs)

	for round, app := range []*harness.App{x, y} {
		doomed := newPair(client(a, harness.FastDDS, hosts...), managed, fmt.Sprint("doomed", round)).flowing()
		lost := holderOf(app)
		lost.Kill()
		doomed.w.App.Kill()
		fresh := bothWays(x, y, fmt.Sprint("without", round))
		checkNewMatch(t, time.Now(), fresh)
		holderOf(app)
		pairs = slices.Concat(pairs, fresh, bothWays(app, managed, fmt.Sprint("managed", round)),
			bothWays(x, stock, fmt.Sprint("stock", round)), bothWays(x, fast, fmt.Sprint("fast", round)))
		checkMatchedOnce(t, pairs)
		doomed.r.WaitPeers()
		lost.Restart()
		lost.WaitReady()
	}
	checkMatchedOnce(t, pairs)
	nodes.WaitEqual(6, 2*len(pairs)+2)
}

func TestFleetMovesFromTheRealServer(t *testing.T) {
	forClients(t, func(t *testing.T, v harness.Vendor) {
		for _, end := range []string{"stopped", "killed"} {
			net := harness.New(t)
			host, hosts := net.Host("server"), net.Hosts("client", 2)
			server := host.DiscoveryServer(v, 0)
			config := harness.AppConfig{Vendor: v, Env: harness.ClientOf(host)}
			x, y := hosts[0].App(config), hosts[1].App(config)
			pairs, leaving := bothWays(x, y, "before"), newPair(hosts[0].App(config), y, "leaving").flowing()
			checkAllUnbroken(pairs)
			if end == "killed" {
				server.Kill()
			} else {
				server.Signal(syscall.SIGINT)
				server.Wait()
			}
			node := host.Node(harness.ServeClients...)
			fresh := slices.Concat(bothWays(x, y, "after"), bothWays(x, hosts[1].App(config), "newcomer"))
			checkNewMatch(t, time.Now(), fresh)
			node.WaitCounts(4, 14)
			leaving.w.App.Stop()
			leaving.r.WaitPeers()
			checkMatchedOnce(t, append(pairs, fresh...))

			// The way back is open too, once the clients have forgotten the first server.
			if end == "stopped" {
				node.Stop()
				host.DiscoveryServer(v, 0)
				checkMatchedOnce(t, slices.Concat(pairs, fresh, bothWays(x, y, "back")))
			}
		}
	})
}
