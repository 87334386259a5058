package bloom

import (
	"testing"
	"time"
)

// BenchmarkDeleteAgainstRebuild reports the time to take one of 100 keys from a
// dynamic filter over the time to build a plain one of the other 99, with both
// sized for the same rate.
func BenchmarkDeleteAgainstRebuild(b *testing.B) {
	const count, capacity, rate = 100, 10, 0.001
	keys := make([][]byte, count)
	d, plain := must(NewDynamic(must(ShapeFor(capacity, rate*capacity/count)), capacity)), must(ShapeFor(count, rate))
	for n := range keys {
		keys[n] = key(n)
		d.Add(keys[n])
	}
	var deleting, rebuilding time.Duration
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
		deleting, rebuilding = deleting+deleted.Sub(start), rebuilding+time.Since(deleted)
	}
	b.ReportMetric(float64(deleting)/float64(b.N*count), "ns/delete")
	b.ReportMetric(float64(rebuilding)/float64(b.N*count), "ns/rebuild")
	b.ReportMetric(float64(deleting)/float64(rebuilding), "delete/rebuild")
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
