package quote_test

import (
	"math/rand/v2"
	"os/exec"
	"strings"
	"testing"
	"unicode"

	"github.com/ttir-dds/ttir/internal/quote"
)

func TestShellQuotesOnlyWhatNeedsIt(t *testing.T) {
	for name, want := range map[string]string{
		"rt/robot_1/scan": "rt/robot_1/scan", "radar@deck-3": "radar@deck-3", "": "''",
		"a$(echo hi) b": "'a$(echo hi) b'", "it's": `'it'\''s'`, "--help": `'\x2d-help'`,
		"a\nb\x1b": `'a\x0ab\x1b'`, `a\`: `'a\x5c'`, "~": "'~'", "größe": "'größe'",
	} {
		if got := quote.Shell(name); got != want {
			t.Errorf("Shell(%q) = %s, want %s", name, got, want)
		}
	}
}

func TestAShellPassesTheNameOn(t *testing.T) {
	pieces := []string{"a", "-", " ", "'", `"`, `\`, `\x41`, "$(echo hi)", "`echo hi`", "$HOME", "*", "~", "{a,b}", ";", "#", "!", "\n", "\x00", "\xff", "\u202e", "é"}
	random := rand.New(rand.NewPCG(1, 2))
	names, script := make([]string, 500), `printf '%s\n'`
	for i := range names {
		for range random.IntN(6) {
			names[i] += pieces[random.IntN(len(pieces))]
		}
		script += " " + quote.Shell(names[i])
	}
	if strings.ContainsFunc(script, unicode.IsControl) {
		t.Error("a word has a control character")
	}
	for _, shell := range []string{"sh", "bash"} {
		out, err := exec.CommandContext(t.Context(), shell, "-c", script).Output()
		args := strings.Split(strings.TrimSuffix(string(out), "\n"), "\n")
		if err != nil || len(args) != len(names) {
			t.Fatalf("%s passed %d of %d arguments: %v", shell, len(args), len(names), err)
		}
		for i, arg := range args {
			if quote.Unescape(arg) != names[i] || strings.HasPrefix(arg, "-") {
				t.Errorf("%s passed %q as %q", shell, names[i], arg)
			}
		}
	}
}
