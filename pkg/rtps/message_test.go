package rtps

import (
	"bytes"
	"errors"
	"slices"
	"testing"
	"time"
)

// wireCases gives each submessage in both byte orders, written from RTPS 9.4.5.
var wireCases = []struct {
	little, big string
	want        Submessage
}{
	{
		little: `07 03 1c00 000003c7 000003c2  # HEARTBEAT, final
			00000000 02000000  01000000 05000000  # first 2, last 2^32+5
			09000000                              # count`,
		big:  `07 02 001c 000003c7 000003c2 00000000 00000002 00000001 00000005 00000009`,
		want: Submessage{Kind: KindHeartbeat, Heartbeat: Heartbeat{First: 2, Last: 1<<32 + 5, Count: 9, Final: true}},
	},
	{
		little: `06 01 2000 000003c7 000003c2  # ACKNACK
			00000000 07000000 22000000  # base 7, 34 bits
			000000a0 00000040           # 7, 9 and 40
			03000000                    # count`,
		big:  `06 00 0020 000003c7 000003c2 00000000 00000007 00000022 a0000000 40000000 00000003`,
		want: Submessage{Kind: KindAckNack, AckNack: AckNack{Missing: setOf[SequenceNumber](7, 7, 9, 40), Count: 3}},
	},
	{
		little: `08 01 2000 000003c7 000003c2  # GAP
			00000000 03000000                     # from 3
			00000000 06000000 02000000 00000040   # to 5, and 7`,
		big:  `08 00 0020 000003c7 000003c2 00000000 00000003 00000000 00000006 00000002 40000000`,
		want: Submessage{Kind: KindGap, Gap: Gap{Start: 3, List: setOf[SequenceNumber](6, 7)}},
	},
	{
		little: `12 01 2000 000003c7 000003c2  # NACK_FRAG
			00000000 04000000           # sample 4
			02000000 03000000 000000a0  # fragments 2 and 4
			01000000                    # count`,
		big:  `12 00 0020 000003c7 000003c2 00000000 00000004 00000002 00000003 a0000000 00000001`,
		want: Submessage{Kind: KindNackFrag, NackFrag: NackFrag{Sequence: 4, Missing: setOf[FragmentNumber](2, 2, 4), Count: 1}},
	},
	{
		little: `13 01 1800 000003c7 000003c2  # HEARTBEAT_FRAG
			00000000 04000000 06000000 02000000  # sample 4, up to fragment 6, count`,
		big:  `13 00 0018 000003c7 000003c2 00000000 00000004 00000006 00000002`,
		want: Submessage{Kind: KindHeartbeatFrag, HeartbeatFrag: HeartbeatFrag{Sequence: 4, Last: 6, Count: 2}},
	},
	{
		little: `15 05 1c00 0000 1000 000003c7 000003c2  # DATA with a value
			00000000 01000000  00010000 cafef00d   # sample 1, payload`,
		big:  `15 04 0020 0000 0014 000003c7 000003c2 00000000 00000001 ffffffff 00010000 cafef00d # a longer fixed part`,
		want: Submessage{Kind: KindData, Data: Data{Sequence: 1, Payload: unhex("00010000 cafef00d")}},
	},
	{
		little: `16 01 2800 0000 1c00 000003c7 000003c2  # DATA_FRAG
			00000000 01000000            # sample 1
			02000000 0200 0400 0a000000  # 2 fragments from the second, of 4 bytes, of 10 in all
			01020304 0506 0000           # the last is short, and padded`,
		big: `16 00 0028 0000 001c 000003c7 000003c2 00000000 00000001 00000002 0002 0004 0000000a 01020304 05060000`,
		want: Submessage{Kind: KindDataFrag, DataFrag: DataFrag{
			Data: Data{Sequence: 1, Payload: []byte{1, 2, 3, 4, 5, 6}}, First: 2, FragmentSize: 4, SampleSize: 10,
		}},
	},
}

