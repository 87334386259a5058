//go:build linux

package e2e

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/internal/capture"
	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/test/harness"
)

// inspected is a finished capture, as the package reads it and as the command prints it.
type inspected struct {
	*capture.Report
	text string
}

// inspect ends a capture once it has the record of one more writer of the application, and so all that came before.
func inspect(t *testing.T, app *harness.App, recording *harness.Capture) inspected {
	t.Helper()
	marker := fmt.Sprintf("end/%p", recording)
	app.Writer(harness.QoS{Topic: marker})
	recording.WaitFor(marker)
	path := recording.Stop()
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	report, err := capture.Inspect(file)
	text, code := app.Host.Run(harness.Binary(t, "ttir"), "inspect", path)
	if err != nil || code != 0 {
		t.Fatalf("%v: %s", err, text)
	}
	return inspected{report, text}
}

func (in inspected) participant(t *testing.T, app *harness.App) *capture.Participant {
	t.Helper()
	i := slices.IndexFunc(in.Participants, func(p *capture.Participant) bool { return p.Prefix.String() == app.GUID() })
	if i < 0 {
		t.Fatalf("%s is missing:\n%s", app.Name, in.text)
	}
	return in.Participants[i]
}

func (in inspected) checkNoAllClear(t *testing.T, warnings ...string) {
	t.Helper()
	checkContains(t, in.text, append(warnings, "capture does not show everything")...)
	if strings.Contains(in.text, "No mismatches") {
		t.Errorf("a false all-clear:\n%s", in.text)
	}
}

func TestInspectSaysWhatACaptureLacks(t *testing.T) {
	t.Parallel()
	for _, vendor := range []harness.Vendor{harness.Cyclone, harness.FastDDS, harness.FastDDS3} {
		t.Run(string(vendor), func(t *testing.T) {
			vendor.Binary(t)
			t.Parallel()
			s := newPlainSite(t)
			whole, byPort := s.a.Capture("eth0", "udp"), s.a.Capture("eth0", "udp portrange 7400-7700")
			oneWay := s.a.Capture("eth0", "udp and src host "+s.a.IP)
			config := harness.AppConfig{Vendor: vendor, Env: []string{"CYCLONEDDS_URI=<Discovery><ParticipantIndex>auto</ParticipantIndex></Discovery>"}}
			pub, sub := s.a.App(config), s.b.App(config)
			// Cyclone DDS sends a record in small pieces to a participant that comes later.
			newPair(pub, sub, "first").flowing()
			const mismatches = 12
			for i := range mismatches {
				// Each record needs IP fragments.
				q := harness.QoS{Topic: fmt.Sprint("t", i), UserData: strings.Repeat("x", 2000)}
				sub.Reader(q)
				q.BestEffort = true
				pub.Writer(q)
			}
			newPair(pub, sub, "last").flowing()
			newPair(sub, pub, "back").flowing()
			late := s.a.Capture("eth0", "udp")
			newPair(pub, sub, "late").flowing()

			if in := inspect(t, pub, whole); len(in.Mismatches) != mismatches || len(in.Warnings) > 0 {
				t.Errorf("the whole capture:\n%s", in.text)
			} else if vendor == harness.Cyclone { // Fast DDS does not announce its program.
				checkContains(t, in.text, "\ncyclone-app (a, pid ", "\nt0: cyclone-app (")
			}
			inspect(t, pub, byPort).checkNoAllClear(t, "IP fragments", `the filter "udp" alone`, "were not all captured")
			inspect(t, pub, oneWay).checkNoAllClear(t, "capture both directions")
			inspect(t, pub, late).checkNoAllClear(t, "start the capture before the applications")
		})
	}
}

func TestInspectTellsAWithdrawalFromAGoodbye(t *testing.T) {
	t.Parallel()
	for _, vendor := range harness.Vendors {
		t.Run(string(vendor), func(t *testing.T) {
			t.Parallel()
			s := newSite(t)
			recording := s.a.Capture("any", "udp")
			near, far, sub, quitter := s.agentA.App(vendor), s.agentB.App(vendor), s.agentA.App(vendor), s.agentA.App(vendor)
			pairs := []pair{newPair(near, sub, "near").flowing(), newPair(far, sub, "far").flowing(), newPair(quitter, sub, "quitter").flowing()}
			quitter.Stop()
			sub.WaitEvent("lost", "peer="+quitter.GUID())
			// With no more topic in common, the agent withdraws the others from the subscriber, and it from them.
			for _, p := range pairs {
				p.r.Delete()
			}
			sub.WaitEvent("lost", "peer="+near.GUID())
			sub.WaitEvent("lost", "peer="+far.GUID())
			// This reader comes after the withdrawal, and still meets the writer.
			sub.Reader(harness.QoS{Topic: "near", Durable: true}).WaitEvent("incompatible")
			newPair(near, sub, "last").flowing()

			in := inspect(t, sub, recording)
			for app, want := range map[*harness.App][2]bool{near: {}, sub: {}, far: {false, true}, quitter: {true, false}} {
				p := in.participant(t, app)
				if got := [2]bool{!p.Left.IsZero(), !p.Withdrawn.IsZero()}; got != want || p.Relayed != (app == far) || p.Incomplete {
					t.Errorf("%s: left and withdrawn are %v, want %v:\n%s", p.Prefix, got, want, in.text)
				}
			}
			if len(in.Mismatches) != 1 || !in.Mismatches[0].Writer.Left.IsZero() || len(in.Warnings) != 1 {
				t.Errorf("want one mismatch, and one warning about the other host:\n%s", in.text)
			}
		})
	}
}

func TestInspectKnowsThatADiscoveryServerJoinsDomains(t *testing.T) {
	t.Parallel()
	harness.Need(t, "fast-discovery-server")
	s := newPlainSite(t)
	server := s.Host("server")
	recordings := []*harness.Capture{s.a.Capture("eth0", "udp"), server.Capture("eth0", "udp")}
	server.Start("server", nil, "fast-discovery-server", "-i", "0", "-l", server.IP, "-p", "11811")
	env := []string{"ROS_DISCOVERY_SERVER=" + server.IP + ":11811"}
	pub, sub := s.a.App(harness.AppConfig{Vendor: harness.FastDDS, Env: env}), s.b.App(harness.AppConfig{Vendor: harness.FastDDS, Domain: 3, Env: env})
	pub.Writer(harness.QoS{Topic: "refused", BestEffort: true})
	sub.Reader(harness.QoS{Topic: "refused"}).WaitEvent("incompatible")
	newPair(pub, sub, "matched").flowing()

	for _, recording := range recordings {
		in := inspect(t, pub, recording)
		if in.participant(t, pub).Domain != 0 || in.participant(t, sub).Domain != 3 || len(in.Mismatches) != 1 ||
			len(in.Mismatches[0].Verdict.Findings) != 1 || in.Mismatches[0].Verdict.Findings[0].Cause != diagnose.CauseReliability {
			t.Errorf("want domains 0 and 3, and only the mismatch of reliability:\n%s", in.text)
		}
	}
}
