// Package quote writes names, which come from the network and may be any bytes, so that
// they are safe to print and to paste into a shell.
package quote

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Shell returns a name as one word of a command to paste. A shell expands nothing in it, the
// command does not take it for a flag, and Unescape turns the argument back into the name.
// The console's shell.js does the same.
func Shell(name string) string {
	// Some shells give a backslash a meaning even between single quotes.
	word := Escape(name, func(r rune) bool { return unicode.IsGraphic(r) && r != '\\' })
	if rest, dashed := strings.CutPrefix(word, "-"); dashed {
		word = `\x2d` + rest
	}
	if word != "" && !strings.ContainsFunc(word, special) {
		return word
	}
	return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
}

func special(r rune) bool {
	return r >= utf8.RuneSelf || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("_-./:@+", r)
}

// Escape spells as \xNN the bytes of each character that keep refuses, those that are not
// UTF-8, and a backslash that would be read as an escape. Distinct names stay distinct.
func Escape(name string, keep func(rune) bool) string {
	var b strings.Builder
	for s := name; s != ""; {
		r, size := utf8.DecodeRuneInString(s)
		_, looksEscaped := escapeAt(s)
		if looksEscaped || !keep(r) || r == utf8.RuneError && size == 1 {
			for i := range size {
				fmt.Fprintf(&b, `\x%02x`, s[i])
			}
		} else {
			b.WriteString(s[:size])
		}
		s = s[size:]
	}
	return b.String()
}

// Unescape is the inverse of Escape.
func Unescape(text string) string {
	var b strings.Builder
	for text != "" {
		if c, ok := escapeAt(text); ok {
			b.WriteByte(c)
			text = text[len(`\xNN`):]
		} else {
			b.WriteByte(text[0])
			text = text[1:]
		}
	}
	return b.String()
}

func escapeAt(s string) (byte, bool) {
	if len(s) < len(`\xNN`) || s[:2] != `\x` {
		return 0, false
	}
	c, err := strconv.ParseUint(s[2:4], 16, 8)
	return byte(c), err == nil
}
