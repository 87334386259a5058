//go:build linux

package e2e

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestDdsperfOverZooKeeper(t *testing.T) {
	t.Parallel()
	harness.Need(t, "ddsperf")
	s := newPlainSite(t)
	server := s.Host("server")
	zk := s.ZooKeeper(server)
	zkCli := func(args ...string) string {
		return server.MustRun(append([]string{"/usr/share/zookeeper/bin/zkCli.sh", "-server", zk.Address()}, args...)...)
	}
	nodes := s.Cluster(zk.Address(), []*harness.Host{server})
	s.a.Agent(nodes, "--bridge=false")
	s.b.Agent(nodes, "--bridge=false")

	exec := []string{harness.Binary(t, "ttir-agent"), "exec", "--", "ddsperf"}
	s.b.Start("pong", nil, append(exec, "pong")...)
	// ddsperf fails unless it finds one peer, all its endpoints match, and the round trips happen.
	output := s.a.MustRun(append(exec, "-D", "3", "-Qminmatch:1", "-Qinitwait:20", "-Qroundtrips:20", "ping", "50Hz")...)
	checkContains(t, output, "mean")

	checkContains(t, zkCli("ls", "-R", "/"), "\n/entity/", "\n/topic/DDSPerfRPingKS", "\n/routing")
	triple := regexp.MustCompile(`<(\w{24}), (\w{8}), \{\}>`).FindStringSubmatch(zkCli("get", "/topic/DDSPerfRPingKS"))
	if triple == nil {
		t.Fatal("the topic has no triple")
	}
	checkContains(t, zkCli("get", "/entity/"+triple[1]+"/"+triple[2][:5]), "\n"+triple[2]+" ", "=DDSPerfRPingKS type=KeyedSeq")
}

type topicItem struct {
	Name, Path       string
	Writers, Readers int
}

func TestAwkwardNamesStayDistinct(t *testing.T) {
	t.Parallel()
	names := []string{
		"a", "A", "a/b", "/a/b", "a//b", "a/b/", "a/../b", "b", "a/./b", "a%2Fb", "a%252Fb", "zookeeper", "/", ".", "..",
		"a b", "tëmp/温度", "te\u0308mp/温度", "🚢", "a\x01b",
	}
	stores := map[string]func(*harness.Network, *harness.Host) *harness.Node{
		"embedded": func(_ *harness.Network, h *harness.Host) *harness.Node { return h.Node() },
		"zookeeper": func(net *harness.Network, h *harness.Host) *harness.Node {
			return net.Cluster(net.ZooKeeper(h).Address(), []*harness.Host{h})[0]
		},
	}
	for store, start := range stores {
		t.Run(store, func(t *testing.T) {
			t.Parallel()
			s := newPlainSite(t)
			node := start(s.Network, s.Host("server"))
			a, b := s.a.Agent(harness.Cluster{node}, "--bridge=false"), s.b.Agent(harness.Cluster{node}, "--bridge=false")
			// Cyclone DDS refuses many of these names.
			pub, sub := a.App(harness.FastDDS), b.App(harness.FastDDS)
			var pairs []pair
			for _, name := range names {
				pairs = append(pairs, newPair(pub, sub, name))
			}
			for _, p := range pairs {
				p.flowing()
			}

			// With the agents frozen, a restarted node has only the store to go by.
			a.Freeze()
			b.Freeze()
			node.Stop()
			node.Restart()
			node.WaitReady()
			var topics struct{ Items []topicItem }
			if err := node.Get("/v1/topics", &topics); err != nil {
				t.Fatal(err)
			}
			var got []string
			paths := map[string]bool{}
			for _, item := range topics.Items {
				got = append(got, fmt.Sprintf("%q %d %d", item.Name, item.Writers, item.Readers))
				if paths[item.Path] || !strings.HasPrefix(item.Path, "/topic/") {
					t.Errorf("%q has the path %q, which is taken or outside the tree", item.Name, item.Path)
				}
				paths[item.Path] = true
			}
			var want []string
			for _, name := range names {
				want = append(want, fmt.Sprintf("%q 1 1", name))
			}
			slices.Sort(got)
			slices.Sort(want)
			if diff := cmp.Diff(want, got); diff != "" {
				t.Errorf("topics with their writers and readers (-want +got):\n%s", diff)
			}
		})
	}
}
