package topictree

import (
	"slices"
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

// readPartitions returns the sorted, lower-case names that a list may stand for.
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
	return slices.Compact(out)
}

func isLiteral(name string) bool { return !strings.ContainsAny(name, `*?[\`) }

// maxComparisons bounds the work on one pair. Lists that need more are introduced.
const maxComparisons = 1 << 12

func overlap(a, b []string) bool {
	for _, name := range a {
		if _, found := slices.BinarySearch(b, name); found {
			return true
		}
	}
	return anyPatternMatches(a, b) || anyPatternMatches(b, a)
}

func anyPatternMatches(patterns, names []string) bool {
	work := 0
	for _, pattern := range patterns {
		if isLiteral(pattern) {
			continue
		}
		for _, name := range names {
			if work += 1 + len(pattern)*len(name)/1024; work > maxComparisons || mayGlob(pattern, name) {
				return true
			}
		}
	}
	return false
}

func mayGlob(pattern, name string) bool {
	// What follows a bracket or an escape depends on the vendor.
	if i := strings.IndexAny(pattern, `[\`); i >= 0 {
		pattern = pattern[:i] + "*"
	}
	// Whether "?" takes a byte or a character depends on the locale.
	if strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		pattern = strings.ReplaceAll(pattern, "?", "*")
	}
	p, n, star, resume := 0, 0, -1, 0
	for n < len(name) {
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
	return strings.Trim(pattern[p:], "*") == ""
}
