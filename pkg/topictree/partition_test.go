package topictree

import (
	"fmt"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"testing"
)

func numbered(format string, n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprintf(format, i))
	}
	return names
}

// The bound on the work may introduce too much, but must hide nothing, and must not loosen the test of literals.
func TestLongPartitionListsHideNoMatch(t *testing.T) {
	random := rand.New(rand.NewPCG(3, 4))
	for range 300 {
		a, b := numbered("a%d", 1+random.IntN(900)), numbered("b%d", 1+random.IntN(900))
		if PartitionsMayMatch(a, b) {
			t.Fatalf("%d and %d literals overlap", len(a), len(b))
		}
		a = append(a, numbered("x%d*", random.IntN(3)*random.IntN(200))...)
		name := b[random.IntN(len(b))]
		key := []string{name, "?" + name[1:], "*" + name}[random.IntN(3)]
		if matches, _ := path.Match(key, name); !matches {
			t.Fatalf("%q does not match %q", key, name)
		}
		a = slices.Insert(a, random.IntN(len(a)), key)
		if !PartitionsMayMatch(a, b) || !PartitionsMayMatch(b, a) {
			t.Fatalf("%q among %d names is hidden from %q among %d", key, len(a), name, len(b))
		}
	}
}

func BenchmarkOverlap(b *testing.B) {
	for name, lists := range map[string][2][]string{
		"plain":         {{"a"}, {"b"}},
		"900 literals":  {numbered("%da", 900), numbered("%db", 900)},
		"900 patterns":  {append(numbered("*a%d*x", 900), "z"), numbered("b%d", 900)},
		"most literals": {numbered("%da", 7000), numbered("%db", 7000)},
		"backtracking":  {{"z", "*" + strings.Repeat("a", 120) + "b"}, {strings.Repeat("a", 500)}},
	} {
		x, y := readPartitions(lists[0]), readPartitions(lists[1])
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				overlap(x, y)
			}
		})
	}
}
