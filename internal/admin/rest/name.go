// Package rest holds the bodies of the REST API, which api/openapi.yaml describes,
// and a client for it.
package rest

import (
	"fmt"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Name is a name from the network, which may be any bytes. Its written forms spell
// a byte as \xNN where they cannot carry it, and stay distinct for distinct names.
type Name string

// ParseName reads either written form of a name.
func ParseName(text string) Name {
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
	return Name(b.String())
}

// String returns the form for terminals, which has no control or invisible characters.
func (n Name) String() string { return n.escape(unicode.IsGraphic) }

// MarshalText returns the form for JSON, which escapes only what is not UTF-8.
func (n Name) MarshalText() ([]byte, error) {
	return []byte(n.escape(func(rune) bool { return true })), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Name) UnmarshalText(text []byte) error {
	*n = ParseName(string(text))
	return nil
}

func (n Name) escape(keep func(rune) bool) string {
	var b strings.Builder
	for s := string(n); s != ""; {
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

func escapeAt(s string) (byte, bool) {
	if len(s) < len(`\xNN`) || s[:2] != `\x` {
		return 0, false
	}
	c, err := strconv.ParseUint(s[2:4], 16, 8)
	return byte(c), err == nil
}

// Names converts raw names. The result is never nil, so it is a list in JSON.
func Names(raw []string) []Name {
	names := make([]Name, len(raw))
	for i, s := range raw {
		names[i] = Name(s)
	}
	return names
}

// Raw is the inverse of Names.
func Raw(names []Name) []string {
	var raw []string
	for _, n := range names {
		raw = append(raw, string(n))
	}
	return raw
}
