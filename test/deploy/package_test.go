//go:build linux

package deploy

import (
	"os"
	"runtime"
	"testing"

	"github.com/ttir-dds/ttir/test/harness"
)

func TestDebianPackages(t *testing.T) {
	harness.Need(t, "dpkg", "unshare", "setpriv", "ip", "ddsperf", "systemd-analyze")
	if os.Geteuid() != 0 {
		harness.Missing(t, "root")
	}
	env := []string{"TTIR_DIST=" + t.TempDir(), "TTIR_VERSION=1.2.3-rc1"}
	run(t, env, "scripts/package.sh", runtime.GOARCH)
	run(t, env, "unshare", "--mount", "--net", "--pid", "--mount-proc", "--kill-child", "bash", "test/deploy/testdata/installed.sh")
}
