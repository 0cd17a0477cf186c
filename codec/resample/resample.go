// Package resample changes the sample rate of a stream with a polyphase windowed-sinc filter.
package resample

import (
	"fmt"
	"math"
	"time"

	"github.com/roipd/roipd/codec/internal/kernel"
)

// The sample rates that are supported, in Hz.
const (
	MinRate = 1000
	MaxRate = 768000
)

// The filter is flat up to 0.45 of the lower rate and 80 dB down from 0.5 of it: 3600 and 4000 Hz for voice.
const (
	cutoff     = 0.475
	halfWidth  = 51 // samples at the lower rate
	kaiserBeta = 7.9
	// Ratios that need more phases than this are interpolated between the two nearest.
	maxPhases = 256
	// chunk is how many samples are taken in at a time.
	chunk = 1024
)

// A Resampler converts one mono stream. Its output is aligned with its input: sample n out is the signal at
// n/to seconds. It allocates only when it has to grow the caller's slice.
type Resampler struct {
	from, to int
	reach    int       // input samples on each side of an output sample; zero if the rates are equal
	phases   int       // of the filter
	filter   []float32 // phases+1 rows of 2*reach taps
	window   []float32 // input that is still needed
	fraction int       // place of the next output between two inputs, in units of 1/to
}

// New returns a resampler between two rates in Hz.
func New(from, to int) (*Resampler, error) {
	for _, rate := range [...]int{from, to} {
		if rate < MinRate || rate > MaxRate {
			return nil, fmt.Errorf("a sample rate of %d Hz is outside %d to %d Hz", rate, MinRate, MaxRate)
		}
	}
	r := &Resampler{from: from, to: to}
	if from == to {
		return r, nil
	}
	scale := min(1, float64(to)/float64(from))
	r.reach = int(math.Ceil(halfWidth / scale))
	r.phases = min(to/gcd(from, to), maxPhases)
	r.filter = make([]float32, 0, (r.phases+1)*2*r.reach)
	for phase := range r.phases + 1 {
		for tap := range 2 * r.reach {
			distance := float64(tap-r.reach+1) - float64(phase)/float64(r.phases)
			r.filter = append(r.filter, float32(scale*response(distance*scale)))
		}
	}
	r.window = make([]float32, r.reach-1, 2*r.reach+chunk)
	return r, nil
}

// Delay is how far the output lags the input until Flush.
func (r *Resampler) Delay() time.Duration {
	return time.Duration(r.reach) * time.Second / time.Duration(r.from)
}

// Append takes more input, and appends to dst the output that is now known.
func (r *Resampler) Append(dst, src []float32) []float32 {
	if r.reach == 0 {
		return append(dst, src...)
	}
	for len(src) > 0 {
		n := min(len(src), chunk)
		r.window = append(r.window, src[:n]...)
		dst, src = r.drain(dst), src[n:]
	}
	return dst
}

// Flush ends the stream, appends the rest of its output to dst, and makes the resampler ready for another.
// A stream of n samples has then given n*to/from, rounded up.
func (r *Resampler) Flush(dst []float32) []float32 {
	if r.reach == 0 {
		return dst
	}
	var silence [chunk]float32
	for left := r.reach; left > 0; left -= chunk {
		dst = r.Append(dst, silence[:min(left, chunk)])
	}
	r.window, r.fraction = r.window[:r.reach-1], 0
	clear(r.window)
	return dst
}

func (r *Resampler) drain(dst []float32) []float32 {
	taps, start := 2*r.reach, 0
	for start+taps <= len(r.window) {
		input := r.window[start : start+taps]
		phase, between := r.fraction*r.phases/r.to, r.fraction*r.phases%r.to
		sample := kernel.Dot(input, r.filter[phase*taps:])
		if between != 0 {
			sample += (kernel.Dot(input, r.filter[(phase+1)*taps:]) - sample) * float32(between) / float32(r.to)
		}
		dst = append(dst, sample)
		r.fraction += r.from
		start += r.fraction / r.to
		r.fraction %= r.to
	}
	r.window = r.window[:copy(r.window, r.window[start:])]
	return dst
}

// response is the filter's response at a distance counted in samples of the lower rate.
func response(x float64) float64 {
	edge := x / halfWidth
	switch {
	case x == 0:
		return 2 * cutoff
	case math.Abs(edge) >= 1:
		return 0
	}
	return math.Sin(2*math.Pi*cutoff*x) / (math.Pi * x) * besselI0(kaiserBeta*math.Sqrt(1-edge*edge)) / kaiserPeak
}

var kaiserPeak = besselI0(kaiserBeta)

func besselI0(x float64) float64 {
	sum, term := 1.0, 1.0
	for k := 1.0; term > 1e-10*sum; k++ {
		term *= x * x / (4 * k * k)
		sum += term
	}
	return sum
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
