// Package mutate gives a fuzz target a short, repeatable run of mutated inputs
// under plain "go test", which by itself would try only the seeds.
package mutate

import (
	"bytes"
	"flag"
	"math/rand/v2"
	"slices"
	"testing"
)

// rounds is the number of mutants of each target, shared among its seeds.
const rounds = 5000

// Fuzz runs target as f.Fuzz does. Unless -fuzz is given, it also runs it on
// mutants of each seed, the same ones every time.
func Fuzz(f *testing.F, seeds [][]byte, target func(*testing.T, []byte)) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	fuzzing := flag.Lookup("test.fuzz").Value.String() != ""
	f.Fuzz(func(t *testing.T, input []byte) {
		target(t, bytes.Clone(input))
		if fuzzing {
			return
		}
		var mutant []byte
		finished := false
		defer func() {
			if !finished || t.Failed() {
				t.Logf("the last input was %x", mutant)
			}
		}()
		random := rand.New(rand.NewPCG(uint64(len(input)), 0))
		for i := 0; i < rounds/len(seeds) && !t.Failed(); i++ {
			mutant = Bytes(random, input)
			target(t, bytes.Clone(mutant))
		}
		finished = true
	})
}

// Bytes returns a copy of input with up to three of the faults that trip parsers:
// flipped bits, extreme numbers, cuts and repeats.
func Bytes(random *rand.Rand, input []byte) []byte {
	b := bytes.Clone(input)
	for n := random.IntN(3); n >= 0 && len(b) > 0; n-- {
		i := random.IntN(len(b))
		end := min(i+1<<random.IntN(4), len(b))
		switch random.IntN(8) {
		case 0, 1:
			b[i] ^= 1 << random.IntN(8)
		case 2:
			b[i] = byte(random.Uint32())
		case 3, 4:
			copy(b[i:], bytes.Repeat([]byte{"\x00\x01\x7f\x80\xff"[random.IntN(5)]}, end-i))
		case 5:
			b = b[:i]
		case 6:
			b = slices.Delete(b, i, end)
		case 7:
			b = slices.Insert(b, i, bytes.Clone(b[i:end])...)
		}
	}
	return b
}
