package mbe_test

import (
	"math"
	"math/bits"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec/internal/mbe"
	"github.com/roipd/roipd/codec/internal/pcm"
	"github.com/roipd/roipd/codec/internal/voicetest"
)

func analyze(signal []float64) (frames []mbe.Frame) {
	var a mbe.Analyzer
	var in pcm.Frame
	for chunk := range slices.Chunk(signal, len(in)) {
		for n, s := range chunk {
			in[n] = float32(s)
		}
		frames = append(frames, *a.Analyze(&in))
	}
	return frames
}

func synthesize(frames ...mbe.Frame) (signal []float64) {
	var s mbe.Synthesizer
	var out pcm.Frame
	for i := range frames {
		s.Synthesize(&out, &frames[i])
		for _, sample := range out {
			signal = append(signal, float64(sample))
		}
	}
	return signal
}

func TestFastLogarithms(t *testing.T) {
	for x := -60.0; x < 60; x += 0.0137 {
		if math.Abs(mbe.Exp2(x)/math.Exp2(x)-1) > 1e-5 || math.Abs(mbe.Log2(math.Exp2(x))-x) > 1e-5 {
			t.Fatalf("wrong at %v", x)
		}
	}
}

func TestVowelsAreVoicedAtTheirPitchAndLevel(t *testing.T) {
	for hz := 70.0; hz < 400; hz *= 1.03 {
		for _, frame := range analyze(voicetest.Vowel(8, hz, 2000))[4:] {
			s := &frame.Speech
			power, _ := frame.Moments()
			level, voiced := voicetest.Decibels(math.Sqrt(power), 2000), bits.OnesCount64(uint64(s.Voiced))
			if got := s.Omega / mbe.RadiansPerHz; math.Abs(got/hz-1) > 0.01 || math.Abs(level) > 1.5 || voiced < s.Count/2 {
				t.Errorf("%.0f Hz: got %.1f Hz at %+.1f dB, voiced %b", hz, got, level, s.Voiced)
				break
			}
		}
	}
}

func TestPitchFollowsAJumpOfAnOctave(t *testing.T) {
	for _, hz := range [][2]float64{{100, 200}, {200, 100}} {
		frames := analyze(slices.Concat(voicetest.Vowel(10, hz[0], 2000), voicetest.Vowel(10, hz[1], 2000)))
		if got := frames[17].Speech.Omega / mbe.RadiansPerHz; math.Abs(got-hz[1]) > 2 {
			t.Errorf("%v Hz: at %.0f Hz", hz, got)
		}
	}
}

func TestNoiseIsNearlyAllUnvoicedAndKeepsItsLevel(t *testing.T) {
	frames := analyze(voicetest.Noise(100, 1000))
	var voiced, all int
	for _, frame := range frames {
		voiced, all = voiced+bits.OnesCount64(uint64(frame.Speech.Voiced)), all+frame.Speech.Count
	}
	if level := voicetest.Decibels(voicetest.RMS(synthesize(frames...)), 1000); voiced > all/20 || math.Abs(level) > 0.5 {
		t.Errorf("%d of %d harmonics voiced, level %+.2f dB", voiced, all, level)
	}
}

func TestOffsetIsSilence(t *testing.T) {
	if frames := analyze(slices.Repeat([]float64{500}, 20*len(pcm.Frame{}))); frames[19].Kind != mbe.KindMute {
		t.Errorf("got kind %d", frames[19].Kind)
	}
}

// A click would show as a step larger than the sinusoid itself can make.
func TestSoundStartsChangesAndStopsWithoutClicks(t *testing.T) {
	const peak, highest = 8000, 0.2
	harmonic := func(omega float64) mbe.Frame {
		frame := mbe.Frame{Kind: mbe.KindSpeech, Speech: mbe.Speech{Pitch: mbe.Pitch{Omega: omega, Count: 12}, Voiced: 1<<12 - 1}}
		frame.Speech.Log[0] = math.Log2(peak / 2)
		return frame
	}
	tone := func(omega float64) mbe.Frame {
		return mbe.Frame{Kind: mbe.KindTone, Tone: mbe.Tone{Omega: [2]float64{omega}, Peak: peak}}
	}
	for _, sound := range []func(float64) mbe.Frame{harmonic, tone} {
		signal := synthesize(sound(0.1), sound(0.1), sound(0.108), sound(0.1), sound(highest), sound(highest), mbe.Frame{}, mbe.Frame{})
		for n := 1; n < len(signal); n++ {
			if step := math.Abs(signal[n] - signal[n-1]); step > 1.2*highest*peak {
				t.Fatalf("a step of %.0f at sample %d", step, n)
			}
		}
		if top, rest := slices.Max(signal), voicetest.RMS(signal[7*len(pcm.Frame{}):]); math.Abs(top/peak-1) > 0.05 || rest != 0 {
			t.Errorf("peak %.0f, and %v at the end", top, rest)
		}
	}
}

func TestBadChannelPlaysStrongNoiseAsVoice(t *testing.T) {
	frame := *voicetest.Slope(mbe.Pitch{Omega: 200 * mbe.RadiansPerHz, Count: 18})
	frame.Speech.Voiced = 0
	_, clean := voicetest.Strongest(synthesize(slices.Repeat([]mbe.Frame{frame}, 50)...), 200)
	frame.ErrorRate = 0.02
	if _, bad := voicetest.Strongest(synthesize(slices.Repeat([]mbe.Frame{frame}, 50)...), 200); bad < 1.5*clean {
		t.Errorf("the fundamental has peak %.0f, and %.0f on a clean channel", bad, clean)
	}
}
