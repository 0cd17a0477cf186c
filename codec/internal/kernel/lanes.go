package kernel

import "math"

// Lanes is how many values the kernels of this file take at once. Other lengths than its multiples are left to the
// portable code.
const Lanes = 8

func fillsLanes(values []float32) bool { return hasAVX2 && len(values) > 0 && len(values)%Lanes == 0 }

// Narrow fills dst from src.
func Narrow(dst []float32, src []float64) {
	if src = src[:len(dst)]; fillsLanes(dst) {
		narrowAVX2(dst, src)
	} else {
		narrow(dst, src)
	}
}

func narrow(dst []float32, src []float64) {
	for i, v := range src {
		dst[i] = float32(v)
	}
}

// Scale multiplies every value.
func Scale(values []float32, factor float32) {
	if fillsLanes(values) {
		scaleAVX2(values, factor)
	} else {
		scale(values, factor)
	}
}

func scale(values []float32, factor float32) {
	for i := range values {
		values[i] *= factor
	}
}

// AddProducts adds a[i]·b[i] to dst[i].
func AddProducts(dst, a, b []float32) {
	if a, b = a[:len(dst)], b[:len(dst)]; fillsLanes(dst) {
		addProductsAVX2(dst, a, b)
	} else {
		addProducts(dst, a, b)
	}
}

func addProducts(dst, a, b []float32) {
	for i := range dst {
		dst[i] += a[i] * b[i]
	}
}

// AddProductsBackward is AddProducts with the first product going to the end of dst.
func AddProductsBackward(dst, a, b []float32) {
	if a, b = a[:len(dst)], b[:len(dst)]; fillsLanes(dst) {
		addProductsBackwardAVX2(dst, a, b)
	} else {
		addProductsBackward(dst, a, b)
	}
}

func addProductsBackward(dst, a, b []float32) {
	for i := range dst {
		dst[len(dst)-1-i] += a[i] * b[i]
	}
}

// maxLog keeps the squares of powers, and their sums, among the normal numbers.
const maxLog = 50

// Exp2 sets dst to 2 to the power of each log, to five digits. A log is held within ±50.
func Exp2(dst []float32, logs []float64) {
	if logs = logs[:len(dst)]; fillsLanes(dst) {
		exp2AVX2(dst, logs)
	} else {
		exp2(dst, logs)
	}
}

func exp2(dst []float32, logs []float64) {
	const mantissaBits, exponentBias = 23, 127
	for i, log := range logs {
		x := max(-maxLog, min(maxLog, float32(log)))
		exponent := int32(x + (exponentBias + 0.5))
		t := (x - float32(exponent-exponentBias)) * math.Ln2
		dst[i] = (1 + t*(1+t*(1.0/2+t*(1.0/6+t*(1.0/24+t*(1.0/120)))))) * math.Float32frombits(uint32(exponent)<<mantissaBits)
	}
}

// Powers sets re[i] + i·im[i] to z to the power of i+1.
func Powers(re, im []float32, z complex128) {
	if im = im[:len(re)]; fillsLanes(re) {
		turn := powers(re[:Lanes], im, z)
		spinAVX2(re, im, float32(real(turn)), float32(imag(turn)))
	} else {
		powers(re, im, z)
	}
}

func powers(re, im []float32, z complex128) (last complex128) {
	last = 1
	for i := range re {
		last *= z
		re[i], im[i] = float32(real(last)), float32(imag(last))
	}
	return last
}

// The bounds of the weight in Sharpen.
const (
	leastWeight = 0.5
	mostWeight  = 1.2
)

// Sharpen multiplies each magnitude m by √(m·√|level − slope·cosine|), held between 0.5 and 1.2.
func Sharpen(magnitudes, cosines []float32, level, slope float32) {
	if cosines = cosines[:len(magnitudes)]; fillsLanes(magnitudes) {
		sharpenAVX2(magnitudes, cosines, level, slope)
	} else {
		sharpen(magnitudes, cosines, level, slope)
	}
}

func sharpen(magnitudes, cosines []float32, level, slope float32) {
	for i, m := range magnitudes {
		weight := math.Sqrt(float64(m) * math.Sqrt(math.Abs(float64(level-slope*cosines[i]))))
		magnitudes[i] = m * max(leastWeight, min(mostWeight, float32(weight)))
	}
}
