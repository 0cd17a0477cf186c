package detect

import (
	"slices"
	"testing"
	"time"

	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	. "github.com/roipd/roipd/lmr/fourwire/internal/signaltest" //nolint:revive // the sounds read as a score
)

const ms = time.Millisecond

// present lists the frames in which the detector finds a signal.
func present(d Detector, sound []float32) (frames []int) {
	for n, frame := range Frames(sound) {
		if d.Hear(frame) {
			frames = append(frames, n)
		}
	}
	return frames
}

func expectRun(t *testing.T, frames []int, firstBy, lastFrom, lastBy int) {
	t.Helper()
	if len(frames) == 0 {
		t.Fatal("it never opened")
	}
	if first, last := frames[0], frames[len(frames)-1]; first > firstBy || last < lastFrom || last > lastBy || last-first+1 != len(frames) {
		t.Errorf("open for %d frames from %d to %d, want unbroken from %d or sooner to between %d and %d",
			len(frames), first, last, firstBy, lastFrom, lastBy)
	}
}

func TestVOXGoesByTheVoiceBand(t *testing.T) {
	sound := slices.Concat(Tone(time.Second, -30, 60), Tone(time.Second, -38, 1000), Tone(time.Second, -42, 1000), Tone(time.Second, -46, 1000))
	frames := present(NewVOX(-40), sound)
	if expectRun(t, frames, 50, 149, 150); frames[0] < 50 {
		t.Error("hum opened it")
	}
}

// nuisances are sounds that must not open the voice detector. Each starts and stops abruptly.
func nuisances(d time.Duration) map[string][]float32 {
	hum := func(mains float64) []float32 {
		sound := Silence(d)
		for harmonic := 1.0; harmonic < 30; harmonic++ {
			new(dsp.Oscillator).Add(sound, mains*harmonic, dsp.Amplitude(-24-harmonic/2))
		}
		return sound
	}
	dull := AddHiss(Silence(d), -25, 2)
	for i := 1; i < len(dull); i++ {
		dull[i] += 0.79 * dull[i-1]
	}
	all := map[string][]float32{
		"hiss": AddHiss(Silence(d), -15, 1), "de-emphasised hiss": dull,
		"50 Hz hum": hum(50.1), "60 Hz hum": hum(59.9), "hum in hiss": AddHiss(hum(60), -25, 3),
		"1004 Hz": Tone(d, -10, 1004), "2175 Hz": Tone(d, -10, 2175), "dial tone": Tone(d, -16, 350, 440),
		"440 Hz in hiss": AddHiss(Tone(d, -20, 440), -25, 4),
	}
	for name, sound := range all {
		all[name] = slices.Concat(Silence(507*ms), sound, Silence(500*ms))
	}
	return all
}

func expectShut(t *testing.T, d time.Duration) {
	t.Helper()
	for name, sound := range nuisances(d) {
		if frames := present(NewVoice(-40), sound); frames != nil {
			t.Errorf("%s opened it in frame %d", name, frames[0])
		}
	}
}

func TestVoiceIgnoresNuisances(t *testing.T) { expectShut(t, 3*time.Second) }

func TestVoiceOpensOnBabble(t *testing.T) {
	d := NewVoice(-40)
	for n, frame := range Frames(AddHiss(append(Silence(2*time.Second), Babble(time.Second, -20)...), -30, 1)) {
		if d.Hear(frame) {
			if began := n - d.Lag(); began > 100 || began < 95 {
				t.Errorf("it opened in frame %d and puts the start at %d, want 100", n, began)
			}
			return
		}
	}
	t.Error("it never opened")
}

func TestCTCSSTellsNeighboursApart(t *testing.T) {
	tones := []float64{67, 69.3, 71.9, 100, 103.5, 150.5, 159.8, 162.2, 250.3, 254.1}
	speech := AddHiss(Babble(2*time.Second, -14), -35, 1)
	for _, sent := range tones {
		sound := append(Mix(Tone(2*time.Second, -28, sent), speech), speech...)
		for _, wanted := range tones {
			if frames := present(NewCTCSS(wanted), sound); sent == wanted {
				expectRun(t, frames, 12, 99, 108)
			} else if frames != nil {
				t.Errorf("%g Hz opened the detector of %g Hz", sent, wanted)
			}
		}
	}
}

func TestCTCSSClosesOnAReverseBurst(t *testing.T) {
	reversed := Tone(180*ms, -28, 100)
	dsp.Scale(reversed, -1)
	expectRun(t, present(NewCTCSS(100), slices.Concat(Tone(time.Second, -28, 100), reversed, Silence(time.Second))), 12, 49, 52)
}

func TestToneRemoteNeedsTheWholeSequence(t *testing.T) {
	preamble := slices.Concat(Silence(107*ms), Tone(120*ms, -6, 2175), Tone(40*ms, -16, 2050))
	held := Mix(Tone(time.Second, -36, 2175), Babble(time.Second, -16))
	after := AddHiss(Silence(time.Second), -55, 1)
	expectRun(t, present(NewToneRemote(2175, -40, 40*ms), slices.Concat(preamble, held, after)), 15, 62, 63)
	for name, sound := range map[string][]float32{
		"a function with no hold tone": slices.Concat(preamble, after),
		"a hold tone with no guard":    slices.Concat(held, after),
	} {
		if frames := present(NewToneRemote(2175, -40, 40*ms), sound); frames != nil {
			t.Errorf("%s opened it", name)
		}
	}
}

func dialled(sound []float32) (digits string) {
	var d DTMF
	for _, frame := range Frames(sound) {
		if digit := d.Hear(frame); digit != 0 {
			digits += string(digit)
		}
	}
	return digits
}

func TestDTMF(t *testing.T) {
	const digits = keypad + "1100"
	for name, c := range map[string]struct {
		sound []float32
		want  string
	}{
		"short, in noise": {AddHiss(Dial(digits, 40*ms, -20), -32, 1), digits},
		"long and quiet":  {Dial("5", time.Second, -40), "5"},
		"twisted":         {Mix(Tone(100*ms, -14, 770), Tone(100*ms, -20, 1336)), "5"},
		"1 % off":         {Tone(100*ms, -20, 941*1.01, 1633*1.01), "D"},
		"3.5 % off":       {Tone(100*ms, -20, 941*1.035, 1633*1.035), ""},
		"too short":       {Dial(digits, 15*ms, -20), ""},
		"one tone":        {Tone(time.Second, -20, 770), ""},
	} {
		if got := dialled(c.sound); got != c.want {
			t.Errorf("%s: heard %q, want %q", name, got, c.want)
		}
	}
}
