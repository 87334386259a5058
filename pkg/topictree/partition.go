package topictree

import (
	"slices"
	"sort"
	"strings"
	"unicode/utf8"
)

// patternKey indexes every partition that has a wildcard. No literal can equal it.
const patternKey = "*"

var defaultPartition = []string{""}

// PartitionsMayMatch reports whether any vendor could match two partition lists.
// Vendors disagree on brackets, escapes, letter case, two patterns against each
// other, and lists of nothing but patterns. This accepts all their readings and a
// little more, since the applications make the final decision.
func PartitionsMayMatch(a, b []string) bool {
	return overlap(readPartitions(a), readPartitions(b))
}

// readPartitions returns the lower-case names that a list may stand for: first the
// patterns and then the literals, each sorted.
func readPartitions(names []string) []string {
	if len(names) == 0 {
		return defaultPartition
	}
	out := make([]string, 0, len(names)+1)
	for _, name := range names {
		out = append(out, strings.ToLower(name))
	}
	// Connext puts an endpoint that has only patterns in the default partition too.
	if !slices.ContainsFunc(out, isLiteral) {
		out = append(out, "")
	}
	slices.Sort(out)
	out = slices.Compact(out)
	if !slices.ContainsFunc(out, isPattern) {
		return out
	}
	patterns := slices.DeleteFunc(slices.Clone(out), isLiteral)
	return append(patterns, slices.DeleteFunc(out, isPattern)...)
}

// split parts what readPartitions returned, without reading all of it.
func split(names []string) (patterns, literals []string) {
	n := sort.Search(len(names), func(i int) bool { return isLiteral(names[i]) })
	return names[:n], names[n:]
}

func isLiteral(name string) bool { return !strings.ContainsAny(name, `*?[\`) }

func isPattern(name string) bool { return !isLiteral(name) }

// overlap compares literals exactly, as the index does, in time that is at most linear in the lists.
func overlap(a, b []string) bool {
	if a[0] == b[0] {
		return true
	}
	patternsA, literalsA := split(a)
	patternsB, literalsB := split(b)
	return intersect(literalsA, literalsB) || anyPatternMatches(patternsA, b) || anyPatternMatches(patternsB, a)
}

// intersect reports whether two sorted lists share a name.
func intersect(a, b []string) bool {
	for len(a) > 0 && len(b) > 0 {
		if len(a) > len(b) {
			a, b = b, a
		}
		if len(a) == 1 {
			_, found := slices.BinarySearch(b, a[0])
			return found
		}
		switch order := strings.Compare(a[0], b[0]); {
		case order < 0:
			a = a[1:]
		case order > 0:
			b = b[1:]
		default:
			return true
		}
	}
	return false
}

// maxSteps bounds the work on one list's patterns, in comparisons of a byte. Lists that need more are introduced.
const maxSteps = 1 << 16

func anyPatternMatches(patterns, names []string) bool {
	left := maxSteps
	for _, pattern := range patterns {
		for _, name := range names {
			if mayGlob(pattern, name, &left) {
				return true
			}
		}
	}
	return false
}

// mayGlob spends from left, and says yes when that runs out.
func mayGlob(pattern, name string, left *int) bool {
	const setUp = 16
	*left -= setUp + len(pattern) + len(name)
	// What follows a bracket or an escape depends on the vendor.
	if i := strings.IndexAny(pattern, `[\`); i >= 0 {
		pattern = pattern[:i] + "*"
	}
	// Whether "?" takes a byte or a character depends on the locale.
	if strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		pattern = strings.ReplaceAll(pattern, "?", "*")
	}
	p, n, star, resume := 0, 0, -1, 0
	for ; n < len(name) && *left > 0; *left-- {
		switch {
		case p < len(pattern) && pattern[p] == '*':
			star, resume = p, n
			p++
		case p < len(pattern) && (pattern[p] == '?' || pattern[p] == name[n]):
			p++
			n++
		case star >= 0:
			resume++
			p, n = star+1, resume
		default:
			return false
		}
	}
	return *left <= 0 || strings.Trim(pattern[p:], "*") == ""
}