// rebuild encodes s from its fields.
func rebuild(b *Builder, s *Submessage) {
	switch s.Kind {
	case KindData:
		b.Data(s.Reader, s.Writer, s.Data)
	case KindDataFrag:
		b.DataFrag(s.Reader, s.Writer, s.DataFrag)
	case KindHeartbeat:
		b.Heartbeat(s.Reader, s.Writer, s.Heartbeat)
	case KindHeartbeatFrag:
		b.HeartbeatFrag(s.Reader, s.Writer, s.HeartbeatFrag)
	case KindAckNack:
		b.AckNack(s.Reader, s.Writer, s.AckNack)
	case KindNackFrag:
		b.NackFrag(s.Reader, s.Writer, s.NackFrag)
	case KindGap:
		b.Gap(s.Reader, s.Writer, s.Gap)
	default:
		b.Raw(s.Raw)
	}
}

func TestSubmessagesOnTheWire(t *testing.T) {
	for _, c := range wireCases {
		t.Run(c.want.Kind.String(), func(t *testing.T) {
			want := c.want
			want.Source, want.Reader, want.Writer = headerA, testReader, testWriter
			for _, text := range []string{c.little, c.big} {
				want.Raw = unhex(text)
				equal(t, "parsed", must(parseAll(unhex(hexHeaderA+text))), []Submessage{want})
			}
			equal(t, "built", build(func(b *Builder) { rebuild(b, &want) }), [][]byte{unhex(hexHeaderA + c.little)})
		})
	}
}

func TestEveryTruncationIsRefused(t *testing.T) {
	for _, c := range wireCases {
		whole := unhex(hexHeaderA + c.little)
		for n := range len(whole) {
			got, err := parseAll(whole[:n])
			want := ErrMalformed
			if n < headerSize {
				want = ErrNotRTPS
			} else if n == headerSize {
				want = nil
			}
			if len(got) > 0 || !errors.Is(err, want) {
				t.Errorf("%v cut to %d bytes: %d submessages, error %v", c.want.Kind, n, len(got), err)
			}
		}
	}
}

func TestInvalidSubmessages(t *testing.T) {
	const ids = " 000003c7 000003c2 "
	for name, text := range map[string]string{
		"heartbeat that ends before it starts": "07 01 1c00" + ids + "00000000 05000000 00000000 03000000 01000000",
		"heartbeat shorter than its fields":    "07 01 1000" + ids + "00000000 05000000",
		"negative sequence number":             "15 01 1400 0000 1000" + ids + "ffffffff 00000000",
		"sequence number without headroom":     "15 01 1400 0000 1000" + ids + "ffffff7f ffffffff",
		"both a key and a value":               "15 0d 1800 0000 1000" + ids + "00000000 01000000 00010000",
		"inline QoS beyond the end":            "15 01 1400 0000 ff00" + ids + "00000000 01000000",
		"inline QoS without a sentinel":        "15 03 1c00 0000 1000" + ids + "00000000 01000000 7100 0400 00000003",
		"set of 257 bits":                      "06 01 1800" + ids + "00000000 01000000 01010000 01000000",
		"request for sample 0":                 "06 01 1c00" + ids + "00000000 00000000 01000000 00000080 01000000",
		"fragment size 0":                      "16 01 2400 0000 1c00" + ids + "00000000 01000000 01000000 0100 0000 08000000 01020304",
		"fragment 0":                           "16 01 2400 0000 1c00" + ids + "00000000 01000000 00000000 0100 0400 08000000 01020304",
		"fragment beyond its sample":           "16 01 2400 0000 1c00" + ids + "00000000 01000000 03000000 0100 0400 08000000 01020304",
		"fewer fragments than claimed":         "16 01 2400 0000 1c00" + ids + "00000000 01000000 01000000 0200 0400 08000000 01020304",
		"short INFO_DST":                       "0e 01 0400 01020304",
	} {
		got, err := parseAll(unhex(hexHeaderA + wireCases[0].little + "\n" + text))
		if len(got) != 1 || !errors.Is(err, ErrMalformed) {
			t.Errorf("%s: %d submessages, error %v; want the one before it and ErrMalformed", name, len(got), err)
		}
	}
}

