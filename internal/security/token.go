package security

import (
	"errors"
	"fmt"
	"strings"

	"github.com/rs/zerolog"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
)

var errNoToken = errors.New("holds no token")

// token is one line of a token file: "TOKEN", or "NAME: TOKEN".
type token struct{ name, secret string }

func parseTokens(from source, content []byte) ([]token, error) {
	// Windows tools write a byte-order mark, or UTF-16.
	text, _, err := transform.String(unicode.BOMOverride(transform.Nop), string(content))
	if err != nil {
		return nil, fmt.Errorf("%s is not text", from)
	}
	var tokens []token
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		t := token{secret: line}
		if name, secret, named := strings.Cut(line+" ", ": "); named {
			t = token{strings.TrimSpace(name), strings.TrimSpace(secret)}
		}
		if t.secret == "" || strings.ContainsFunc(t.secret, func(r rune) bool { return r <= ' ' || r > '~' }) {
			return nil, fmt.Errorf(`%s, line %d: write TOKEN or "NAME: TOKEN", with a token of visible ASCII characters and no spaces`, from, i+1)
		}
		tokens = append(tokens, t)
	}
	if len(tokens) == 0 {
		return nil, fmt.Errorf(`%s %w; "ttir credentials" makes some`, from, errNoToken)
	}
	return tokens, nil
}

// Token returns a function that gives the first token in the file that a flag named.
func Token(flag, path string, log zerolog.Logger) (func() string, error) {
	from := source{flag, path}
	r, err := newReloading(log, func(contents [][]byte) (string, error) {
		tokens, err := parseTokens(from, contents[0])
		if err != nil {
			return "", err
		}
		return tokens[0].secret, nil
	}, from)
	if err != nil {
		return nil, err
	}
	return r.get, nil
}

// Bearer returns the token in the value of an Authorization header, if it has one.
func Bearer(header string) string {
	scheme, secret, _ := strings.Cut(header, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.TrimSpace(secret)
}
