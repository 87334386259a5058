// Package rest holds the bodies of the REST API, which api/openapi.yaml describes,
// and a client for it.
package rest

import (
	"unicode"

	"github.com/ttir-dds/ttir/internal/quote"
)

// Name is a name from the network, which may be any bytes. Its written forms spell
// a byte as \xNN where they cannot carry it, and stay distinct for distinct names.
type Name string

// ParseName reads either written form of a name.
func ParseName(text string) Name { return Name(quote.Unescape(text)) }

// String returns the form for terminals, which has no control or invisible characters.
func (n Name) String() string { return quote.Escape(string(n), unicode.IsGraphic) }

// MarshalText returns the form for JSON, which escapes only what is not UTF-8.
func (n Name) MarshalText() ([]byte, error) {
	return []byte(quote.Escape(string(n), func(rune) bool { return true })), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (n *Name) UnmarshalText(text []byte) error {
	*n = ParseName(string(text))
	return nil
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
