package pcm

import (
	"math"
	"testing"

	"github.com/roipd/roipd/codec"
)

func TestEverySampleSurvivesLoadAndStore(t *testing.T) {
	var f Frame
	for s := math.MinInt16; s <= math.MaxInt16; s++ {
		in, out := codec.Samples{int16(s)}, codec.Samples{}
		f.Load(&in)
		if f.Store(&out); out != in {
			t.Fatalf("%d became %d", s, out[0])
		}
	}
}

func TestLimitRisesSmoothlyAndStaysInRange(t *testing.T) {
	var before float32
	for s := float32(100); s < 300000; s += 100 {
		f := Frame{s, -s}
		f.Limit()
		if rise := f[0] - before; rise <= 0 || rise > 100 || f[0] > fullScale || f[1] != -f[0] || s <= knee && f[0] != s {
			t.Fatalf("%v became %v after %v, and its negative %v", s, f[0], before, f[1])
		}
		before = f[0]
	}
}
