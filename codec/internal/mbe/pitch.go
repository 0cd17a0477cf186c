package mbe

import "github.com/roipd/roipd/codec/internal/fft"

// Periods are tried in steps of half a sample, and are counted in such halves.
const (
	shortestPeriod = 2 * 21
	longestPeriod  = 2 * 122
)

const (
	pitchReach      = 150 // the pitch window's half length, and the longest lag
	correlationSize = 512
)

// lowpass is the standard's filter ahead of the pitch search, from its centre outward.
var lowpass = [...]float64{
	0.351338, 0.27899, 0.118754, -0.015116, -0.05599, -0.026955, 0.0088, 0.016601, 0.005666, -0.002831, -0.002898,
}

var correlationPlan = fft.NewPlan(correlationSize)

// pitchWindow is the square of the standard's window, and sums to 1.
var pitchWindow = func() (w [2*pitchReach + 1]float64) {
	window := kaiser(pitchReach, 5.25)
	for i, v := range window {
		w[i] = v * v
	}
	multiply(w[:], 1/sumOfSquares(window))
	return w
}()

var pitchWindowEnergy = sumOfSquares(pitchWindow[:])

// periodCurve has a value for each period.
type periodCurve = [longestPeriod + 1]float64

// pitchTracker finds the period of each frame, to half a sample, with no look at later frames.
type pitchTracker struct {
	filtered [2*pitchReach + 1]float64
	cost     periodCurve // of the best track that ends at each period, less that of the best of all
}

// take filters the newest samples of signal.
func (t *pitchTracker) take(signal *span) {
	for n := copy(t.filtered[:], t.filtered[hop:]); n < len(t.filtered); n++ {
		s, h := (*[2*len(lowpass) - 1]float64)(signal[n:]), &lowpass
		t.filtered[n] = h[0]*s[10] + h[1]*(s[9]+s[11]) + h[2]*(s[8]+s[12]) + h[3]*(s[7]+s[13]) +
			h[4]*(s[6]+s[14]) + h[5]*(s[5]+s[15]) + h[6]*(s[4]+s[16]) + h[7]*(s[3]+s[17]) +
			h[8]*(s[2]+s[18]) + h[9]*(s[1]+s[19]) + h[10]*(s[0]+s[20])
	}
}

// aperiodicity gives, for each period, the share of the signal's energy that does not repeat at that period.
func (t *pitchTracker) aperiodicity(dst *periodCurve) {
	var (
		signal   [correlationSize]float64
		spectrum [correlationSize/2 + 1]complex128
		halves   [2*pitchReach + 1]float64
	)
	energy := faintest
	for n, w := range &pitchWindow {
		signal[n] = t.filtered[n] * w
		energy += t.filtered[n] * signal[n]
	}
	correlationPlan.Forward(spectrum[:], signal[:])
	for m, z := range &spectrum {
		spectrum[m] = complex(squared(z), 0)
	}
	correlationPlan.Inverse(signal[:], spectrum[:])
	norm := 1 / (energy * correlationSize)
	for lag := range halves {
		r := signal[lag/2]
		if lag%2 == 1 { // cubic interpolation: a plain mean would favour multiples that fall on whole samples
			r = 0.5625*(r+signal[lag/2+1]) - 0.0625*(signal[(lag/2-1)&(correlationSize-1)]+signal[lag/2+2])
		}
		halves[lag] = 2 * r * norm
	}
	for p := shortestPeriod; p <= longestPeriod; p++ {
		repeating := halves[0] / 2
		for lag := p; lag < len(halves); lag += p {
			repeating += halves[lag]
		}
		period := float64(p) / 2
		dst[p] = max(0, (1-period*repeating)/(1-period*pitchWindowEnergy))
	}
}

// octaves is log2 of each period over the shortest.
var octaves = func() (curve periodCurve) {
	for p := shortestPeriod; p <= longestPeriod; p++ {
		curve[p] = Log2(float64(p) / shortestPeriod)
	}
	return curve
}()

// estimate returns the period in samples, and the aperiodicity there.
//
// It follows the cheapest track through the frames so far. A track pays for aperiodicity, for each change of pitch,
// and a little for long periods, since whatever repeats at one period also repeats at its multiples.
func (t *pitchTracker) estimate() (period, aperiodicity float64) {
	const (
		costPerOctaveMoved = 0.3
		costPerOctaveDown  = 0.03
		memory             = 0.7 // the share of a track's cost that is carried to the next frame
	)
	var curve periodCurve
	t.aperiodicity(&curve)
	cost := &t.cost
	for p := shortestPeriod + 1; p <= longestPeriod; p++ {
		if c := cost[p-1] + costPerOctaveMoved*(octaves[p]-octaves[p-1]); c < cost[p] {
			cost[p] = c
		}
	}
	for p := longestPeriod - 1; p >= shortestPeriod; p-- {
		if c := cost[p+1] + costPerOctaveMoved*(octaves[p+1]-octaves[p]); c < cost[p] {
			cost[p] = c
		}
	}
	best := shortestPeriod
	for p := shortestPeriod; p <= longestPeriod; p++ {
		cost[p] = memory*cost[p] + curve[p] + costPerOctaveDown*octaves[p]
		if cost[p] < cost[best] {
			best = p
		}
	}
	least := cost[best]
	for p := range cost {
		cost[p] -= least
	}
	return float64(best) / 2, curve[best]
}
