package diagnose

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ttir-dds/ttir/pkg/rtps"
)

func (j *judge) partitions() {
	w, r := j.w.Partitions, j.r.Partitions
	if slices.Equal(w, r) && (len(w) == 0 || !isPattern(w[0])) {
		return
	}
	report := func(outcome Outcome, advice string) {
		j.add(CausePartition, outcome, describePartitions(w), describePartitions(r), advice)
	}
	const plainly = "name a common partition without wildcards"
	byWriter, why := partitionsMatch(j.w, w, r)
	byReader := byWriter
	if j.r.Vendor != j.w.Vendor || j.r.Release != j.w.Release {
		var doubt string
		if byReader, doubt = partitionsMatch(j.r, w, r); byReader == Undecided {
			why = doubt
		}
	}
	switch outcome := worst(byWriter, byReader); {
	case outcome == Compatible:
	case outcome == Undecided:
		report(Undecided, why+"; to be sure, "+plainly)
	case byWriter == Compatible || byReader == Compatible:
		accepting, refusing := j.w, j.r
		if byReader == Compatible {
			accepting, refusing = refusing, accepting
		}
		report(Incompatible, fmt.Sprintf("%s takes that for a match but %s does not, so %s", accepting.library(), refusing.library(), plainly))
	default:
		report(Incompatible, "put both in a common partition")
	}
}

func describePartitions(names []string) string {
	if len(names) == 0 {
		return "the default partition"
	}
	return joinSome(len(names), " and ", func(i int) string { return quoted(names[i]) })
}

// reading is how a vendor takes patterns. The specification has those of fnmatch, of which two never match each other.
type reading struct{ brackets, twoPatterns bool }

// partitionsMatch is the answer of one side's library, with the reason if that is Undecided.
func partitionsMatch(by *Side, a, b []string) (Outcome, string) {
	switch by.Vendor {
	case rtps.VendorCyclone:
		return reading{}.match(a, b)
	case rtps.VendorFastDDS:
		outcome, why := reading{brackets: true, twoPatterns: true}.match(a, b)
		if outcome == Compatible && (len(a) == 0) != (len(b) == 0) && !slices.Contains(a, "") && !slices.Contains(b, "") {
			return by.Release.starMatchesDefault(), "Fast DDS 2 takes that for a match only from 2.14.6, and does not announce its version"
		}
		return outcome, why
	}
	outcome, why := reading{brackets: true}.match(a, b)
	if outcome == Incompatible && mayBeInDefault(a) && mayBeInDefault(b) {
		return Undecided, "some vendors put an endpoint that has only patterns in the default partition too"
	}
	return outcome, why
}

func mayBeInDefault(names []string) bool {
	return slices.Contains(names, "") || !slices.ContainsFunc(names, func(name string) bool { return !isPattern(name) })
}

func (r reading) match(a, b []string) (Outcome, string) {
	const tooLong = "the lists are too long to compare here"
	a, b = orDefault(a), orDefault(b)
	left := int64(maxSteps)
	for _, names := range [2][]string{a, b} {
		for _, name := range names {
			if left -= steps(name); left < 0 {
				return Undecided, tooLong
			}
		}
	}
	if r.shareLiteral(a, b) {
		return Compatible, ""
	}
	outcome, why := Incompatible, ""
	for _, lists := range [2][2][]string{{a, b}, {b, a}} {
		for _, pattern := range lists[0] {
			if !r.isPattern(pattern) {
				continue
			}
			for _, name := range lists[1] {
				left -= stepsPerAttempt + steps(pattern) + steps(name)
				switch {
				case !r.twoPatterns && r.isPattern(name):
				case r.brackets && dependsOnLocale(pattern, name):
					outcome, why = Undecided, "the meaning of such a pattern depends on the application's locale"
				case glob(pattern, name, r.brackets, &left):
					return Compatible, ""
				}
				if left < 0 {
					return Undecided, tooLong
				}
			}
		}
	}
	return outcome, why
}

func (r reading) isPattern(name string) bool {
	if r.brackets {
		return isPattern(name)
	}
	return strings.ContainsAny(name, "*?")
}

func (r reading) shareLiteral(a, b []string) bool {
	if len(a) > len(b) {
		a, b = b, a
	}
	const few = 4
	if len(a) <= few {
		return slices.ContainsFunc(a, func(name string) bool { return !r.isPattern(name) && slices.Contains(b, name) })
	}
	names := make(map[string]bool, len(a))
	for _, name := range a {
		names[name] = !r.isPattern(name)
	}
	return slices.ContainsFunc(b, func(name string) bool { return names[name] })
}

func orDefault(names []string) []string {
	if len(names) == 0 {
		return []string{""}
	}
	return names
}
