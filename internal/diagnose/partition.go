package diagnose

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

// maxPartitionWork bounds the byte comparisons spent on one pair's partitions.
const maxPartitionWork = 1 << 24

func (j *judge) partitions() {
	w, r := j.w.Partitions, j.r.Partitions
	report := func(outcome Outcome, advice string) {
		j.add(CausePartition, outcome, describePartitions(w), describePartitions(r), advice)
	}
	if size(w)*size(r) > maxPartitionWork {
		report(Undecided, "the lists are too long to compare here")
		return
	}
	byWriter, byReader := partitionsMatch(j.w.Vendor, w, r), partitionsMatch(j.r.Vendor, w, r)
	accepting, refusing := j.w.Vendor, j.r.Vendor
	if byReader {
		accepting, refusing = refusing, accepting
	}
	switch {
	case byWriter != byReader:
		report(Incompatible, fmt.Sprintf("%v takes that for a match but %v does not, so name a common partition without wildcards", accepting, refusing))
	case !byWriter:
		report(Incompatible, "put both in a common partition")
	}
}

func size(names []string) (n int64) {
	for _, name := range names {
		n += int64(len(name)) + 1
	}
	return n
}

func describePartitions(names []string) string {
	if len(names) == 0 {
		return "the default partition"
	}
	return joinSome(len(names), " and ", func(i int) string { return strconv.Quote(names[i]) })
}

// partitionsMatch is one vendor's reading. The specification has fnmatch
// patterns, of which two never match each other. Cyclone DDS knows no brackets.
// Fast DDS matches two patterns as well, but none against an absent list.
func partitionsMatch(vendor rtps.VendorID, a, b []string) bool {
	if vendor == rtps.VendorFastDDS && (len(a) == 0 || len(b) == 0) {
		return len(a)+len(b) == 0 || slices.Contains(a, "") || slices.Contains(b, "")
	}
	brackets, wildcards := true, "*?["
	if vendor == rtps.VendorCyclone {
		brackets, wildcards = false, "*?"
	}
	matches := func(pattern, name string) bool {
		return (vendor == rtps.VendorFastDDS || !strings.ContainsAny(name, wildcards)) && glob(pattern, name, brackets)
	}
	for _, x := range orDefault(a) {
		for _, y := range orDefault(b) {
			if matches(x, y) || matches(y, x) {
				return true
			}
		}
	}
	return false
}

func orDefault(names []string) []string {
	if len(names) == 0 {
		return []string{""}
	}
	return names
}

// glob is fnmatch on bytes with no escapes. Unlike path.Match, it lets a wildcard take a slash.
func glob(pattern, name string, brackets bool) bool {
	var afterStar, resume string
	starred := false
	for name != "" {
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
