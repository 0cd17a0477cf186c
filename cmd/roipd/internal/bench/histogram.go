//go:build linux

package bench

import (
	"math"
	"time"
)

// Each bucket of a histogram is 1 % wider than the last, from a microsecond to beyond a minute.
const (
	bucketGrowth = 1.01
	buckets      = 1850
)

type histogram struct {
	counts  [buckets]int
	total   int
	longest time.Duration
}

func (h *histogram) add(d time.Duration) {
	bucket := math.Ceil(math.Log(max(d.Seconds()*1e6, 1)) / math.Log(bucketGrowth))
	h.counts[min(int(bucket), buckets-1)]++
	h.total++
	h.longest = max(h.longest, d)
}

// quantile errs on the long side.
func (h *histogram) quantile(share float64) time.Duration {
	rest := int(math.Ceil(share * float64(h.total)))
	for bucket, count := range &h.counts {
		if rest -= count; rest <= 0 {
			return min(time.Duration(math.Pow(bucketGrowth, float64(bucket))*1e3), h.longest)
		}
	}
	return h.longest
}

func (h *histogram) summary() Percentiles {
	ms := func(d time.Duration) float64 { return d.Seconds() * 1e3 }
	return Percentiles{P50: ms(h.quantile(0.5)), P99: ms(h.quantile(0.99)), P999: ms(h.quantile(0.999)), Max: ms(h.longest)}
}
