package capture

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

func message(from rtps.Header, to rtps.GUIDPrefix, build func(*rtps.Builder)) [][]byte {
	var b rtps.Builder
	b.Reset(from, to)
	build(&b)
	return slices.Collect(b.Datagrams())
}

func heartbeat(from rtps.Header, writer rtps.EntityID, first, last rtps.SequenceNumber) [][]byte {
	return message(from, rtps.GUIDPrefix{}, func(b *rtps.Builder) { b.Heartbeat(0, writer, rtps.Heartbeat{First: first, Last: last}) })
}

func announceAs(from rtps.Header, p rtps.ParticipantData) [][]byte {
	return say(from, rtps.EntitySPDPWriter, rtps.Data{Sequence: 1, Payload: must(p.AppendBinary(nil))})
}

func TestMissingRecordsAreNoticed(t *testing.T) {
	const writers, readers, missing = rtps.EntityPublicationsWriter, rtps.EntitySubscriptionsWriter, "were not all captured"
	hello := announceAs(radar, rtps.ParticipantData{Prefix: radar.Prefix, Builtin: rtps.PublicationsAnnouncer | rtps.SubscriptionsAnnouncer})
	whole := slices.Concat(hello, endpoint(radar, rtps.RoleWriter, 0), heartbeat(radar, readers, 1, 0))
	disposal := func(n rtps.SequenceNumber) [][]byte {
		return say(radar, writers, rtps.Disposal(n, rtps.GUID{Prefix: radar.Prefix, Entity: 0x103}))
	}
	gap := message(radar, rtps.GUIDPrefix{}, func(b *rtps.Builder) {
		b.Gap(0, writers, rtps.Gap{Start: 2, List: rtps.Set[rtps.SequenceNumber]{Base: 4}})
	})
	toHelm := message(radar, helm.Prefix, func(b *rtps.Builder) { b.Heartbeat(0, readers, rtps.Heartbeat{First: 1}) })
	goodbye := say(radar, rtps.EntitySPDPWriter, rtps.Disposal(2, radar.Prefix.GUID()))
	userData := rtps.Data{Sequence: 1, Payload: []byte("user")}
	for name, c := range map[string]struct {
		datagrams [][]byte
		want      string
	}{
		"all there":              {whole, ""},
		"no RTPS":                {nil, "no RTPS"},
		"only announcements":     {hello, missing},
		"no word of readers":     {slices.Concat(hello, endpoint(radar, rtps.RoleWriter, 0)), missing},
		"a heartbeat has more":   {slices.Concat(whole, heartbeat(radar, writers, 1, 3)), missing},
		"a gap explains it":      {slices.Concat(whole, heartbeat(radar, writers, 1, 3), gap), ""},
		"they are gone":          {slices.Concat(whole, heartbeat(radar, readers, 8, 7)), ""},
		"a hole":                 {slices.Concat(whole, disposal(2), disposal(5)), missing},
		"a hole at the exit":     {slices.Concat(whole, disposal(2), disposal(5), goodbye), ""},
		"only the exit":          {slices.Concat(hello, heartbeat(radar, readers, 1, 0), disposal(5), goodbye), missing},
		"an unknown writer":      {slices.Concat(whole, say(radar, 0x903, userData)), "missing for 1 of the endpoints"},
		"an unknown sender":      {slices.Concat(whole, heartbeat(helm, writers, 1, 0)), "missing for 1 of the participants"},
		"one direction":          {slices.Concat(whole, toHelm), "nothing was captured from 1 of the participants"},
		"both directions":        {slices.Concat(whole, toHelm, announce(helm)), ""},
		"data before its record": {slices.Concat(say(radar, 0x103, userData), whole), ""},
	} {
		if r := inspect(ethernetFile(c.datagrams)); c.want == "" && len(r.Warnings) > 0 || c.want != "" && !warned(r, c.want) {
			t.Errorf("%s: got %q, want %q", name, r.Warnings, c.want)
		}
	}
}

func TestHolesAgreeWithASet(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 6))
	for range 200 {
		w, missing := sedpWriter{last: 20}, map[rtps.SequenceNumber]bool{}
		for n := range w.last {
			missing[n+1] = true
		}
		for len(missing) > 0 {
			from := 1 + rtps.SequenceNumber(random.IntN(22))
			to := from + rtps.SequenceNumber(random.IntN(4))
			w.account(from, to)
			for n := from; n < to; n++ {
				delete(missing, n)
			}
			if w.hasHoles(false) != (len(missing) > 0) {
				t.Fatalf("%v with %v missing", w.spans, missing)
			}
		}
	}
}

func TestAFirstFragmentAloneIsReadAndReported(t *testing.T) {
	small, large := endpoint(radar, rtps.RoleWriter, 0)[0], endpoint(radar, rtps.RoleReader, 3000)[0]
	const header = 20
	frames := framings["ethernet"].frames(slices.Concat(announce(radar), [][]byte{slices.Concat(small, large[header:])}), false)
	r := inspect(pcapngFile(layers.LinkTypeEthernet, [][]byte{frames[0], frames[len(frames)-1]}))
	if len(r.Participants[0].Endpoints) != 1 || len(r.Warnings) != 1 || !warned(r, "IP fragments are missing from 1 ") {
		t.Errorf("%d endpoints, and %q", len(r.Participants[0].Endpoints), r.Warnings)
	}
}

