package bloom

import (
	"slices"
	"testing"
	"time"
)

// BenchmarkDeleteAgainstRebuild reports the time to take one of 100 keys from a
// dynamic filter over the time to build a plain one of the other 99, with both
// sized for the same rate. Medians keep a busy machine out of the ratio.
func BenchmarkDeleteAgainstRebuild(b *testing.B) {
	const count, capacity, rate = 100, 10, 0.001
	keys := make([][]byte, count)
	d, plain := must(NewDynamic(must(ShapeFor(capacity, rate*capacity/count)), capacity)), must(ShapeFor(count, rate))
	for n := range keys {
		keys[n] = key(n)
		d.Add(keys[n])
	}
	var deletions, rebuilds []time.Duration
	for b.Loop() {
		start := time.Now()
		for _, k := range keys {
			if d.Delete(k) {
				d.Add(k) // Timed too, so the ratio errs against deletion.
			}
		}
		deleted := time.Now()
		for gone := range keys {
			f := must(New(plain))
			for n, k := range keys {
				if n != gone {
					f.Add(k)
				}
			}
		}
		deletions, rebuilds = append(deletions, deleted.Sub(start)), append(rebuilds, time.Since(deleted))
	}
	slices.Sort(deletions)
	slices.Sort(rebuilds)
	deleting, rebuilding := float64(deletions[b.N/2])/count, float64(rebuilds[b.N/2])/count
	b.ReportMetric(deleting, "ns/delete")
	b.ReportMetric(rebuilding, "ns/rebuild")
	b.ReportMetric(deleting/rebuilding, "delete/rebuild")
}

func BenchmarkContains(b *testing.B) {
	d, stranger := must(NewDynamic(must(ShapeFor(50, 0.00025)), 50)), key(-1)
	for n := range 200 {
		d.Add(key(n))
	}
	summary := d.Summary()
	for b.Loop() {
		summary.Contains(stranger)
	}
}
