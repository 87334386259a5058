//go:build linux

package harness

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Skew sets the wall clock of the nodes, agents and commands that the host starts from now on ahead by d, in whole
// seconds. It reports false, and changes nothing, unless the binaries come from the source tree and are for amd64.
//
// Linux has no namespace for the wall clock, and a static Go binary loads no library that could fake one. So the
// unchanged source is linked once more with testdata/clock, which stands in for the kernel's clock_gettime.
func (h *Host) Skew(d time.Duration) bool {
	h.t.Helper()
	if runtime.GOARCH != "amd64" || os.Getenv("TTIR_TEST_BIN") != "" {
		return false
	}
	dir := h.t.TempDir()
	for _, name := range []string{"ttir", "ttir-agent"} {
		script := fmt.Sprintf("#!/bin/sh\nCLOCK_SKEW_SECONDS=%d exec '%s' \"$@\"\n", d/time.Second, skewedBinary(h.t, name))
		// A process that another test forks meanwhile would keep the script open, and so from being run.
		syscall.ForkLock.RLock()
		err := os.WriteFile(filepath.Join(dir, name), []byte(script), 0o755)
		syscall.ForkLock.RUnlock()
		h.net.check(err)
	}
	h.Install(dir)
	return true
}

var skewedBuild sync.Mutex

func skewedBinary(t testing.TB, name string) string {
	t.Helper()
	skewedBuild.Lock()
	defer skewedBuild.Unlock()
	root := Root(t)
	added := map[string]string{}
	for _, file := range []string{"skew.go", "skew_amd64.s"} {
		added[filepath.Join(root, "cmd", name, file)] = filepath.Join(root, "test", "harness", "testdata", "clock", file)
	}
	path := filepath.Join(root, ".cache", "skewed", name)
	overlay, err := json.Marshal(struct{ Replace map[string]string }{added})
	if err = errors.Join(err, os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path+".json", overlay, 0o644)); err != nil {
		t.Fatal(err)
	}
	buildOnce(t, root, "env", "CGO_ENABLED=0", "go", "build", "-trimpath", "-overlay", path+".json", "-ldflags=-checklinkname=0", "-o", path, "./cmd/"+name)
	return path
}