func TestReceiverState(t *testing.T) {
	got := must(parseAll(unhex(hexHeaderA + `
		09 01 0800 64000000 00000080          # INFO_TS 100.5 s
		0e 01 0c00` + hexB + `                # INFO_DST
		01 01 0000                            # PAD, for which 0 is a real length
		80 01 0400 01020304                   # a vendor's
		0c 01 1400 00000000 0201 0110` + hexB + ` # INFO_SRC, which clears the time
		81 01 0400 01020304
		09 01 0800 01000000 00000000
		09 03 0000                            # INFO_TS, invalidating
		82 01 0000 0102030405                 # runs to the end`)))
	relayed := Header{ProtocolVersion{2, 1}, VendorCyclone, prefixB}
	equal(t, "submessages", got, []Submessage{
		{Kind: 0x80, Raw: unhex("80010400 01020304"), Source: headerA, Destination: prefixB, Timestamp: time.Unix(100, 5e8)},
		{Kind: 0x81, Raw: unhex("81010400 01020304"), Source: relayed, Destination: prefixB},
		{Kind: 0x82, Raw: unhex("82010000 0102030405"), Source: relayed, Destination: prefixB},
	})
}

func TestUnusedBitsOfASetAreIgnored(t *testing.T) {
	got := must(parseAll(unhex(hexHeaderA + "06 01 1c00 000003c7 000003c2 00000000 01000000 02000000 ffffff3f 01000000")))
	if !got[0].AckNack.Missing.Empty() {
		t.Fatalf("missing = %v", slices.Collect(got[0].AckNack.Missing.All()))
	}
}

func TestBuilderRepeatsReceiverStateInEachDatagram(t *testing.T) {
	at := time.Unix(1700000000, 123456789)
	datagrams := build(func(b *Builder) {
		b.Address(headerA, prefixB)
		b.Timestamp(at)
		for i := range 10 {
			b.Data(testReader, testWriter, Data{Sequence: SequenceNumber(i + 1), Payload: pattern(400, i)})
		}
	})
	equal(t, "datagrams", len(datagrams), 4)
	for _, d := range datagrams {
		for _, s := range must(parseAll(d)) {
			if len(d) > DefaultDatagramSize || s.Destination != prefixB || !s.Timestamp.Equal(at) {
				t.Fatalf("%d bytes to %v at %v", len(d), s.Destination, s.Timestamp)
			}
		}
	}
}

func TestBuilderStartsADatagramOnlyWhenItMust(t *testing.T) {
	small, open := unhex("80010400 01020304"), unhex("80010000 01020304")
	for name, c := range map[string]struct {
		fill func(*Builder)
		want int
	}{
		"nothing":          {func(b *Builder) { b.Address(headerA, prefixB) }, 0},
		"new destination":  {func(b *Builder) { b.Raw(small); b.Address(headerA, prefixB); b.Raw(small) }, 1},
		"new sender":       {func(b *Builder) { b.Raw(small); b.Address(Header{Prefix: prefixB}, prefixA); b.Raw(small) }, 2},
		"after open-ended": {func(b *Builder) { b.Raw(small); b.Raw(open); b.Raw(small) }, 2},
		"back to everyone": {func(b *Builder) {
			b.Address(headerA, prefixB)
			b.Raw(small)
			b.Address(headerA, GUIDPrefix{})
			b.Raw(small)
		}, 2},
	} {
		equal(t, name, len(build(c.fill)), c.want)
	}
}

func TestBigEndianInlineQoSSurvivesRebuilding(t *testing.T) {
	wire := unhex(hexHeaderA + "15 02 0020 0000 0010 000003c7 000003c2 00000000 00000001 0071 0004 00000003 0001 0000")
	s := must(parseAll(wire))[0]
	equal(t, "rebuilt", build(func(b *Builder) { rebuild(b, &s) }), [][]byte{wire})
}

func TestCodecUsesTheCallersBuffer(t *testing.T) {
	buf, payload := make([]byte, 4096), pattern(3000, 0)
	b := NewBuilder(buf)
	var p Parser
	allocs := testing.AllocsPerRun(10, func() {
		b.Reset(headerA, prefixB)
		b.Sample(testReader, testWriter, Data{Sequence: 1, Payload: payload}, 0)
		b.Heartbeat(testReader, testWriter, Heartbeat{First: 1, Last: 1})
		for d := range b.Datagrams() {
			for p.Reset(d); p.Next(); {
				p.Submessage()
			}
		}
	})
	if allocs > 0 || p.Err() != nil || !bytes.HasPrefix(buf, []byte(magic)) {
		t.Fatalf("%v allocations, error %v, buffer starts %q", allocs, p.Err(), buf[:4])
	}
}
