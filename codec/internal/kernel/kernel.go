// Package kernel holds the inner loops in which the codecs spend most of their time. Each is written in Go here, and
// again for processors with AVX2 and FMA. The two agree but for rounding. The build tag purego leaves out the assembly.
package kernel

import "math"

// Dot is the sum of the products of a and as much of b.
func Dot(a, b []float32) float32 {
	b = b[:len(a)]
	if whole := len(a) &^ 7; hasAVX2 && whole > 0 {
		return dotAVX2(a[:whole], b) + dot(a[whole:], b[whole:])
	}
	return dot(a, b)
}

func dot(a, b []float32) float32 {
	var even, odd float32
	for ; len(a) >= 2 && len(b) >= 2; a, b = a[2:], b[2:] {
		even += a[0] * b[0]
		odd += a[1] * b[1]
	}
	if len(a) > 0 {
		even += a[0] * b[0]
	}
	return even + odd
}

// Peak is the largest magnitude.
func Peak(samples []float32) float32 {
	if hasAVX2 && len(samples) > 0 && len(samples)%16 == 0 {
		return peakAVX2(samples)
	}
	return peak(samples)
}

func peak(samples []float32) (largest float32) {
	for _, s := range samples {
		if s = float32(math.Abs(float64(s))); s > largest {
			largest = s
		}
	}
	return largest
}

// roundingOffset makes every 16-bit sample positive, so that truncation rounds without a branch.
const roundingOffset = 1 << 16

// Round sets dst to the samples, which must be within its range.
func Round(dst []int16, samples []float32) {
	if dst = dst[:len(samples)]; hasAVX2 && len(dst) > 0 && len(dst)%16 == 0 {
		roundAVX2(dst, samples)
	} else {
		round(dst, samples)
	}
}

func round(dst []int16, samples []float32) {
	for i, s := range samples {
		dst[i] = int16(int32(s+(roundingOffset+0.5)) - roundingOffset)
	}
}

// gliderLanes is the size of a bank of gliders.
const gliderLanes = 16

// Gliders are sinusoids whose size and frequency change evenly. After each sample the phasor is multiplied by the
// step, the step by the turn, and the growth is added to the peak. Unused lanes are zero.
type Gliders struct {
	PhasorRe, PhasorIm, StepRe, StepIm, TurnRe, TurnIm, Peak, Growth [gliderLanes]float32
}

// Glide adds the first count gliders to out.
func Glide(out []float32, g *Gliders, count int) {
	if hasAVX2 && len(out) > 0 {
		glideAVX2(out, g)
	} else {
		glide(out, g, count)
	}
}

func glide(out []float32, g *Gliders, count int) {
	for i := range count {
		phasor, step := complex128(complex(g.PhasorRe[i], g.PhasorIm[i])), complex128(complex(g.StepRe[i], g.StepIm[i]))
		turn, peak, growth := complex128(complex(g.TurnRe[i], g.TurnIm[i])), g.Peak[i], g.Growth[i]
		for n := range out {
			out[n] += peak * float32(real(phasor))
			peak += growth
			phasor *= step
			step *= turn
		}
	}
}

// ResonatorLanes is the size of a bank of resonators.
const ResonatorLanes = 32

// Resonators make steady sinusoids by y[n+1] = K·y[n] − y[n−1]. Unused lanes are zero.
type Resonators struct {
	K, Now, Before [ResonatorLanes]float32
}

// Resonate adds the first count resonators to out, whose length is even.
func Resonate(out []float32, r *Resonators, count int) {
	if hasAVX2 && len(out) >= 2 {
		resonateAVX2(out[:len(out)&^1], r)
	} else {
		resonate(out, r, count)
	}
}

