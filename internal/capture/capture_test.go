package capture

import (
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/pcapgo"

	"github.com/ttir-dds/ttir/internal/diagnose"
	"github.com/ttir-dds/ttir/internal/mutate"
	"github.com/ttir-dds/ttir/internal/rosgraph"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

func inspect(file []byte) *Report { return must(Inspect(bytes.NewReader(file))) }

func zipped(file []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	must(w.Write(file))
	check(w.Close())
	return out.Bytes()
}

func checkConversation(t *testing.T, r *Report) {
	t.Helper()
	if len(r.Participants) != 2 || len(r.Mismatches) != 1 || len(r.Warnings) > 0 {
		t.Fatalf("%+v", r)
	}
	first, m := r.Participants[0], r.Mismatches[0]
	if first.Domain != 3 || first.Vendor != rtps.VendorFastDDS || !first.Seen.Equal(start) {
		t.Errorf("the first participant is %+v", first)
	}
	if f := m.Verdict.Findings; len(f) != 1 || f[0].Cause != diagnose.CauseReliability || !bytes.Equal(m.Writer.UserData, bytes.Repeat([]byte{7}, 9000)) {
		t.Errorf("findings %v, with %d bytes of user data", f, len(m.Writer.UserData))
	}
}

func TestFormats(t *testing.T) {
	for name, f := range framings {
		for _, v6 := range []bool{false, true} {
			frames := f.frames(conversation(), v6)
			classic, blocks := pcapFile(f.link, frames, pcapgo.NewWriter), pcapngFile(f.link, frames)
			for format, file := range map[string][]byte{
				"pcap": classic, "big-endian": bigEndianPcap(classic), "nanoseconds": pcapFile(f.link, frames, pcapgo.NewWriterNanos),
				"pcapng": blocks, "pcap.gz": zipped(classic), "pcapng.gz": zipped(blocks),
				"two sections": slices.Concat(pcapngFile(f.link, frames[:3]), pcapngFile(layers.LinkTypeRaw, framings["raw"].frames(conversation(), v6)[3:])),
			} {
				t.Run(fmt.Sprintf("%s/IPv6=%v/%s", name, v6, format), func(t *testing.T) { checkConversation(t, inspect(file)) })
			}
		}
	}
}

func warned(r *Report, text string) bool {
	return slices.ContainsFunc(r.Warnings, func(w string) bool { return strings.Contains(w, text) })
}

func TestCutOffFileGivesWhatWasRead(t *testing.T) {
	frames := framings["ethernet"].frames(conversation(), false)
	classic := ethernetFile(conversation())
	for name, file := range map[string][]byte{"pcap": classic, "pcapng": pcapngFile(layers.LinkTypeEthernet, frames), "gzip": zipped(classic)} {
		for cut := 1; cut <= 40; cut++ {
			if r := inspect(file[:len(file)-cut]); len(r.Participants) != 2 || !warned(r, "cut off") {
				t.Fatalf("%s less %d bytes: %+v", name, cut, r)
			}
		}
	}
}

func TestWarnings(t *testing.T) {
	frames := framings["ethernet"].frames(conversation(), false)
	damaged := pcapngFile(layers.LinkTypeEthernet, frames)
	damaged[len(damaged)-1]++
	broken := announce(helm)
	broken[0] = broken[0][:len(broken[0])-4]
	for want, file := range map[string][]byte{
		"two lengths differ":    damaged,
		"link type 105":         pcapngFile(layers.LinkTypeIEEE802_11, frames),
		"captured only in part": pcapngFile(layers.LinkTypeEthernet, [][]byte{frames[0][:96]}),
		"1 malformed":           ethernetFile(broken),
		"no announcement":       ethernetFile(endpoint(helm, rtps.RoleReader, 0)),
		"no discovery":          ethernetFile(say(helm, 0x102, rtps.Data{Sequence: 1, Payload: []byte("user")})),
	} {
		if r := inspect(file); !warned(r, want) {
			t.Errorf("got %q, want %q", r.Warnings, want)
		}
	}
}

func TestOtherFilesAreRefused(t *testing.T) {
	for _, file := range [][]byte{nil, []byte("name: alarm\n"), zipped([]byte("text")), []byte("\x1f\x8bx")} {
		if _, err := Inspect(bytes.NewReader(file)); !errors.Is(err, ErrNotCapture) {
			t.Errorf("%q: %v", file, err)
		}
	}
}

func TestDepartures(t *testing.T) {
	writer := endpoint(radar, rtps.RoleWriter, 0)
	disposal := say(radar, rtps.EntityPublicationsWriter, rtps.Disposal(2, rtps.GUID{Prefix: radar.Prefix, Entity: 0x103}))
	reader, goodbye := endpoint(helm, rtps.RoleReader, 0), say(helm, rtps.EntitySPDPWriter, rtps.Disposal(2, helm.Prefix.GUID()))

	r := inspect(ethernetFile(announce(helm), announce(radar), writer, reader, disposal, writer, goodbye))
	if len(r.Mismatches) != 1 || r.Mismatches[0].Writer.Left.IsZero() || r.Mismatches[0].Reader.Left.IsZero() {
		t.Errorf("want one mismatch of two endpoints that left, despite the late repeat: %+v", r.Mismatches)
	}
	if r := inspect(ethernetFile(announce(helm), announce(radar), writer, disposal, reader)); len(r.Mismatches) != 0 {
		t.Errorf("endpoints that never coexisted are reported: %+v", r.Mismatches)
	}
}

func TestMemoryDoesNotGrowWithUserData(t *testing.T) {
	const pcapHeader = 24
	userData := ethernetFile(say(radar, 0x103, rtps.Data{Sequence: 1, Payload: make([]byte, 1<<20)}))[pcapHeader:]
	allocated := func(mebibytes int) uint64 {
		parts := []io.Reader{bytes.NewReader(ethernetFile(conversation()))}
		for range mebibytes {
			parts = append(parts, bytes.NewReader(userData))
		}
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		r := must(Inspect(io.MultiReader(parts...)))
		runtime.ReadMemStats(&after)
		checkConversation(t, r)
		return after.TotalAlloc - before.TotalAlloc
	}
	if small, large := allocated(1), allocated(64); large > small+64<<10 {
		t.Fatalf("allocated %d bytes for 1 MiB of user data and %d for 64 MiB", small, large)
	}
}

const rosCapture = "../../../shared/captures/ros2-talker-listener.pcapng"

func TestROSCaptureDecodesToWhatTsharkLists(t *testing.T) {
	file, err := os.ReadFile(rosCapture)
	if err != nil {
		t.Skip("no ROS 2 capture:", err)
	}
	if _, err := exec.LookPath("tshark"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("tshark is not installed")
	}
	var want []string
	fields := must(exec.Command("tshark", "-r", rosCapture, "-Y", "rtps.param.endpoint_guid", "-T", "pdml").Output())
	var topic, typeName string
	for line := range strings.Lines(string(fields)) {
		_, shown, _ := strings.Cut(line, ` show="`)
		shown, _, _ = strings.Cut(shown, `"`)
		switch {
		case strings.Contains(line, `name="rtps.sm.id"`):
			topic = ""
		case strings.Contains(line, `name="rtps.param.topicName"`):
			topic = shown
		case strings.Contains(line, `name="rtps.param.typeName"`):
			typeName = shown
		case strings.Contains(line, `name="rtps.param.endpoint_guid"`) && topic != "":
			want = append(want, strings.ReplaceAll(shown, ":", "")+" "+topic+" "+typeName)
		}
	}
	slices.Sort(want)
	want = slices.Compact(want)

	r := inspect(file)
	var got, nodes []string
	for _, p := range r.Participants {
		nodes = append(nodes, p.Nodes...)
		for _, e := range p.Endpoints {
			got = append(got, e.GUID.String()+" "+e.Topic+" "+e.Type)
		}
	}
	if len(want) < 36 || !slices.Equal(got, want) {
		t.Errorf("got:\n%s\ntshark lists:\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
	if !slices.Equal(nodes, []string{"/talker", "/listener"}) || len(r.Mismatches)+len(r.Warnings) > 0 {
		t.Errorf("nodes %v, mismatches %v, warnings %v", nodes, r.Mismatches, r.Warnings)
	}
}

func rosGraph(idSize int) []byte {
	id := string(radar.Prefix[:]) + strings.Repeat("i", idSize-len(radar.Prefix))
	return []byte("\x00\x01\x00\x00" + id + "\x01\x00\x00\x00" + "\x05\x00\x00\x00/arm\x00___" + "\x05\x00\x00\x00grip\x00___" + "\x01\x00\x00\x00" + id + "\x00\x00\x00\x00")
}

func rosConversation(idSize int) []byte {
	e := rtps.EndpointData{GUID: rtps.GUID{Prefix: radar.Prefix, Entity: 0x403}, Topic: rosgraph.Topic}
	return ethernetFile(announce(radar),
		say(radar, rtps.EntityPublicationsWriter, rtps.Data{Sequence: 1, Payload: must(e.AppendBinary(nil))}),
		say(radar, e.GUID.Entity, rtps.Data{Sequence: 1, Payload: rosGraph(idSize)}))
}

func TestNodesWithoutServicesAreFoundInTheGraph(t *testing.T) {
	for _, idSize := range []int{16, 24} {
		if nodes := inspect(rosConversation(idSize)).Participants[0].Nodes; !slices.Equal(nodes, []string{"/arm/grip"}) {
			t.Errorf("with ids of %d bytes: %v", idSize, nodes)
		}
	}
}

func FuzzInspect(f *testing.F) {
	short := slices.Concat(announce(helm), endpoint(helm, rtps.RoleReader, 0))
	seeds := [][]byte{
		rosConversation(16),
		pcapngFile(layers.LinkTypeEthernet, framings["vlan"].frames(short, true)),
		pcapngFile(layers.LinkTypeLinuxSLL2, framings["cooked v2"].frames(endpoint(radar, rtps.RoleWriter, 1400), false)),
	}
	mutate.Fuzz(f, seeds, func(t *testing.T, file []byte) {
		if r, err := Inspect(bytes.NewReader(file)); err != nil && !errors.Is(err, ErrNotCapture) && !bytes.HasPrefix(file, []byte(magicGzipPrefix)) {
			t.Fatal(err)
		} else if err == nil && r.Messages > r.Packets {
			t.Fatalf("%+v", r)
		}
	})
}
