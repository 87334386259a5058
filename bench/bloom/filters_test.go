package bloom

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/ttir-dds/ttir/internal/mesh"
	"github.com/ttir-dds/ttir/pkg/bloom"
	"github.com/ttir-dds/ttir/pkg/rtps"
)

var hashCounts = []int{5, 10, 15}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func key(n int) []byte { return fmt.Appendf(nil, "WSimple Type %d", n) }

// BenchmarkCompression compares a filter with its 20 keys in plain text, for each
// kind of key. The types, as text, and the false-positive rate are the SDPBloom paper's.
func BenchmarkCompression(b *testing.B) {
	const endpoints, rate = 20, 0.0015
	for _, t := range []struct{ name, code string }{
		{"Simple", "struct Simple {string<255> msg;};"},
		{"Complex", "struct Complex {string<255> msg; octet flag; short length; float temperature; long size; octet bytes_matrix[100];};"},
	} {
		for _, kind := range []mesh.Key{mesh.KeyTopic, mesh.KeyType, mesh.KeyTypeCode} {
			b.Run(fmt.Sprintf("%s/key=%v", t.name, kind), func(b *testing.B) {
				var text, encoded int
				shape := must(bloom.ShapeFor(endpoints, rate))
				for b.Loop() {
					filter := must(bloom.New(shape))
					text = 0
					for i := range endpoints {
						k := kind.Append(nil, rtps.RoleWriter, &rtps.EndpointData{Topic: fmt.Sprint(t.name, " Type ", i), Type: t.name, TypeObject: []byte(t.code)})
						filter.Add(k)
						text += len(k)
					}
					encoded = len(must(filter.MarshalBinary()))
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(float64(text), "text-bytes")
				b.ReportMetric(float64(encoded), "filter-bytes")
				b.ReportMetric(float64(text)/float64(encoded), "text/filter")
			})
		}
	}
}

// BenchmarkFalsePositives overfills a 46-byte filter made for 20 keys. One small
// filter's rate depends on its luck, so it averages many.
func BenchmarkFalsePositives(b *testing.B) {
	const filters, probes = 1000, 2000
	for _, hashes := range hashCounts {
		for _, keys := range []int{20, 24, 28, 30, 32} {
			b.Run(fmt.Sprintf("hashes=%d/keys=%d", hashes, keys), func(b *testing.B) {
				shape, hits := bloom.Shape{Cells: 46 * 8, Hashes: hashes}, 0
				var strangers [][]byte
				for n := range probes {
					strangers = append(strangers, key(-1-n))
				}
				for b.Loop() {
					for i := range filters {
						f := must(bloom.New(shape))
						for n := range keys {
							f.Add(key(i*keys + n))
						}
						for _, s := range strangers {
							if f.Contains(s) {
								hits++
							}
						}
					}
				}
				b.ReportMetric(0, "ns/op")
				b.ReportMetric(100*float64(hits)/float64(b.N*filters*probes), "measured-%")
				b.ReportMetric(100*shape.FalsePositiveRate(keys), "formula-%")
			})
		}
	}
}

// The sizes in table I of the dynamic filter paper, taking its 50 bytes as 400 cells like its 500 as 4,000.
const (
	plainCells      = 500 * 8
	dynamicCells    = 50 * 8
	dynamicCapacity = 10
)

// population is a participant's endpoints and a dynamic filter of them.
type population struct {
	keys   [][]byte
	filter *bloom.Dynamic
	joined int
}

func newPopulation(endpoints, hashes int) *population {
	p := &population{filter: must(bloom.NewDynamic(bloom.Shape{Cells: dynamicCells, Hashes: hashes}, dynamicCapacity))}
	for range endpoints {
		p.join()
	}
	return p
}

func (p *population) join() {
	p.joined++
	p.keys = append(p.keys, key(p.joined))
	p.filter.Add(p.keys[len(p.keys)-1])
}

// leave takes one endpoint from each population, and returns the time for all
// the deletions and for rebuilding a plain filter of each instead.
func leave(populations []*population, hashes int, random *rand.Rand) (deleting, rebuilding time.Duration) {
	leavers := make([][]byte, len(populations))
	for i, p := range populations {
		n := random.IntN(len(p.keys))
		leavers[i] = p.keys[n]
		p.keys = slices.Delete(p.keys, n, n+1)
	}
	start := time.Now()
	for i, p := range populations {
		p.filter.Delete(leavers[i])
	}
	deleted := time.Now()
	for _, p := range populations {
		f := must(bloom.New(bloom.Shape{Cells: plainCells, Hashes: hashes}))
		for _, k := range p.keys {
			f.Add(k)
		}
	}
	return deleted.Sub(start), time.Since(deleted)
}

// BenchmarkDeletion times an endpoint's leaving. "still" deletes from a freshly
// built filter. "churn" plays an hour of one join and one leave a second, without
// the waits, and also reports the keys that the filter could not delete.
// It times 100 participants together, as one deletion is too short for the clock,
// and reports medians.
func BenchmarkDeletion(b *testing.B) {
	const participants = 100
	for _, mode := range []string{"still", "churn"} {
		for _, hashes := range hashCounts {
			for endpoints := 20; endpoints <= 100; endpoints += 20 {
				b.Run(fmt.Sprintf("%s/hashes=%d/endpoints=%d", mode, hashes, endpoints), func(b *testing.B) {
					var deletions, rebuilds []time.Duration
					random, all := rand.New(rand.NewPCG(1, 2)), make([]*population, participants)
					rounds := map[string]int{"still": 100, "churn": 3600}[mode]
					for b.Loop() {
						for round := range rounds {
							for i := range all {
								if mode == "still" || round == 0 {
									all[i] = newPopulation(endpoints, hashes)
								} else {
									all[i].join()
								}
							}
							d, r := leave(all, hashes, random)
							deletions, rebuilds = append(deletions, d), append(rebuilds, r)
						}
					}
					stale := 0
					for _, p := range all {
						stale += p.filter.Len() - len(p.keys)
					}
					b.ReportMetric(0, "ns/op")
					b.ReportMetric(median(deletions)/participants, "ns/delete")
					b.ReportMetric(median(rebuilds)/participants, "ns/rebuild")
					b.ReportMetric(median(deletions)/median(rebuilds), "delete/rebuild")
					b.ReportMetric(float64(stale)/participants, "stale-keys")
				})
			}
		}
	}
}

func median(all []time.Duration) float64 {
	slices.Sort(all)
	return float64(all[len(all)/2])
}
