package fastdds

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

func unhex(t testing.TB, text string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(text), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

const (
	minimalID  = "f1 0102030405060708090a0b0c0d0e"
	completeID = "f2 1112131415161718191a1b1c1d1e"
	// getTypes for both: the operation, the size of the arguments, a member's header, its size, and the number of ids.
	getTypes = "d3528201 2a000000 6560535c 22000000 02000000" + minimalID + completeID
)

func TestRequestRoundTrip(t *testing.T) {
	sent := Request{ID: NewRequestID(rtps.GUIDPrefix{1}, 7), To: ServerPrefix(2), Call: unhex(t, getTypes)}
	payload := sent.Encode()
	if !bytes.Contains(payload, []byte("dds.builtin.TOS.4453025f4550524f53494d41")) {
		t.Errorf("the request does not name its service: %q", payload)
	}
	got, ok := ParseRequest(payload)
	if !ok || got.ID != sent.ID || got.To != sent.To || !bytes.Equal(got.Call, sent.Call) || got.Subject() != TypeID(unhex(t, completeID)) {
		t.Errorf("got %x about %x, %v", got, got.Subject(), ok)
	}
	for cut := range payload {
		if _, ok := ParseRequest(payload[:cut]); ok {
			t.Errorf("the first %d bytes pass for a request", cut)
		}
	}
}

func TestOnlyAResultSucceeds(t *testing.T) {
	for content, want := range map[string]bool{
		"00000000 10000000 d3528201 08000000 00000000 00000000": true,
		"00000000 0c000000 d3528201 04000000 0b000000":          false,
		"05000000 04000000 00000000":                            false,
		"":                                                      false,
	} {
		r, ok := ParseReply(Reply{Return: unhex(t, content)}.Encode())
		if !ok || r.Succeeded() != want {
			t.Errorf("%s: succeeded is %v", content, !want)
		}
	}
	if got := (Request{Call: unhex(t, getTypes)}).Failure().Return; !bytes.Equal(got, unhex(t, "00000000 0c000000 d3528201 04000000 0b000000")) {
		t.Errorf("a failure is %x", got)
	}
}

// describedRecord has a vendor's parameter, and type information whose members give their sizes in the two ways that XCDR2 allows.
func describedRecord(t testing.TB) []byte {
	const rest = "00 10000000 00000000 04000000 00000000" // padding, the type's size, and no dependencies
	w := rtps.NewParameterWriter(nil)
	w.Raw(pidTypeInformation, unhex(t, "5c000000 01100040 28000000 24000000 14000000"+minimalID+rest+"02100050 24000000 14000000"+completeID+rest))
	w.Uint32(0x8007, 1)
	w.Uint32(0x0f00, 2)
	record, err := w.Finish()
	if err != nil {
		t.Fatal(err)
	}
	return record
}

func TestTypesOfARecord(t *testing.T) {
	record := describedRecord(t)
	if got := TypesOf(record); got != [2]TypeID{TypeID(unhex(t, minimalID)), TypeID(unhex(t, completeID))} {
		t.Errorf("the types are %x", got)
	}
	if got, want := Neutral(record), unhex(t, "00030000 000f0400 02000000 01000000"); !bytes.Equal(got, want) {
		t.Errorf("without what is a vendor's it is %x", got)
	}
}

func FuzzLookup(f *testing.F) {
	f.Add(Request{Call: unhex(f, getTypes)}.Encode())
	f.Add(Request{Call: unhex(f, getTypes)}.Failure().Encode())
	f.Add(describedRecord(f))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if r, ok := ParseRequest(payload); ok {
			again, ok := ParseRequest(r.Encode())
			if !ok || again.To != r.To || again.Subject() != r.Subject() || r.Failure().Succeeded() {
				t.Errorf("%x became %x", r, again)
			}
		}
		if r, ok := ParseReply(payload); ok && r.Succeeded() && len(r.Return) < 5*word {
			t.Errorf("%x has no room for a result", r.Return)
		}
		if TypesOf(Neutral(payload)) != [2]TypeID{} {
			t.Error("a neutral record names a type")
		}
	})
}
