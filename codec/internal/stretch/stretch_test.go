package stretch

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/internal/heaptest"
)

const second = codec.SampleRate

// vowel has no pause and no change, so all that is saved must come out of speech.
func vowel(pitch float64, length int) []int16 {
	samples := make([]int16, length)
	for i := range samples {
		phase := 2 * math.Pi * pitch * float64(i) / second
		samples[i] = int16(6000*math.Sin(phase) + 3000*math.Sin(2*phase+1) + 1500*math.Sin(3*phase+2))
	}
	return samples
}

func hiss(length int) []int16 {
	random, samples := rand.New(rand.NewPCG(1, 2)), make([]int16, length)
	for i := range samples {
		samples[i] = int16(random.IntN(8000) - 4000)
	}
	return samples
}

func shorten(s *Splicer, in []int16) (out []int16) {
	var frame codec.Samples
	for part := range slices.Chunk(in, codec.FrameSamples) {
		s.Put((*codec.Samples)(part))
		for s.Get(&frame) {
			out = append(out, frame[:]...)
		}
	}
	return out
}

func aimedAt(surplus int) *Splicer {
	s := &Splicer{}
	s.Aim(surplus)
	return s
}

// pitchOf counts the vowel's periods by its peaks.
func pitchOf(samples []int16) float64 {
	var peaks []int
	for i, armed := 0, false; i < len(samples); i++ {
		if armed = armed || samples[i] < -5000; armed && samples[i] > 3000 {
			peaks, armed = append(peaks, i), false
		}
	}
	return float64(len(peaks)-1) * second / float64(peaks[len(peaks)-1]-peaks[0])
}

func steepest(samples []int16) (most float64) {
	for i := 1; i < len(samples); i++ {
		most = max(most, math.Abs(float64(samples[i])-float64(samples[i-1])))
	}
	return most
}

func TestSpeechIsFasterAtTheSamePitchAndLevel(t *testing.T) {
	for surplus, speeds := range map[int][2]float64{5: {1.05, 1.10}, 100: {1.20, 1.25}} {
		for _, pitch := range []float64{65, 110, 173, 240, 390} {
			in := vowel(pitch, 10*second)
			out := shorten(aimedAt(surplus), in)
			if speed := float64(len(in)) / float64(len(out)); speed < speeds[0] || speed > speeds[1] {
				t.Errorf("%v Hz, %d frames behind: speed %.3f", pitch, surplus, speed)
			}
			if got := pitchOf(out); math.Abs(got/pitch-1) > 0.01 || math.Abs(level(out)-level(in)) > 0.3 {
				t.Errorf("%v Hz became %.1f Hz, at %+.1f dB", pitch, got, level(out)-level(in))
			}
			if steepest(out) > 1.05*steepest(in) {
				t.Errorf("%v Hz: a splice clicks", pitch)
			}
		}
	}
}

func TestNoSecondOfSpeechIsOverThirtyPercentFaster(t *testing.T) {
	// What the pause earns must not be spent on the sounds after it.
	s := aimedAt(1000)
	shorten(s, slices.Concat(vowel(120, second), make([]int16, 3*second), vowel(120, 2*codec.FrameSamples)))
	for i, in := range [][]int16{vowel(120, second), hiss(second), vowel(300, second), hiss(second), vowel(60, second)} {
		if speed := float64(second) / float64(len(shorten(s, in))); speed > 1.3 || speed < 1.15 {
			t.Errorf("second %d: speed %.2f", i, speed)
		}
	}
}

func TestPausesAreSpentFirstAndStillPartTheWords(t *testing.T) {
	for length, kept := range map[int][2]int{second: {pauseMargin, second / 3}, pauseMargin: {pauseMargin * 3 / 4, pauseMargin}} {
		out := shorten(aimedAt(5), slices.Concat(vowel(120, second), make([]int16, length), vowel(120, second)))
		longest, run := 0, 0
		for _, sample := range out {
			if run++; sample != 0 {
				run = 0
			}
			longest = max(longest, run)
		}
		if longest < kept[0] || longest > kept[1] {
			t.Errorf("%d samples are left of a pause of %d", longest, length)
		}
	}
}

func TestAPauseIsJudgedByTheSpeechAroundIt(t *testing.T) {
	var b Budget
	if b.Earn(second, -40, 0); b.InPause() {
		t.Error("a quiet talker is taken for a pause")
	}
	b.Earn(second, -5, 0)
	if b.Earn(second/2, -40, 0); !b.InPause() {
		t.Error("the noise behind a loud talker is taken for speech")
	}
}

func TestWithNothingToSaveEverySamplePassesAtOnce(t *testing.T) {
	in := slices.Concat(hiss(second), make([]int16, second), vowel(120, second))
	if s := aimedAt(0); !slices.Equal(shorten(s, in), in) || s.Held() != 0 {
		t.Error("the samples were changed or held back")
	}
}

func TestFlushGivesTheLastSamples(t *testing.T) {
	s, in := aimedAt(100), hiss(second)
	out := shorten(s, in)
	held, before := s.Held(), len(out)
	s.Flush()
	for frame := (codec.Samples{}); s.Get(&frame); {
		out = append(out, frame[:]...)
	}
	if held == 0 || len(out)-before != held*codec.FrameSamples || s.Held() != 0 {
		t.Errorf("%d frames were held, and %d samples came", held, len(out)-before)
	}
	for out[len(out)-1] == 0 {
		out = out[:len(out)-1]
	}
	if out[len(out)-1] != in[len(in)-1] {
		t.Error("the end of the input is missing")
	}
}

func TestItGetsBackInStepInTheNextPause(t *testing.T) {
	s := aimedAt(100)
	shorten(s, vowel(173, second))
	s.Aim(0)
	if shorten(s, vowel(173, second)); s.Held() == 0 {
		t.Fatal("it is in step by chance")
	}
	shorten(s, make([]int16, second/2))
	if in := hiss(second); s.Held() != 0 || !slices.Equal(shorten(s, in), in) {
		t.Errorf("%d frames are still held", s.Held())
	}
}

func TestSplicingAllocatesNothing(t *testing.T) {
	s, in := aimedAt(100), vowel(120, second)
	var frame codec.Samples
	allocations := heaptest.AllocsPerRun(10, func() {
		for i := 0; i < len(in); i += codec.FrameSamples {
			s.Put((*codec.Samples)(in[i:]))
			for more := true; more; {
				more = s.Get(&frame)
			}
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