// Of the real captures, one lost the last fragment of a message, and another skips numbers at its exit.
func TestOnlyTheROSCaptureWithALossHasWarnings(t *testing.T) {
	for _, name := range []string{"humble-cyclonedds", "humble-fastrtps", "iron-cyclonedds", "iron-fastrtps"} {
		file, err := os.ReadFile("../../../shared/captures/ros2-" + name + ".pcap")
		if err != nil {
			t.Skip("no ROS 2 capture:", err)
		}
		if r := inspect(file); len(r.Mismatches) > 0 || len(r.Warnings) > 0 != (name == "iron-fastrtps") {
			t.Errorf("%s: %v, %q", name, r.Mismatches, r.Warnings)
		}
	}
}

func TestAWithdrawalIsNoGoodbye(t *testing.T) {
	const own, first, second = 0, 1, 2 // who says it, or whom an agent tells
	type step struct {
		to       uint16
		sequence rtps.SequenceNumber
		gone     bool
	}
	for name, c := range map[string]struct {
		steps           []step
		left, withdrawn bool
	}{
		"heard itself":        {[]step{{own, 1, false}, {first, 9, false}, {first, 10, true}}, false, false},
		"heard itself later":  {[]step{{first, 9, false}, {first, 10, true}, {own, 1, false}}, false, false},
		"a goodbye stands":    {[]step{{own, 1, false}, {own, 2, true}, {first, 9, false}}, true, false},
		"still shown to one":  {[]step{{first, 9, false}, {second, 1, false}, {first, 10, true}}, false, false},
		"withdrawn from both": {[]step{{first, 9, false}, {second, 1, false}, {first, 10, true}, {second, 2, true}, {first, 9, false}}, false, true},
		"shown again":         {[]step{{first, 9, false}, {first, 10, true}, {second, 1, false}}, false, false},
	} {
		var trail trail
		var life Lifetime
		for _, s := range c.steps {
			trail.follow(word{time: start, to: netip.AddrPortFrom(netip.IPv6Loopback(), s.to), sequence: s.sequence, relayed: s.to != own, gone: s.gone}, &life)
		}
		if life.Left.IsZero() == c.left || life.Withdrawn.IsZero() == c.withdrawn {
			t.Errorf("%s: %+v", name, life)
		}
	}
}

func TestANewProcessWithTheSameGUIDHasNotLeft(t *testing.T) {
	var trail trail
	var life Lifetime
	for i, w := range []word{{sequence: 1}, {sequence: 2, gone: true}, {sequence: 1}} {
		w.from, w.time, w.written = helm, start, start.Add(time.Duration(i)*time.Second)
		trail.follow(w, &life)
	}
	if !life.Left.IsZero() {
		t.Errorf("%+v", life)
	}
}

func TestDomainsPartOnlyThoseThatMindThem(t *testing.T) {
	speak := func(from, to rtps.Header) [][]byte {
		return message(from, to.Prefix, func(b *rtps.Builder) { b.Heartbeat(0, rtps.EntityParticipantMessageWriter, rtps.Heartbeat{First: 1}) })
	}
	for _, c := range []struct {
		kind           string
		announced, met bool
		want           diagnose.Outcome
	}{
		{"CLIENT", true, true, diagnose.Compatible},
		{"CLIENT", true, false, diagnose.Undecided},
		{"SIMPLE", false, true, diagnose.Compatible},
		{"SIMPLE", false, false, diagnose.Incompatible},
		{"SIMPLE", true, true, diagnose.Incompatible},
	} {
		kind := []rtps.Property{{Name: "PARTICIPANT_TYPE", Value: c.kind}}
		datagrams := slices.Concat(
			announceAs(radar, rtps.ParticipantData{Prefix: radar.Prefix, Domain: 7, HasDomain: true, Properties: kind}),
			announceAs(helm, rtps.ParticipantData{Prefix: helm.Prefix, Domain: 3, HasDomain: c.announced, Properties: kind}),
			endpoint(radar, rtps.RoleWriter, 0), endpoint(helm, rtps.RoleReader, 0))
		if c.met {
			datagrams = slices.Concat(datagrams, speak(radar, helm), speak(helm, radar))
		}
		got := diagnose.Compatible
		for _, f := range inspect(ethernetFile(datagrams)).Mismatches[0].Verdict.Findings {
			if f.Cause == diagnose.CauseDomain {
				got = f.Outcome
			}
		}
		if got != c.want {
			t.Errorf("%+v: %s", c, got)
		}
	}
}

func TestLongPartitionListsUseUpTheBudgetSooner(t *testing.T) {
	const each, budget = 20, 20_000
	crowd := func(partitions int) []*Participant {
		p := &Participant{}
		for i := range 2 * each {
			e := &Endpoint{EndpointData: rtps.EndpointData{Role: rtps.Role(1 + i%2)}}
			for n := range partitions {
				e.Partitions = append(e.Partitions, fmt.Sprintf("%d*%d", i, n))
			}
			p.Endpoints = append(p.Endpoints, e)
		}
		return []*Participant{p}
	}
	if _, unjudged := mismatches(crowd(2), nil, budget); unjudged != 0 {
		t.Errorf("%d pairs with short lists were not judged", unjudged)
	}
	if found, unjudged := mismatches(crowd(900), nil, budget); len(found) == 0 || len(found) > each*each/5 || int(unjudged) != each*each-len(found) {
		t.Errorf("%d were judged, and %d not", len(found), unjudged)
	}
}
