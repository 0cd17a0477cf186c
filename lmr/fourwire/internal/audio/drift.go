package audio

import (
	"math"
	"slices"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

const (
	// A goroutine wakes late but never early, so the best of a window's readings is nearly free of jitter.
	clockWindow = time.Second
	// The first windows hold the start-up of the device.
	startWindows = 2
	// An error is corrected at the speed that would clear it in this many seconds.
	settleTime = 20
	maxDrift   = 1000e-6
	// A change of more seconds than this in one window is a stall or an overrun, not drift.
	maxSlip = 0.010
)

// A clock measures a device against the system's clock. Times are in seconds.
type clock struct {
	block float64

	last, windowEnd time.Time
	windows         int
	lead            float64 // of the corrected stream, over where it should be
	best, lastBest  float64
	drift           float64
}

// tick is called after each block. It returns the share by which the device is fast.
func (c *clock) tick(now time.Time) float64 {
	if c.last.IsZero() {
		c.last, c.windowEnd = now, now.Add(clockWindow)
	}
	c.lead += c.block*(1-c.drift) - now.Sub(c.last).Seconds()
	c.last, c.best = now, max(c.best, c.lead)
	if now.Before(c.windowEnd) {
		return c.drift
	}
	if step := c.best - c.lastBest; c.windows < startWindows || math.Abs(step) > maxSlip {
		c.lead, c.best = c.lead-step, c.lastBest
	}
	c.drift = min(max(c.best/settleTime, -maxDrift), maxDrift)
	c.lastBest, c.best, c.windowEnd = c.best, math.Inf(-1), now.Add(clockWindow)
	c.windows++
	return c.drift
}

const speedTaps, speedPhases = 32, 32

// speedFilter holds a windowed sinc for each fraction of a sample.
var speedFilter = func() (filter [speedPhases + 1][speedTaps]float32) {
	for phase := range filter {
		for tap := range speedTaps {
			x := math.Pi * (float64(tap-speedTaps/2+1) - float64(phase)/speedPhases)
			blackman := 0.42 + 0.5*math.Cos(2*x/speedTaps) + 0.08*math.Cos(4*x/speedTaps)
			if filter[phase][tap] = 1; x != 0 {
				filter[phase][tap] = float32(blackman * math.Sin(x) / x)
			}
		}
	}
	return filter
}()

// A varispeed resamples by a ratio that is very near one and keeps changing.
type varispeed struct {
	window []float32
	at     float64
}

// append takes src, and appends to dst a sample for every step samples of it.
func (v *varispeed) append(dst, src []float32, step float64) []float32 {
	if v.window == nil {
		v.window = make([]float32, speedTaps-1, speedTaps+2*len(src))
	}
	v.window = append(v.window, src...)
	end := float64(len(v.window) - speedTaps + 1)
	if n := math.Ceil((end - v.at) / step); n > 0 && dsp.IsSilent(v.window) {
		dst, v.at = appendSilence(dst, int(n)), v.at+n*step
	}
	for ; v.at < end; v.at += step {
		first := int(v.at)
		place := (v.at - float64(first)) * speedPhases
		phase := int(place)
		before := dsp.Dot(speedFilter[phase][:], v.window[first:])
		after := dsp.Dot(speedFilter[phase+1][:], v.window[first:])
		dst = append(dst, before+(after-before)*float32(place-float64(phase)))
	}
	v.window, v.at = slices.Delete(v.window, 0, int(end)), v.at-end
	return dst
}
