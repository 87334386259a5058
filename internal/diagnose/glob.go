package diagnose

import (
	"strings"
	"unicode/utf8"
)

// dependsOnLocale reports whether fnmatch may differ from glob: it knows named
// classes, and takes a character for a byte if the application has set a locale.
func dependsOnLocale(pattern, name string) bool {
	wide := func(r rune) bool { return r >= utf8.RuneSelf }
	_, set, bracket := strings.Cut(pattern, "[")
	return strings.Contains(set, "[:") || strings.Contains(set, "[=") || strings.Contains(set, "[.") ||
		(bracket || strings.Contains(pattern, "?")) && strings.ContainsFunc(name, wide)
}

// glob is fnmatch on bytes with no escapes. Unlike path.Match, it lets a wildcard take a slash.
// It spends steps from left, and gives up when that falls below zero.
func glob(pattern, name string, brackets bool, left *int64) bool {
	var afterStar, resume string
	starred := false
	for name != "" {
		*left--
		if brackets && strings.HasPrefix(pattern, "[") {
			*left -= int64(len(pattern))
		}
		if *left < 0 {
			return false
		}
		if strings.HasPrefix(pattern, "*") {
			pattern = pattern[1:]
			starred, afterStar, resume = true, pattern, name
		} else if rest, ok := matchByte(pattern, name[0], brackets); ok {
			pattern, name = rest, name[1:]
		} else if starred {
			resume = resume[1:]
			pattern, name = afterStar, resume
		} else {
			return false
		}
	}
	return strings.Trim(pattern, "*") == ""
}

// matchByte matches the pattern's first element against c, and returns the rest of the pattern.
func matchByte(pattern string, c byte, brackets bool) (string, bool) {
	if pattern == "" {
		return "", false
	}
	if brackets && pattern[0] == '[' {
		set := pattern[1:]
		negated := strings.HasPrefix(set, "!") || strings.HasPrefix(set, "^")
		if negated {
			set = set[1:]
		}
		// The first member may be a closing bracket. Without another, "[" is a plain character.
		if end := strings.IndexByte(set[min(1, len(set)):], ']') + 1; end > 0 {
			return set[end+1:], inSet(set[:end], c) != negated
		}
	}
	return pattern[1:], pattern[0] == '?' || pattern[0] == c
}

func inSet(set string, c byte) bool {
	for set != "" {
		low, high, width := set[0], set[0], 1
		if len(set) >= 3 && set[1] == '-' {
			high, width = set[2], 3
		}
		if low <= c && c <= high {
			return true
		}
		set = set[width:]
	}
	return false
}
