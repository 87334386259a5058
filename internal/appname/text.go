package appname

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// MaxBytes bounds a name and a host.
	MaxBytes = 256
	// MaxGivenBytes bounds a name that a user gives.
	MaxGivenBytes = 64

	ellipsis = "…"
)

// Clean makes a name of any bytes. It puts "_" for what does not print, and for
// the "@" that parts a name from its agent, and cuts the rest at [MaxBytes].
func Clean(raw string) string {
	if len(raw) > MaxBytes {
		end := MaxBytes - len(ellipsis)
		for i := 1; i < utf8.UTFMax && !utf8.RuneStart(raw[end]); i++ {
			end--
		}
		raw = raw[:end] + ellipsis
	}
	return strings.Trim(strings.Map(func(r rune) rune {
		if r == '@' || r == utf8.RuneError || !unicode.IsPrint(r) {
			return '_'
		}
		return r
	}, raw), " ")
}

// CheckGiven returns why a user cannot give an application that name, or nil.
func CheckGiven(name string) error {
	switch {
	case name == "":
		return errors.New("it is empty")
	case len(name) > MaxGivenBytes:
		return fmt.Errorf("it has %d bytes, over the limit of %d", len(name), MaxGivenBytes)
	case strings.Contains(name, "@"):
		return errors.New(`it has an "@", which parts a name from its agent in a drain`)
	case strings.Contains(name, "${"):
		return errors.New(`it has a "${", which Fast DDS would expand`)
	case Clean(name) != name:
		return errors.New("it has a character that does not print, or a space at one end")
	}
	return nil
}