// resonate runs four side by side, so that their multiplications overlap in the processor.
func resonate(out []float32, r *Resonators, count int) {
	for i := 0; i < count; i += 4 {
		k, now, before := (*[4]float32)(r.K[i:]), (*[4]float32)(r.Now[i:]), (*[4]float32)(r.Before[i:])
		a0, a1, a2, a3 := now[0], now[1], now[2], now[3]
		b0, b1, b2, b3 := before[0], before[1], before[2], before[3]
		for n := 0; n < len(out)-1; n += 2 {
			out[n] += (a0 + a1) + (a2 + a3)
			b0, b1, b2, b3 = k[0]*a0-b0, k[1]*a1-b1, k[2]*a2-b2, k[3]*a3-b3
			out[n+1] += (b0 + b1) + (b2 + b3)
			a0, a1, a2, a3 = k[0]*b0-a0, k[1]*b1-a1, k[2]*b2-a2, k[3]*b3-a3
		}
	}
}

// Twiddles are the factors of two neighbouring butterflies, for their second, third and fourth inputs.
type Twiddles [3][2]complex128

// Butterflies makes one radix-4 pass over z, in groups of four quarters that are each twice as long as twiddles.
func Butterflies(z []complex128, twiddles []Twiddles) {
	if hasAVX2 && len(z) > 0 && len(z)%(8*len(twiddles)) == 0 {
		butterfliesAVX2(z, twiddles)
	} else {
		butterflies(z, twiddles)
	}
}

func butterflies(z []complex128, twiddles []Twiddles) {
	for n := 2 * len(twiddles); len(z) > 0; z = z[4*n:] {
		a, b, c, d := z[:n], z[n:][:n], z[2*n:][:n], z[3*n:][:n]
		for k := range a {
			w := &twiddles[k/2]
			a[k], b[k], c[k], d[k] = Radix4(a[k], b[k]*w[0][k&1], c[k]*w[1][k&1], d[k]*w[2][k&1])
		}
	}
}

// Radix4 is one butterfly, with its inputs in bit-reversed order.
func Radix4(a, b, c, d complex128) (_, _, _, _ complex128) {
	a, b, c, d = a+b, a-b, c+d, c-d
	d = complex(imag(d), -real(d))
	return a + c, b + d, a - c, b - d
}

// Rows is four rows of a codebook, column by column.
type Rows [4][4]float64

// Quadratic sets dst to the sum of r[k]·r[l]·m[k][l] over l ≤ k, for each row r of the codebook.
func Quadratic(dst []float64, codebook []Rows, m *[4][4]float64) {
	if dst = dst[:4*len(codebook)]; hasAVX2 && len(dst) > 0 {
		quadraticAVX2(dst, codebook, m)
	} else {
		quadratic(dst, codebook, m)
	}
}

func quadratic(dst []float64, codebook []Rows, m *[4][4]float64) {
	for i := range dst {
		c := &codebook[i/4]
		r0, r1, r2, r3 := c[0][i&3], c[1][i&3], c[2][i&3], c[3][i&3]
		dst[i] = r0*(r0*m[0][0]) + r1*(r0*m[1][0]+r1*m[1][1]) + r2*(r0*m[2][0]+r1*m[2][1]+r2*m[2][2]) +
			r3*(r0*m[3][0]+r1*m[3][1]+r2*m[3][2]+r3*m[3][3])
	}
}

// Cheapest returns the first row for which its base cost, less its product with gain, is least.
func Cheapest(codebook []Rows, base []float64, gain *[4]float64) int {
	if base = base[:4*len(codebook)]; !hasAVX2 || len(base) == 0 {
		return cheapest(codebook, base, gain)
	}
	var costs [4]float64
	var firsts [4]int64 // the first row of the four in which each lane was cheapest
	cheapestAVX2(codebook, base, gain, &costs, &firsts)
	best := 0
	for lane, cost := range costs {
		if cost < costs[best] || cost == costs[best] && firsts[lane] < firsts[best] {
			best = lane
		}
	}
	return int(firsts[best]) + best
}

func cheapest(codebook []Rows, base []float64, gain *[4]float64) int {
	best, least := 0, math.Inf(1)
	for i, cost := range base {
		c := &codebook[i/4]
		if cost -= (c[0][i&3]*gain[0] + c[1][i&3]*gain[1]) + (c[2][i&3]*gain[2] + c[3][i&3]*gain[3]); cost < least {
			best, least = i, cost
		}
	}
	return best
}
