package diagnose

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/internal/mutate"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

// The releases that CI has are checked against the real libraries, in test/e2e. These tests add those that were only read.

// between returns a pair of two libraries: "cyclone", "connext", "opendds", "fast" of any release, or a version of Fast DDS.
func between(writer, reader string) (w, r Side) {
	w, r = sides(0, 0)
	for s, library := range map[*Side]string{&w: writer, &r: reader} {
		s.Vendor = map[string]rtps.VendorID{"cyclone": rtps.VendorCyclone, "connext": vendorConnext, "opendds": 0x0103, "fast": rtps.VendorFastDDS}[library]
		if s.Vendor == 0 {
			p := rtps.ParticipantData{Vendor: rtps.VendorFastDDS}
			_, _ = fmt.Sscanf(library, "%d.%d.%d", &p.Product[0], &p.Product[1], &p.Product[2]) // "2" has no more
			s.Vendor, s.Release = p.Vendor, ReleaseOf(&p)
		}
	}
	return w, r
}

func TestPartitionsByVendor(t *testing.T) {
	const yes, no, open = Compatible, Incompatible, Undecided
	for _, c := range []struct {
		a, b                []string
		cyclone, fast, spec Outcome
	}{
		{nil, []string{""}, yes, yes, yes},
		{[]string{"x", "a/b"}, []string{"y", "a*"}, yes, yes, yes},
		{[]string{"a"}, []string{"A"}, no, no, no},
		{nil, []string{"*"}, yes, no, yes},
		{[]string{""}, []string{"*"}, yes, yes, yes},
		{nil, []string{"a*"}, no, no, open},
		{[]string{"a*", "x"}, []string{"a*", "y"}, no, yes, no},
		{[]string{"[a-c]?"}, []string{"bx"}, no, yes, yes},
		{[]string{"[!a-c]"}, []string{"b"}, no, no, no},
		{[]string{"[ab]"}, []string{"[ab]"}, yes, no, open},
		{[]string{"*a*b"}, []string{"aabab"}, yes, yes, yes},
		{[]string{"[[:digit:]]"}, []string{"7"}, no, open, open},
		{[]string{"?"}, []string{"é"}, no, open, open},
		{strings.Fields("a b c d e f"), strings.Fields("f g h i j"), yes, yes, yes},
		{strings.Fields("a b c d e x*"), strings.Fields("x* g h i j"), no, yes, no},
	} {
		for library, want := range map[string]Outcome{"cyclone": c.cyclone, "3.1.2": c.fast, "opendds": c.spec} {
			w, r := between(library, library)
			for _, lists := range [][2][]string{{c.a, c.b}, {c.b, c.a}} {
				w.Partitions, r.Partitions = lists[0], lists[1]
				if v := Judge(w, r); v.Outcome != want {
					t.Errorf("%s on %q: %v, want %s", library, lists, v, want)
				}
			}
		}
	}
}

func TestStarAgainstTheDefaultPartitionByRelease(t *testing.T) {
	for library, want := range map[string]Outcome{
		"fast": Undecided, "2": Undecided, "3.0.0": Incompatible, "3.1.3": Incompatible, "3.2.2": Incompatible, "3.2.3": Compatible,
		"3.3.0": Incompatible, "3.3.1": Compatible, "3.4.0": Compatible, "4.0.0": Compatible,
	} {
		w, r := between(library, "cyclone")
		r.Partitions = []string{"*"}
		v := Judge(w, r)
		if v.Outcome != want || want == Incompatible && !strings.HasPrefix(v.Findings[0].Advice, "Cyclone DDS takes that for a match but Fast DDS "+library) {
			t.Errorf("%s: %v, want %s", library, v, want)
		}
	}
	w, r := between("2", "3.1.2")
	r.Partitions = []string{"*"}
	if v := Judge(w, r); v.Outcome != Incompatible {
		t.Errorf("one refusal decides, whatever the other's version: %v", v)
	}
}

func numbered(format string, n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprintf(format, i))
	}
	return names
}

// slowLists are pairs of partition lists with nothing in common.
var slowLists = map[string][2][]string{
	"900 literals":  {numbered("a%d", 900), numbered("b%d", 900)},
	"900 patterns":  {numbered("*a%d*x", 900), numbered("b%d", 900)},
	"most literals": {numbered("a%d", 3500), numbered("b%d", 3500)},
	"long names":    {{"*" + strings.Repeat("a", 30000) + "b"}, {strings.Repeat("a", 60000)}},
	"backtracking":  {{"*" + strings.Repeat("[a]", 200) + "b"}, {strings.Repeat("a", 500)}},
	"empty names":   {numbered("*x%d", 5000), make([]string, 16000)},
}

