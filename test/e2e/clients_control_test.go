//go:build linux

package e2e

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

var topologies = flag.Int("topologies", 2, "seeds of TestSameMatchesAsTheRealServer")

// clientele is the endpoints that a seed gives to clients of both releases. The same seed always gives the same ones.
type clientele struct {
	apps             []*harness.App
	writers, readers []*harness.Endpoint
	random           *rand.Rand
}

func newClientele(seed uint64, net *harness.Network, server *harness.Host) *clientele {
	cl := &clientele{random: rand.New(rand.NewPCG(seed, 0))}
	// The releases keep to their own hosts, since they can clash over shared memory.
	hosts, vendors := net.Hosts("client", 2), []harness.Vendor{harness.FastDDS, harness.FastDDS3}
	for i := range 5 {
		cl.apps = append(cl.apps, hosts[i%2].App(harness.AppConfig{Vendor: vendors[i%2], Env: harness.ClientOf(server)}))
	}
	cl.grow(24)
	return cl
}

func (cl *clientele) grow(endpoints int) {
	for range endpoints {
		pick := cl.random.IntN
		app := cl.apps[pick(len(cl.apps))]
		q := harness.QoS{
			Topic: fmt.Sprint("topic", pick(3)), BestEffort: pick(4) == 0, Durable: pick(4) == 0,
			Partitions: [][]string{nil, nil, {"left"}, {"left", "right"}, {"ri*"}}[pick(5)],
		}
		if pick(2) == 0 {
			cl.writers = append(cl.writers, app.Writer(q))
		} else {
			cl.readers = append(cl.readers, app.Reader(q))
		}
	}
}

// churn deletes some endpoints, stops one application, and adds more.
func (cl *clientele) churn() {
	gone := cl.apps[0]
	cl.apps = cl.apps[1:]
	leaves := func(e *harness.Endpoint) bool {
		deleted := cl.random.IntN(5) == 0
		if deleted {
			e.Delete()
		}
		return deleted || e.App == gone
	}
	cl.writers, cl.readers = slices.DeleteFunc(cl.writers, leaves), slices.DeleteFunc(cl.readers, leaves)
	gone.Stop()
	cl.grow(10)
}

// matches lists what each endpoint reports, by the endpoints' numbers. One that has left is number -1.
func (cl *clientele) matches() (list []string) {
	all := slices.Concat(cl.writers, cl.readers)
	for i, e := range all {
		for _, peer := range e.Peers() {
			list = append(list, fmt.Sprint(i, "-", slices.IndexFunc(all, func(other *harness.Endpoint) bool { return other.GUID() == peer })))
		}
	}
	slices.Sort(list)
	return list
}

func TestSameMatchesAsTheRealServer(t *testing.T) {
	t.Parallel()
	for seed := range uint64(*topologies) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			t.Parallel()
			control := harness.New(t)
			server := control.Host("server")
			server.DiscoveryServer([]harness.Vendor{harness.FastDDS, harness.FastDDS3}[seed%2], 0)
			net := harness.New(t)
			want, got := newClientele(seed, control, server), newClientele(seed, net, net.Host("node").Node(harness.ServeClients...).Host)
			for _, step := range []string{"start", "churn"} {
				if step == "churn" {
					want.churn()
					got.churn()
				}
				// The real server takes a second for each change, so the two must agree for longer than that.
				var agreed []string
				var since time.Time
				net.Eventually(func() error {
					theirs, ours := want.matches(), got.matches()
					if !slices.Equal(theirs, ours) || !slices.Equal(ours, agreed) || len(ours) == 0 {
						agreed, since = ours, time.Now()
					}
					if time.Since(since) < 2*time.Second {
						return fmt.Errorf("after the %s, the real server gives %v, and TTIR %v", step, theirs, ours)
					}
					return nil
				})
			}
		})
	}
}
