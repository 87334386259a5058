package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/internal/cli"
)

// Each of these ends before the agent opens a socket toward anything.
func TestMistakesNameTheNextStep(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("TTIR_STATE_DIR", dir)
	t.Setenv("TTIR_BRIDGE", "false")
	token := filepath.Join(dir, "token")
	if err := os.WriteFile(token, []byte(strings.Repeat("s", 32)), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		args string
		code int
		says string
	}{
		{"run --port 0", cli.ExitUsage, "between 1 and 65535"},
		{"run --repo nowhere", cli.ExitUsage, "HOST:PORT"},
		{"run --repo node.invalid:7370", cli.ExitUsage, "--insecure"},
		{"run --repo node.invalid:7370 --token-file " + token, cli.ExitUsage, "--tls-ca"},
		{"run --http 0.0.0.0:0", cli.ExitUsage, "--insecure"},
		{"run --http 0.0.0.0:0 --token-file " + token, cli.ExitUsage, "--http-tls-cert"},
		{"run --lease 1s", cli.ExitUsage, "at least"},
		{"run --bloom-key size", cli.ExitUsage, "topic"},
		{"run --bloom-rate 2", cli.ExitUsage, "rate"},
		{"run --peer-lease 1s", cli.ExitUsage, "lease"},
		{"run --peer h", cli.ExitUsage, "need the bridge"},
		{"run --bridge --peer h:x", cli.ExitUsage, "--peer"},
		{"run --bridge --domain 233", cli.ExitUsage, "232"},
		{"run --interface none0", cli.ExitUsage, "no such interface"},
		{"run --preset ros1", cli.ExitUsage, "ros2"},
		{"run --preset ros2 --repo node.invalid:7370", cli.ExitUsage, "ttir policy preset ros2"},
		{"run --observer-node robot/tool", cli.ExitUsage, "/robot/recorder"},
		{"run --name a/b", cli.ExitUsage, "--name"},
		{"run --state-dir " + token + "/below", cli.ExitFailed, "--state-dir"},
		{"run --token-file " + dir + "/absent", cli.ExitFailed, "token-file"},
		{"exec", cli.ExitUsage, "arg"},
		{"exec -- no-such-program", cli.ExitFailed, "cannot run"},
	} {
		var out bytes.Buffer
		root := newRoot()
		root.SetOut(&out)
		root.SetErr(&out)
		if code := cli.Run(t.Context(), root, strings.Fields(c.args)); code != c.code || !strings.Contains(out.String(), c.says) {
			t.Errorf("%s: exit code %d, want %d with %q:\n%s", c.args, code, c.code, c.says, &out)
		}
	}
}
