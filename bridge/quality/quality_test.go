package quality

import (
	"math"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/roipd/roipd/internal/heaptest"
)

var start = time.Unix(1e9, 0)

// plainly is the statistics done the slow way.
func plainly(readings map[int]float64, now, seconds int) Spread {
	var in []float64
	var s Spread
	for second, v := range readings {
		if second > now-seconds {
			in, s.Mean = append(in, v), s.Mean+v
		}
	}
	if s.Readings = len(in); len(in) == 0 {
		return s
	}
	slices.Sort(in)
	s.Mean, s.Median = s.Mean/float64(len(in)), (in[(len(in)-1)/2]+in[len(in)/2])/2
	for _, v := range in {
		s.Deviation += (v - s.Mean) * (v - s.Mean) / float64(len(in))
	}
	s.Deviation = math.Sqrt(s.Deviation)
	return s
}

func TestWindowsAgreeWithPlainArithmetic(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var m Meter
		readings, second := map[int]float64{}, 0
		m.Trend(Jitter, start)
		for range rapid.IntRange(1, 700).Draw(t, "readings") {
			second += rapid.SampledFrom([]int{1, 1, 1, 1, 1, 1, 2, 9, 10, 11, 499, 500}).Draw(t, "gap")
			readings[second] = float64(rapid.IntRange(1, 6000).Draw(t, "value"))
			at := start.Add(time.Duration(second) * time.Second)
			m.Add(Jitter, readings[second]-1, at)
			m.Add(Jitter, readings[second]+1, at.Add(900*time.Millisecond))
		}
		second += rapid.IntRange(0, 12).Draw(t, "later")
		report := m.Report(start.Add(time.Duration(second) * time.Second))
		for seconds, got := range map[int]Spread{shortSeconds: report.Jitter.Short, longSeconds: report.Jitter.Long} {
			want := plainly(readings, second, seconds)
			if got.Readings != want.Readings || max(math.Abs(got.Mean-want.Mean), math.Abs(got.Median-want.Median), math.Abs(got.Deviation-want.Deviation)) > 0.011 {
				t.Fatalf("over %d s: %+v, want %+v", seconds, got, want)
			}
		}
		if report.Loss != (Windows{}) {
			t.Fatalf("loss was never sampled, and is %+v", report.Loss)
		}
	})
}

func TestOddSamples(t *testing.T) {
	var m Meter
	m.Add(Loss, math.NaN(), start)
	m.Add(Jitter, -5, start.Add(time.Second))
	m.Add(RoundTrip, math.Inf(1), start.Add(-time.Hour))
	r := m.Report(start.Add(time.Second))
	if r.Loss.Long.Readings != 0 || r.Jitter.Short != (Spread{Readings: 1}) || r.RoundTrip.Short.Mean != 6553.4 {
		t.Errorf("%+v", r)
	}
}

func TestExcessHasAFloor(t *testing.T) {
	var m Meter
	now := start
	for second := range longSeconds {
		now = start.Add(time.Duration(second) * time.Second)
		m.Add(Jitter, float64(3+second/(longSeconds-shortSeconds)), now)
	}
	if w := m.Trend(Jitter, now); w.Excess(0) < 6 || w.Excess(5) > 0.2 {
		t.Errorf("a step of 1 ms is %.1f deviations, and %.1f with a floor", w.Excess(0), w.Excess(5))
	}
}

func TestScore(t *testing.T) {
	for _, c := range []struct{ loss, delay, want float64 }{{0, 0, 4.41}, {1, 100, 4.26}, {5, 100, 3.82}, {0, 300, 3.71}, {100, 2000, 1}} {
		if got := Score(c.loss, time.Duration(c.delay)*time.Millisecond); math.Abs(got-c.want) > 0.006 {
			t.Errorf("%+v: %.3f", c, got)
		}
	}
}

func TestNothingAllocates(t *testing.T) {
	m, now := new(Meter), start
	if n := heaptest.AllocsPerRun(100, func() {
		now = now.Add(300 * time.Millisecond)
		m.Add(Loss, 1, now)
		m.Report(now)
	}); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestTrimmedLeavesOutTheWorstSecond(t *testing.T) {
	var m Meter
	start := time.Unix(1000, 0)
	for second, sample := range []float64{900, 10, 80, 20} {
		m.Add(Jitter, sample, start.Add(time.Duration(second)*time.Second))
	}
	for second, want := range []float64{15, 20, 0, 0} {
		if got := m.Trimmed(Jitter, start.Add(Short+time.Duration(second)*time.Second)); got != want {
			t.Errorf("after %d s: %v, want %v", second, got, want)
		}
	}
}
