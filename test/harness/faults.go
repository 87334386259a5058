//go:build linux

package harness

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
)

// Rule is an nftables rule on the packets that reach a host, loopback included.
type Rule struct {
	host  *Host
	table string
}

var ruleCount atomic.Int64

func (h *Host) rule(match, verdict string) *Rule {
	h.t.Helper()
	r := &Rule{host: h, table: fmt.Sprintf("rule%d", ruleCount.Add(1))}
	h.net.check(h.ns.script(fmt.Sprintf(
		"table ip %s { chain input { type filter hook input priority 0; %s counter %s; }; }", r.table, match, verdict),
		"nft", "-f", "-"))
	return r
}

// Drop silently discards arriving packets that fit match, in nftables syntax, such as "tcp dport 7370".
func (h *Host) Drop(match string) *Rule { return h.rule(match, "drop") }

// Lose discards at random the given percentage of arriving packets that fit match.
func (h *Host) Lose(percent int, match string) *Rule {
	return h.Drop(fmt.Sprintf("%s numgen random mod 100 < %d", match, percent))
}

// Count only counts arriving packets that fit match.
func (h *Host) Count(match string) *Rule { return h.rule(match, "") }

var counterPattern = regexp.MustCompile(`counter packets (\d+) bytes (\d+)`)

// Counted returns the packets that the rule has matched, after reassembly, and their bytes from the IP header on.
func (r *Rule) Counted() (packets, bytes int64) {
	r.host.t.Helper()
	out := r.host.MustRun("nft", "list", "table", "ip", r.table)
	m := counterPattern.FindStringSubmatch(out)
	if m == nil {
		r.host.t.Fatalf("no counter in %q", out)
	}
	packets, _ = strconv.ParseInt(m[1], 10, 64)
	bytes, _ = strconv.ParseInt(m[2], 10, 64)
	return packets, bytes
}

// Remove ends the rule.
func (r *Rule) Remove() {
	r.host.t.Helper()
	r.host.net.check(r.host.ns.script("delete table ip "+r.table, "nft", "-f", "-"))
}

// Cut silently drops all traffic between this host and the others given, or every other host if none is.
func (h *Host) Cut(others ...*Host) (heal func()) {
	h.t.Helper()
	if len(others) == 0 {
		h.net.mu.Lock()
		others = h.net.hosts
		h.net.mu.Unlock()
	}
	var rules []*Rule
	var addresses []string
	for _, o := range others {
		if o != h {
			rules = append(rules, o.Drop("ip saddr "+h.IP))
			addresses = append(addresses, o.IP)
		}
	}
	rules = append(rules, h.Drop("ip saddr { "+strings.Join(addresses, ", ")+" }"))
	return func() {
		for _, r := range rules {
			r.Remove()
		}
	}
}

// Capture records a host's packets.
type Capture struct {
	tcpdump *Process
	path    string
}

// Capture starts recording what fits the pcap filter on "lo", "eth0" or "any".
func (h *Host) Capture(link, filter string) *Capture {
	h.t.Helper()
	Need(h.t, "tcpdump")
	path := filepath.Join(h.t.TempDir(), h.Name+".pcap")
	// tcpdump must keep its user, or it would not die with the test.
	p := h.Start("tcpdump", nil, "tcpdump", "-Z", "root", "-n", "-U", "--immediate-mode", "-B", "65536", "-i", link, "-w", path, filter)
	p.WaitLog("listening on")
	return &Capture{tcpdump: p, path: path}
}

// WaitFor waits until the text has been recorded. Without that, Stop may lose the latest packets.
func (c *Capture) WaitFor(text string) {
	c.tcpdump.t.Helper()
	c.tcpdump.eventually(func() error {
		recorded, err := os.ReadFile(c.path)
		if err == nil && !strings.Contains(string(recorded), text) {
			err = fmt.Errorf("%s lacks %q", c.path, text)
		}
		return err
	})
}

// Stop ends the capture and returns the path of its file.
func (c *Capture) Stop() string {
	c.tcpdump.Stop()
	return c.path
}
