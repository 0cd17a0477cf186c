//go:build interop

package detect

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/lmr/fourwire/internal/dsp"
	"github.com/roipd/roipd/lmr/fourwire/internal/signaltest"
)

// recordings are the speech of codec2-examples. Its other files are modems, tones, excerpts and copies.
var recordings = strings.Fields(`raw/big_dog.raw raw/cq_ref.raw raw/cross.raw raw/f2400.raw raw/forig.raw raw/g3plx.raw
	raw/hts.raw raw/kristoff.raw raw/m2400.raw raw/mmt1.raw raw/morig.raw raw/ve9qrp.raw raw/vk5qi.raw
	raw/speech_orig_16k.wav wav/all.wav wav/wia_16kHz.wav`)

// utterances cuts a recording at pauses of 300 ms that are 25 dB under its loudest frame. What lasts under
// 300 ms is a click or a breath.
func utterances(sound []float32) (all [][]float32) {
	const pause, shortest, depth = 15, 15, 25
	var levels []float64
	for _, frame := range signaltest.Frames(sound) {
		levels = append(levels, dsp.Level(frame[:]))
	}
	threshold, first, last := slices.Max(levels)-depth, -1, 0
	for n, level := range append(levels, slices.Repeat([]float64{dsp.Floor}, pause)...) {
		if level > threshold {
			if last = n; first < 0 {
				first = n
			}
		} else if first >= 0 && n-last == pause {
			if last-first+1 >= shortest {
				all = append(all, sound[first*codec.FrameSamples:min((last+1)*codec.FrameSamples, len(sound))])
			}
			first = -1
		}
	}
	return all
}

func TestInteropVoiceOpensOnSpeechInNoise(t *testing.T) {
	const level, snr, lead, seeds = -20, 10, 100, 3
	var total, whole int
	var delays []int
	for _, name := range recordings {
		for i, speech := range utterances(signaltest.Recording(t, name)) {
			dsp.Scale(speech, float32(dsp.Amplitude(level-dsp.Level(speech))))
			for range seeds {
				total++
				sound := slices.Concat(make([]float32, lead*codec.FrameSamples), speech, signaltest.Silence(100*ms))
				d, opened := NewVoice(-40), -1
				for n, frame := range signaltest.Frames(signaltest.AddHiss(sound, level-snr, uint64(total))) {
					if d.Hear(frame) {
						opened = n
						break
					}
				}
				if opened < lead {
					t.Logf("missed utterance %d of %s, %d ms long", i, name, len(speech)/8)
					continue
				}
				if delays = append(delays, opened-lead); opened-d.Lag()-5 <= lead {
					whole++
				}
			}
		}
	}
	slices.Sort(delays)
	t.Logf("opened on %d of %d (%d utterances), after %d ms at the median; 100 ms of look-back reaches the start of %d",
		len(delays), total, total/seeds, 20*delays[len(delays)/2], whole)
	if len(delays)*100 < total*98 {
		t.Error("want 98 %")
	}
}

func TestInteropVoiceIgnoresAMinuteOfEachNuisance(t *testing.T) { expectShut(t, time.Minute) }

func TestInteropDTMFAgreesWithMultimon(t *testing.T) {
	sound := signaltest.AddHiss(signaltest.Dial(keypad+"911", 70*ms, -14), -40, 1)
	theirs := strings.NewReplacer("DTMF: ", "", "\n", "").Replace(signaltest.Multimon(t, sound, "-a", "DTMF"))
	if ours := dialled(sound); ours != theirs || ours != keypad+"911" {
		t.Errorf("we heard %q, and multimon-ng %q", ours, theirs)
	}
}

func TestInteropSpeechDialsNothing(t *testing.T) {
	for _, name := range recordings {
		if digits := dialled(signaltest.Recording(t, name)); digits != "" {
			t.Errorf("%s dialled %q", name, digits)
		}
	}
}
