package diagnose

import "strings"

// The work on partitions is counted in steps, each about the comparison of one byte.
const (
	// maxSteps bounds one reading of one pair's partitions. Past it they are undecided.
	maxSteps = 1 << 16
	// stepsPerName is what it takes to pick up a name, however short.
	stepsPerName = 4
	// stepsPerAttempt is what it takes to begin on a pattern and a name.
	stepsPerAttempt = 32
	// stepsPerPair is the unit of [Cost]. Lists of a usual length, up to usualSteps, add nothing to it.
	stepsPerPair, usualSteps = 32, 128
)

// Load measures the partition lists of some endpoints, which are all that can make a pair slow to judge.
type Load struct{ endpoints, bytes, patternBytes int64 }

// LoadOf measures one endpoint.
func LoadOf(partitions []string) Load {
	l := Load{endpoints: 1}
	for _, name := range partitions {
		l.bytes += steps(name)
		if isPattern(name) {
			l.patternBytes += steps(name)
		}
	}
	return l
}

// Add includes further endpoints.
func (l *Load) Add(other Load) {
	*l = Load{l.endpoints + other.endpoints, l.bytes + other.bytes, l.patternBytes + other.patternBytes}
}

// Cost estimates the work of judging each writer with each reader. A plain
// pair costs 1, and no pair more than about 2,000.
func Cost(writers, readers Load) int64 {
	// In floating point, since the products of whole topics can pass 64 bits.
	product := func(a, b int64) float64 { return float64(a) * float64(b) }
	pairs := product(writers.endpoints, readers.endpoints)
	work := product(writers.bytes, readers.endpoints) + product(readers.bytes, writers.endpoints) +
		product(writers.patternBytes, readers.bytes) + product(readers.patternBytes, writers.bytes)
	return int64(pairs + max(min(work, pairs*maxSteps)-pairs*usualSteps, 0)/stepsPerPair)
}

func steps(name string) int64 { return int64(len(name)) + stepsPerName }

// isPattern reports whether any vendor takes a name for more than itself.
func isPattern(name string) bool { return strings.ContainsAny(name, "*?[") }
