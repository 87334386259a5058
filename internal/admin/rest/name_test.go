package rest

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode"

	"pgregory.net/rapid"
)

func TestNamesSurviveBothForms(t *testing.T) {
	pieces := rapid.SampledFrom([]string{`\`, "x", "f", "5c", "\xff", "\xc3", "\xa9", "é", "\x1b", "\n", "\u202e", "\u009b", "\ufffd", "/", "<"})
	rapid.Check(t, func(t *rapid.T) {
		name := Name(strings.Join(rapid.SliceOf(pieces).Draw(t, "pieces"), ""))
		if printed := name.String(); ParseName(printed) != name || strings.ContainsFunc(printed, func(r rune) bool { return !unicode.IsGraphic(r) }) {
			t.Fatalf("%q prints as %q", string(name), printed)
		}
		var back Name
		data, err := json.Marshal(name)
		if err != nil || json.Unmarshal(data, &back) != nil || back != name {
			t.Fatalf("%q comes back from %s as %q", string(name), data, string(back))
		}
	})
}

func TestOrdinaryNamesAreUnchanged(t *testing.T) {
	for _, name := range []string{"rt/chatter", "température 🌡", `a\b`, "a%2Fb"} {
		if text, _ := Name(name).MarshalText(); string(text) != name || Name(name).String() != name {
			t.Errorf("%q is written as %q and %q", name, text, Name(name))
		}
	}
}
