//go:build linux

package deploy

import (
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/testcontainers/testcontainers-go"

	"github.com/ttir-dds/ttir/test/harness"
)

// deployment is docker-compose.yml under a project name, ports and credentials of its own.
type deployment struct {
	t           *testing.T
	argv, env   []string
	credentials string
}

func composeUp(t *testing.T) *deployment {
	d := &deployment{t: t, argv: []string{"docker", "compose"}, credentials: filepath.Join(t.TempDir(), "credentials")}
	if exec.Command("docker", "compose", "version").Run() != nil {
		harness.Need(t, "docker-compose")
		d.argv = []string{"docker-compose"}
	}
	d.env = []string{"COMPOSE_PROJECT_NAME=ttirtest" + strings.ToLower(rand.Text()[:8]), "TTIR_CREDENTIALS=" + d.credentials}
	for _, node := range []string{"1", "2", "3"} {
		d.env = append(d.env, "TTIR_NODE"+node+"_GRPC=", "TTIR_NODE"+node+"_HTTP=")
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(d.compose("logs", "--no-color", "--tail", "15"))
		}
		d.compose("down", "--volumes", "--timeout", "0")
	})
	run(t, d.env, "scripts/compose-up.sh", "--demo")
	return d
}

func (d *deployment) compose(args ...string) string {
	d.t.Helper()
	return run(d.t, d.env, slices.Concat(d.argv, []string{"--profile", "demo"}, args)...)
}

func (d *deployment) container(service string) testcontainers.Container {
	d.t.Helper()
	provider, err := testcontainers.NewDockerProvider()
	must(d.t, err)
	d.t.Cleanup(func() { provider.Close() })
	info := run(d.t, nil, "docker", "inspect", "--format", "{{.Name}} {{.Config.Image}}", d.compose("ps", "-q", service))
	name, image, _ := strings.Cut(strings.TrimPrefix(info, "/"), " ")
	c, err := provider.ReuseOrCreateContainer(d.t.Context(), testcontainers.ContainerRequest{Name: name, Image: image})
	must(d.t, err)
	return c
}

func TestComposeFailover(t *testing.T) {
	needEngine(t)
	d := composeUp(t)
	nodes := map[string]testcontainers.Container{}
	for _, name := range []string{"node1", "node2", "node3"} {
		nodes[name] = d.container(name)
	}
	subscriber := d.container("subscriber")
	leader := awaitAgreement(t, nodes, 2)
	awaitSamples(t, subscriber)
	d.checkClosed()

	t.Log("the leader and a ZooKeeper server are killed")
	killed := nodes[leader]
	d.compose("kill", leader, "zk1")
	delete(nodes, leader)
	awaitAgreement(t, nodes, 2)
	awaitSamples(t, startApplication(t, d.container("subscriber-pod").GetContainerID(), "sub"))
	awaitAgreement(t, nodes, 3)

	t.Log("they return")
	d.compose("start", leader, "zk1")
	nodes[leader] = killed
	awaitAgreement(t, nodes, 3)
	awaitSamples(t, subscriber)
}

// checkClosed checks that the deployment is private by default.
func (d *deployment) checkClosed() {
	t := d.t
	const format = `{{range .NetworkSettings.Ports}}{{range .}}{{.HostIp}} {{end}}{{end}}`
	published := strings.Fields(run(t, nil, append([]string{"docker", "inspect", "--format", format}, strings.Fields(d.compose("ps", "-q"))...)...))
	if !slices.Equal(published, slices.Repeat([]string{"127.0.0.1"}, 6)) {
		t.Errorf("ports are published on %v", published)
	}

	ca, err := os.ReadFile(filepath.Join(d.credentials, "ca.pem"))
	must(t, err)
	trusted := x509.NewCertPool()
	trusted.AppendCertsFromPEM(ca)
	client := http.Client{Timeout: patience, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}}}
	response, err := client.Get("https://" + d.compose("port", "node2", "7380") + "/v1/participants")
	must(t, err)
	defer response.Body.Close()
	if response.StatusCode != http.StatusUnauthorized {
		t.Errorf("without a token: %s", response.Status)
	}

	listing, _ := exec.Command("docker", "exec", d.compose("ps", "-q", "zk2"), "zkCli.sh", "ls", "/entity").CombinedOutput()
	if !strings.Contains(string(listing), "Insufficient permission") {
		t.Errorf("zkCli without credentials: %s", listing)
	}
}
