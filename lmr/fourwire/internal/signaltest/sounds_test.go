package signaltest

import (
	"math"
	"testing"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

// Every signal-to-noise ratio in the other tests rests on this.
func TestSoundsHaveTheLevelAskedFor(t *testing.T) {
	for name, sound := range map[string][]float32{
		"tone": Tone(time.Second, -20, 1000), "hiss": AddHiss(Silence(time.Second), -20, 1), "babble": Babble(time.Second, -20),
	} {
		if level := dsp.Level(sound); math.Abs(level+20) > 0.2 {
			t.Errorf("%s is at %.2f dBFS", name, level)
		}
	}
}
