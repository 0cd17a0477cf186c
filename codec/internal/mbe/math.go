package mbe

import "math"

const (
	mantissaBits = 52
	exponentBias = 1023
)

// Exp2 is 2^x to five digits, for |x| under 1000, at a fraction of the cost of math.Exp2.
func Exp2(x float64) float64 {
	exponent := int64(x + (exponentBias + 0.5))
	t := (x - float64(exponent-exponentBias)) * math.Ln2
	series := 1 + t*(1+t*(1.0/2+t*(1.0/6+t*(1.0/24+t*(1.0/120)))))
	return series * math.Float64frombits(uint64(exponent)<<mantissaBits)
}

// Log2 is log2(x) to five decimals, at a fraction of the cost of math.Log2. Log2(0) is finite.
func Log2(x float64) float64 {
	const rootHalf = 0x3FE6A09E667F3BCD // the bits of √½: the mantissa is brought into √½..√2
	raw := int64(math.Float64bits(x))
	exponent := (raw - rootHalf) >> mantissaBits
	m := math.Float64frombits(uint64(raw - exponent<<mantissaBits))
	t := (m - 1) / (m + 1)
	return float64(exponent) + t*(2/math.Ln2+t*t*(2/(3*math.Ln2)+t*t*(2/(5*math.Ln2))))
}

// Cosine is term k of the vocoders' cosine transform of the given length, at sample j. Both count from 0.
func Cosine(k, j, length int) float64 {
	return math.Cos(math.Pi * float64(k) * (float64(j) + 0.5) / float64(length))
}

// unit is the phasor of an angle.
func unit(angle float64) complex128 {
	sin, cos := math.Sincos(angle)
	return complex(cos, sin)
}

func scale(z complex128, factor float64) complex128 { return complex(real(z)*factor, imag(z)*factor) }

func squared(z complex128) float64 { return real(z)*real(z) + imag(z)*imag(z) }

// kaiser returns a Kaiser window over -half..half, with 1 at its centre.
func kaiser(half int, beta float64) []float64 {
	bessel := func(x float64) float64 {
		sum, term := 1.0, 1.0
		for k := 1.0; k < 30; k++ {
			term *= x * x / (4 * k * k)
			sum += term
		}
		return sum
	}
	window := make([]float64, 2*half+1)
	for i := range window {
		t := float64(i-half) / float64(half)
		window[i] = bessel(beta*math.Sqrt(1-t*t)) / bessel(beta)
	}
	return window
}

func multiply(values []float64, factor float64) {
	for i := range values {
		values[i] *= factor
	}
}

func sumOfSquares(values []float64) (sum float64) {
	for _, v := range values {
		sum += v * v
	}
	return sum
}
