//go:build linux

package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/capture"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/test/harness"
)

// verdictCases has each difference both ways round. None states its outcome: the vendors do.
func verdictCases() (cases [][2]harness.QoS) {
	in := func(names ...string) harness.QoS { return harness.QoS{Partitions: names} }
	for _, c := range [][2]harness.QoS{
		{{BestEffort: true}, {}},
		{{Durable: true}, {}},
		{{Exclusive: true}, {}},
		{{Deadline: time.Hour}, {Deadline: 2 * time.Hour}},
		{{Lease: time.Hour}, {}},
		{{Liveliness: harness.ManualByTopic}, {Liveliness: harness.ManualByParticipant}},
		{{Budget: time.Second}, {}},
		{{BySource: true}, {}},
		{{Coherent: true}, {}},
		{{Type: "demo::Other"}, {}},
		{{Type: "demo::Twin"}, {}},
		{in("a"), in("b")},
		{in("a", "b"), in("b")},
		{in("a"), {}},
		{in("", "a"), {}},
		{in("*"), {}},
		{in("*"), in("")},
		{in("a*"), in("a/b")},
		{in("a*"), in("a*")},
		{in("a?"), in("a*")},
		{in("[ab]"), in("a")},
		{in("[ab]"), in("[ab]")},
		{in("A"), in("a")},
	} {
		cases = append(cases, c, [2]harness.QoS{c[1], c[0]})
	}
	return cases
}

// The applications use plain SDP, and the verdicts come from a capture of it, as in `ttir inspect`.
func TestVerdictsAgreeWithTheVendors(t *testing.T) {
	forPairings(t, func(t *testing.T, wv, rv harness.Vendor) {
		s := newPlainSite(t)
		recording := s.a.Capture("any", "udp")
		pub, sub := s.a.App(harness.AppConfig{Vendor: wv}), s.b.App(harness.AppConfig{Vendor: rv})
		var pairs []pair
		for i, c := range verdictCases() {
			if c[0].BySource && wv == harness.FastDDS || c[1].BySource && rv == harness.FastDDS {
				continue // Fast DDS 2.9 cannot create such an endpoint.
			}
			c[0].Topic = fmt.Sprint("verdict/", i)
			c[1].Topic = c[0].Topic
			pairs = append(pairs, pair{pub.Writer(c[0]), sub.Reader(c[1])})
		}
		// SEDP is in order, so once the last pair flows, both have judged all the others.
		newPair(pub, sub, "last").flowing()

		report := inspect(t, pub, recording)
		if len(report.Participants) != 2 || len(report.Warnings) > 0 {
			t.Fatal(report.text)
		}
		for _, p := range pairs {
			verdict := diagnose.Verdict{Outcome: diagnose.Compatible}
			if i := slices.IndexFunc(report.Mismatches, func(m capture.Mismatch) bool { return m.Writer.Topic == p.w.QoS.Topic }); i >= 0 {
				verdict = report.Mismatches[i].Verdict
			}
			if verdict.Outcome == diagnose.Undecided {
				// Only Cyclone DDS describes its types here, and only Fast DDS 2 hides the version that a lone "*" depends on.
				byType := wv == harness.Cyclone && rv == harness.Cyclone && p.w.QoS.Type != p.r.QoS.Type
				byVersion := (wv == harness.FastDDS || rv == harness.FastDDS) && strings.Join(slices.Concat(p.w.QoS.Partitions, p.r.QoS.Partitions), "") == "*"
				if byType { // The two are assignable.
					p.w.WaitPeers(p.r)
				} else if !byVersion {
					t.Errorf("%+v and %+v: %v", p.w.QoS, p.r.QoS, verdict)
				}
			} else if matched := len(p.w.Peers()) > 0 && len(p.r.Peers()) > 0; matched != (verdict.Outcome == diagnose.Compatible) {
				t.Errorf("writer %+v\nreader %+v\nmatched: %v, verdict: %v", p.w.QoS, p.r.QoS, matched, verdict)
			}
		}
	})
}
