package rtps

import (
	"encoding/hex"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

var (
	prefixA = GUIDPrefix{0xa0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}
	prefixB = GUIDPrefix{0xb0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11}
	headerA = Header{Version: ProtocolVersion{2, 3}, Vendor: VendorFastDDS, Prefix: prefixA}
)

const (
	hexA       = "a0010203 04050607 08090a0b"
	hexB       = "b0010203 04050607 08090a0b"
	hexHeaderA = "52545053 0203 010f" + hexA + "\n"

	testReader = EntityPublicationsReader
	testWriter = EntityPublicationsWriter
)

// unhex reads hexadecimal with spaces and # comments.
func unhex(text string) []byte {
	var digits strings.Builder
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		digits.WriteString(strings.Join(strings.Fields(line), ""))
	}
	b, err := hex.DecodeString(digits.String())
	if err != nil {
		panic(err)
	}
	return b
}

func setOf[N SequenceNumber | FragmentNumber](base N, members ...N) Set[N] {
	s := Set[N]{Base: base}
	for _, n := range members {
		s.Add(n)
	}
	return s
}

func parseAll(datagram []byte) ([]Submessage, error) {
	var all []Submessage
	var p Parser
	for p.Reset(datagram); p.Next(); {
		all = append(all, *p.Submessage())
	}
	return all, p.Err()
}

// build returns the datagrams that fill makes, from A to everyone.
func build(fill func(*Builder)) [][]byte {
	var b Builder
	b.Reset(headerA, GUIDPrefix{})
	fill(&b)
	return slices.Collect(b.Datagrams())
}

// submessages returns what fill builds, as a receiver sees it.
func submessages(t testing.TB, fill func(*Builder)) (all []Submessage) {
	t.Helper()
	for _, datagram := range build(fill) {
		all = append(all, must(parseAll(datagram))...)
	}
	return all
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmp.AllowUnexported(ParameterList{}, Set[SequenceNumber]{}, Set[FragmentNumber]{})); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

// pattern returns n bytes that depend on their position and the seed.
func pattern(n, seed int) []byte {
	b := make([]byte, n)
	for i := range b {
		b[i] = byte(i*7 + i>>8 + seed>>(i%3*8))
	}
	return b
}