func TestLongListsAreComparedOrLeftUndecided(t *testing.T) {
	for name, lists := range slowLists {
		w, r := between("cyclone", "3.1.2")
		w.Partitions, r.Partitions = lists[0], lists[1]
		want := Undecided
		if strings.Contains(name, "literals") || name == "backtracking" { // Cyclone DDS knows no brackets.
			want = Incompatible
		}
		if v := Judge(w, r); v.Outcome != want || len(v.Findings[0].String()) > 1000 {
			t.Errorf("%s: %.1000v, want %s", name, v, want)
		}
		if cost := Cost(LoadOf(lists[0]), LoadOf(lists[1])); cost < 100 || cost > 1+maxSteps/stepsPerPair {
			t.Errorf("%s cost %d", name, cost)
		}
	}
	if cost := Cost(LoadOf(nil), LoadOf([]string{"deck3"})); cost != 1 {
		t.Errorf("a plain pair costs %d", cost)
	}
}

func BenchmarkJudge(b *testing.B) {
	run := func(name string, lists [2][]string) {
		w, r := between("cyclone", "3.1.2")
		w.Partitions, r.Partitions = lists[0], lists[1]
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				Judge(w, r)
			}
			b.ReportMetric(float64(Cost(LoadOf(lists[0]), LoadOf(lists[1]))), "cost")
		})
	}
	run("plain", [2][]string{})
	for name, lists := range slowLists {
		run(name, lists)
	}
}

// information encodes two hashes, each given by one letter, with a size before each member or without.
func information(order binary.AppendByteOrder, sizeApart bool, hashes string) []byte {
	var members []byte
	for i, letter := range []byte(hashes) {
		member := order.AppendUint32(order.AppendUint32(nil, 32), 20)
		member = slices.Concat(member, []byte{0xf1 + byte(i)}, slices.Repeat([]byte{letter}, 14), make([]byte, 13))
		if sizeApart {
			members = order.AppendUint32(order.AppendUint32(members, 0x40001001+uint32(i)), uint32(len(member)))
		} else {
			members = order.AppendUint32(members, 0x50001001+uint32(i))
		}
		members = append(members, member...)
	}
	return append(order.AppendUint32(nil, uint32(len(members))), members...)
}

func TestTypesByVendor(t *testing.T) {
	describe := func(s *Side, hashes string, order binary.AppendByteOrder) {
		if old, is := strings.CutPrefix(hashes, "old "); is {
			s.TypeInformation = []byte("\x00\x01\x00\x00\xf1" + strings.Repeat(old, 40))
		} else if hashes != "" {
			s.TypeInformation = information(order, s.Vendor == rtps.VendorCyclone, hashes)
		}
	}
	for _, c := range []struct {
		writer, offered, reader, requested, change string
		want                                       Outcome
	}{
		{"cyclone", "ax", "cyclone", "ay", "renamed", Compatible},
		{"cyclone", "ax", "cyclone", "by", "", Undecided},
		{"cyclone", "ax", "cyclone", "by", "exact", Incompatible},
		{"cyclone", "ax", "cyclone", "", "", Compatible},
		{"cyclone", "ax", "cyclone", "", "validate", Incompatible},
		{"3.1.2", "ax", "3.3.0", "by", "", Incompatible},
		{"fast", "ax", "fast", "by", "", Incompatible},
		{"3.1.2", "ax", "3.3.0", "bx", "renamed", Compatible},
		{"3.1.2", "ax", "3.3.0", "a", "renamed", Compatible},
		{"3.1.2", "", "3.3.0", "", "validate", Compatible},
		{"2", "", "3.3.0", "", "validate", Incompatible},
		{"fast", "", "3.3.0", "", "validate", Undecided},
		{"3.1.2", "ax", "cyclone", "ay", "", Compatible},
		{"3.1.2", "ax", "cyclone", "ax", "renamed", Incompatible},
		{"3.1.2", "ax", "cyclone", "by", "", Undecided},
		{"2", "old a", "2", "old a", "", Compatible},
		{"2", "old a", "2", "old b", "", Undecided},
		{"2", "old a", "2", "", "", Compatible},
		{"2", "old a", "3.1.2", "", "", Undecided},
		{"2", "old a", "cyclone", "", "", Undecided},
		{"connext", "", "connext", "", "renamed", Undecided},
		{"connext", "", "cyclone", "", "renamed", Incompatible},
	} {
		w, r := between(c.writer, c.reader)
		describe(&w, c.offered, binary.LittleEndian)
		describe(&r, c.requested, binary.BigEndian)
		r.QoS.ExactType, r.QoS.ValidateType = c.change == "exact", c.change == "validate"
		if c.change == "renamed" {
			r.Type = "U"
		}
		if v := Judge(w, r); v.Outcome != c.want || slices.ContainsFunc(v.Findings, func(f Finding) bool { return f.Advice == "" }) {
			t.Errorf("%+v: %v", c, v)
		}
	}
}

func FuzzReadTypeHashes(f *testing.F) {
	seeds := [][]byte{information(binary.LittleEndian, true, "ax"), information(binary.BigEndian, false, "ax")}
	mutate.Fuzz(f, seeds, func(t *testing.T, information []byte) {
		if h := readTypeHashes(information); h.minimal != (typeHash{}) && !strings.Contains(string(information), "\xf1"+string(h.minimal[:])) {
			t.Fatalf("%x is not in %x", h.minimal, information)
		}
	})
}
