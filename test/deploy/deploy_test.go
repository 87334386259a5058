//go:build linux

// Package deploy tests what ships: the images, the Compose deployment and the Debian packages.
package deploy

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/moby/moby/api/types/container"
	"github.com/testcontainers/testcontainers-go"
	tcexec "github.com/testcontainers/testcontainers-go/exec"

	"github.com/ttir-dds/ttir/test/harness"
)

const (
	ttirImage = "ttir:local"
	demoImage = "ttir-demo:local"
	patience  = 90 * time.Second
)

func TestMain(m *testing.M) {
	// The reaper's image would need a registry. Each test removes what it made.
	os.Setenv("TESTCONTAINERS_RYUK_DISABLED", "true")
	os.Exit(m.Run())
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func needEngine(t *testing.T) {
	t.Helper()
	if exec.Command("docker", "version").Run() != nil {
		harness.Missing(t, "a running Docker engine")
	}
}

// run returns the standard output of a command run at the top of the source tree.
func run(t *testing.T, env []string, argv ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Minute) // cleanups outlive t.Context
	defer cancel()
	var stderr strings.Builder
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	cmd.Dir, cmd.Env, cmd.Stderr = harness.Root(t), append(os.Environ(), env...), &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%q: %v\n%s%s", argv, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

func await(t *testing.T, what string, check func() error) {
	t.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(250 * time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("waiting for %s: %v", what, err)
		}
	}
}

func start(t *testing.T, image string, options ...testcontainers.ContainerCustomizer) testcontainers.Container {
	t.Helper()
	c, err := testcontainers.Run(t.Context(), image, options...)
	testcontainers.CleanupContainer(t, c, testcontainers.StopTimeout(0))
	must(t, err)
	return c
}

// startApplication runs ddsperf on the network of another container, whose agent it then uses.
func startApplication(t *testing.T, beside string, args ...string) testcontainers.Container {
	t.Helper()
	return start(t, demoImage, testcontainers.WithCmd(append([]string{"ddsperf"}, args...)...),
		testcontainers.WithHostConfigModifier(func(host *container.HostConfig) {
			host.NetworkMode = container.NetworkMode("container:" + beside)
		}))
}

func logsOf(t *testing.T, c testcontainers.Container) string {
	t.Helper()
	reader, err := c.Logs(t.Context())
	must(t, err)
	defer reader.Close()
	logs, err := io.ReadAll(reader)
	must(t, err)
	return string(logs)
}

type status struct {
	Role, Leader, Digest string
	Agents, Participants int
}

// statusOf runs the operator's command inside a node's container.
func statusOf(t *testing.T, node testcontainers.Container) (s status, err error) {
	code, output, err := node.Exec(t.Context(), []string{"ttir", "status", "--json"}, tcexec.Multiplexed())
	if err != nil {
		return s, err
	}
	text, err := io.ReadAll(output)
	if err != nil || code != 0 || json.Unmarshal(text, &s) != nil {
		return s, fmt.Errorf("ttir status exits with %d: %s", code, text)
	}
	return s, nil
}

// awaitAgreement waits until one of the nodes leads and all hold the same, and returns the leader's name.
func awaitAgreement(t *testing.T, nodes map[string]testcontainers.Container, participants int) string {
	t.Helper()
	const agents = 2
	var first status
	await(t, "the nodes to agree", func() error {
		first = status{}
		for name, node := range nodes {
			s, err := statusOf(t, node)
			if err != nil {
				return err
			}
			if first.Leader == "" {
				first = s
			}
			if nodes[s.Leader] == nil || (s.Role == "leader") != (s.Leader == name) || s.Leader != first.Leader ||
				s.Digest != first.Digest || s.Agents != agents || s.Participants != participants {
				return fmt.Errorf("%s has %+v, and another %+v", name, s, first)
			}
		}
		return nil
	})
	return first.Leader
}

// ddsperf sub reports each second on what it has received.
var report = regexp.MustCompile(`total (\d+) lost (\d+)`)

// awaitSamples waits until a subscriber has more than it had, and checks that it never missed one.
func awaitSamples(t *testing.T, subscriber testcontainers.Container) {
	t.Helper()
	received := func() (total int) {
		for _, match := range report.FindAllStringSubmatch(logsOf(t, subscriber), -1) {
			if total, _ = strconv.Atoi(match[1]); match[2] != "0" {
				t.Fatalf("samples were lost: %s", match[0])
			}
		}
		return total
	}
	before := received()
	await(t, "samples", func() error {
		if received() == before {
			return fmt.Errorf("still %d:\n%s", before, logsOf(t, subscriber))
		}
		return nil
	})
}
