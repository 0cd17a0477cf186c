package morse

import (
	"math"
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
)

func play(s *Sender) (sound []float32) {
	for frame := (dsp.Frame{}); s.Fill(&frame); frame = (dsp.Frame{}) {
		sound = append(sound, frame[:]...)
	}
	return sound
}

func TestTheStandardWordTakesFiftyDots(t *testing.T) {
	s, err := New("paris ", 20, 800, 0.5)
	if err != nil || s.Duration() != 3*time.Second {
		t.Fatalf("%v, %v", s.Duration(), err)
	}
	const want = "#.###.###.#...#.###...#.###.#...#.#...#.#.#......."
	for range 2 {
		var got []byte
		for dot := range slices.Chunk(play(s), 480) {
			if got = append(got, '.'); dsp.Decibels(dsp.TonePower(dot, 800)) > -7 {
				got[len(got)-1] = '#'
			}
		}
		if s.Rewind(); string(got) != want {
			t.Errorf(" got %s\nwant %s", got, want)
		}
	}
}

func TestKeyingDoesNotClick(t *testing.T) {
	s, _ := New("EE", 23, 710, 1)
	sound := play(s)
	dsp.HighPass(2000).Apply(sound)
	if peak := math.Max(float64(slices.Max(sound)), -float64(slices.Min(sound))); peak > 0.02 {
		t.Errorf("a peak of %.3f above 2 kHz", peak)
	}
}

func TestALetterWithNoCodeIsRefused(t *testing.T) {
	if _, err := New("AÄ", 20, 800, 1); err == nil || err.Error() != "'Ä' has no Morse code" {
		t.Errorf("got %v", err)
	}
}
