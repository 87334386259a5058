//go:build linux

package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

// runOutside runs a command on the real machine, where the Go caches and the package manager are.
func runOutside(t *testing.T, dir string, env []string, argv ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), argv[0], argv[1:]...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), env...)
	output, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%q: %v\n%s", argv, err, output)
	}
	return string(output)
}

// Not parallel: it compiles, which would slow the tests that assert deadlines.
func TestDemoWithInstalledBinaries(t *testing.T) {
	harness.New(t) // for its prerequisites
	root, clone, bin := harness.Root(t), t.TempDir(), t.TempDir()
	runOutside(t, root, nil, "cp", "-r", "go.mod", "go.sum", "api", "cmd", "internal", "pkg", clone)
	runOutside(t, clone, []string{"GOBIN=" + bin, "CGO_ENABLED=0"}, "go", "install", "-trimpath", "./cmd/...")
	if err := os.RemoveAll(clone); err != nil {
		t.Fatal(err)
	}
	output := runOutside(t, bin, []string{"TTIR_TEST_BIN=" + bin}, filepath.Join(root, "scripts/demo.sh"))
	checkContains(t, output, "leader", "engine", "the reader has", "Done.")
}
