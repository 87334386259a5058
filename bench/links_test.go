//go:build linux

package bench

import (
	"time"

	"github.com/ttir-dds/ttir/test/harness"
)

// The applications' hosts may have poor links, as robots on radio do. Servers, nodes and ZooKeeper are always wired.
// So a packet between a host and a server crosses one such link, and a packet between two hosts crosses two.
var (
	lossy   = harness.Link{Loss: 25}
	delayed = harness.Link{Delay: 50 * time.Millisecond, Jitter: 20 * time.Millisecond}
)

func (s shape) impaired() bool { return s.link != harness.Link{} }

// impair gives the applications' hosts their links, before anything runs on them.
func (d *deployment) impair(s shape) {
	if !s.impaired() {
		return
	}
	for i, h := range d.hosts {
		h.Impair(s.link, s.seed<<16|uint64(i))
	}
}
