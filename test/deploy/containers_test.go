//go:build linux

package deploy

import (
	"testing"

	"github.com/testcontainers/testcontainers-go"
	"github.com/testcontainers/testcontainers-go/network"
)

// TestContainers has no bridge between the agents, so every match is the repository's.
func TestContainers(t *testing.T) {
	needEngine(t)
	zookeeperImage := run(t, nil, "scripts/images.sh", "--demo")
	plant, err := network.New(t.Context(), network.WithInternal())
	must(t, err)
	testcontainers.CleanupNetwork(t, plant)
	named := func(name string) testcontainers.ContainerCustomizer {
		return network.WithNetwork([]string{name}, plant)
	}

	nodes := map[string]testcontainers.Container{}
	for _, name := range []string{"n1", "n2"} {
		// They start before ZooKeeper's name resolves.
		nodes[name] = start(t, ttirImage, named(name), testcontainers.WithCmd("serve", "--insecure", "--name", name,
			"--listen", "0.0.0.0:7370", "--advertise", name+":7370", "--zookeeper", "zk/plant", "--zookeeper-timeout", "4s"))
	}
	zookeeper := start(t, zookeeperImage, named("zk"))
	agent := func(name string) string {
		return start(t, ttirImage, named(name), testcontainers.WithEntrypoint(
			"ttir-agent", "run", "--insecure", "--bridge=false", "--name", name, "--repo", "n1:7370,n2:7370")).GetContainerID()
	}
	here, there := agent("here"), agent("there")
	startApplication(t, here, "pub", "10Hz")
	subscriber := startApplication(t, there, "sub")
	awaitAgreement(t, nodes, 2)
	awaitSamples(t, subscriber)

	info, err := nodes["n1"].Inspect(t.Context())
	must(t, err)
	if info.Config.User != "65532:65532" {
		t.Errorf("the image runs as %q", info.Config.User)
	}

	t.Log("ZooKeeper is replaced by an empty one at another address")
	start(t, zookeeperImage, named("zk"))
	must(t, zookeeper.Terminate(t.Context(), testcontainers.StopTimeout(0)))
	awaitSamples(t, startApplication(t, there, "sub"))
	leader := awaitAgreement(t, nodes, 3)

	t.Log("the leader is stopped")
	grace := patience
	must(t, nodes[leader].Stop(t.Context(), &grace))
	if state, err := nodes[leader].State(t.Context()); err != nil || state.ExitCode != 0 {
		t.Errorf("after SIGTERM: %+v, %v", state, err)
	}
	delete(nodes, leader)
	awaitAgreement(t, nodes, 3)
	awaitSamples(t, subscriber)
}
