package transcode

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"github.com/roipd/roipd/codec"
	"github.com/roipd/roipd/codec/internal/voicetest"
	"github.com/roipd/roipd/internal/heaptest"
)

func TestEveryPairKeepsPitchAndAppliesGain(t *testing.T) {
	vowel := voicetest.Vowel(25, 150, 1500)
	eachPair(t, formats, func(t *testing.T, from, to codec.Format) {
		source := record(t, vowel).to(from, 0)
		for _, gain := range []codec.Gain{-10, 0, 6} {
			converted := source.to(to, gain)
			signal := between(converted.play(), 10, 24)
			level := voicetest.Decibels(voicetest.RMS(signal), 1500)
			_, peak := voicetest.Strongest(signal, 600)
			if math.Abs(level-float64(gain)) > 2 || peak < 0.5*voicetest.RMS(signal) {
				t.Errorf("gain %v: level %+.1f dB, strongest harmonic %.0f", gain, level, peak)
			}
			if gain == 0 && !slices.EqualFunc(converted.frames, source.to(to, gain).frames, bytes.Equal) {
				t.Error("a second run differs")
			}
		}
	})
}

func TestWaveformsWithoutGainArePlainG711(t *testing.T) {
	eachPair(t, formats[:3], func(t *testing.T, from, to codec.Format) {
		source := record(t, voicetest.Tones(3, 32767, 433)).to(from, 0)
		for n, got := range source.to(to, 0).frames {
			var samples codec.Samples
			if codec.Expand(&samples, from, source.frames[n]); from != to && !bytes.Equal(got, codec.Compress(nil, to, &samples)) ||
				from == to && !bytes.Equal(got, source.frames[n]) {
				t.Errorf("frame %d differs", n)
			}
		}
	})
}

func TestTooMuchGainIsLimitedNotClipped(t *testing.T) {
	for _, format := range append([]codec.Format{codec.L16}, vocoders...) {
		source := record(t, voicetest.Vowel(20, 150, 4000)).to(format, 0)
		for _, to := range []codec.Format{codec.L16, format} {
			signal := between(source.to(to, 20).play(), 5, 19)
			if top := max(slices.Max(signal), -slices.Min(signal)); top >= math.MaxInt16 || voicetest.RMS(signal) < 5000 {
				t.Errorf("%s to %s: peak %v, RMS %.0f", format, to, top, voicetest.RMS(signal))
			}
		}
	}
}

func TestTailBringsOutTheLastSpeech(t *testing.T) {
	for _, format := range formats {
		signal := record(t, voicetest.Vowel(20, 150, 2000)).to(format, 0).play()
		var energy float64
		for _, s := range between(signal, 10, len(signal)/codec.FrameSamples) {
			energy += s * s
		}
		// The codec's delay moves up to one more frame into the part that is measured.
		frames := energy / math.Pow(voicetest.RMS(between(signal, 10, 19)), 2) / codec.FrameSamples
		if want := 10 + 0.2*float64(len(signal)/codec.FrameSamples-20); frames < want-0.1 || len(signal) > 21*codec.FrameSamples {
			t.Errorf("%s: %.2f frames of speech in %d samples", format, frames, len(signal))
		}
		if tail := openConverter(t, format, codec.L16, 0).Tail(); tail != 0 {
			t.Errorf("the %s decoder has tail %d", format, tail)
		}
	}
}

func TestSilenceStaysSilent(t *testing.T) {
	eachPair(t, formats, func(t *testing.T, from, to codec.Format) {
		s := stream{t, from, slices.Repeat([][]byte{from.Silence()}, 15)}
		if rms := voicetest.RMS(between(s.to(to, 0).play(), 5, 15)); rms > 10 {
			t.Errorf("RMS %.1f", rms)
		}
	})
}

func TestLossIsBridgedAndSpeechRecovers(t *testing.T) {
	vowel := voicetest.Vowel(40, 150, 2000)
	eachPair(t, append([]codec.Format{codec.L16, codec.Opus}, vocoders...), func(t *testing.T, from, to codec.Format) {
		s := record(t, vowel).to(from, 0)
		for missed := range 10 {
			s.frames[15+missed] = codec.Conceal(nil, from, s.frames[14], missed)
		}
		signal := s.to(to, 1).play()
		bridged, faded, after := voicetest.RMS(between(signal, 16, 17)), voicetest.RMS(between(signal, 23, 25)), voicetest.RMS(between(signal, 33, 39))
		if bridged < 700 || faded > 700 || after < 1500 || after > 3000 {
			t.Errorf("RMS %.0f early in the gap, %.0f late, and %.0f after it", bridged, faded, after)
		}
	})
}

func TestTonesCrossTheVocoders(t *testing.T) {
	const peak = 5000
	eachPair(t, vocoders, func(t *testing.T, from, to codec.Format) {
		for _, hz := range [][]float64{{1000}, {349}, {578.6}, {2175}, {1209, 697}, {1477, 941}} {
			signal := between(record(t, voicetest.Tones(22, peak, hz...)).to(from, 0).to(to, 0).play(), 12, 20)
			var share float64
			for _, want := range hz {
				got, size := voicetest.Strongest(signal, want)
				share += size * size / 2 / math.Pow(voicetest.RMS(signal), 2)
				if level := voicetest.Decibels(size, peak); math.Abs(got/want-1) > 0.02 || math.Abs(level) > 4 {
					t.Errorf("%v Hz came out at %.0f Hz and %+.1f dB", want, got, level)
				}
			}
			if share < 0.8 {
				t.Errorf("%v Hz are %.2f of the power", hz, share)
			}
		}
	})
}

func TestMetersAgreeAcrossFormats(t *testing.T) {
	measure := func(s stream) (mean codec.Sound) {
		meter := Software{}.Meter(s.format)
		for n, frame := range s.frames[:20] {
			if sound := meter.Measure(frame); n >= 10 {
				mean.Level, mean.Centroid = mean.Level+sound.Level/10, mean.Centroid+sound.Centroid/10
			}
		}
		return mean
	}
	if got := measure(record(t, voicetest.Tones(20, 32767, 1000))); math.Abs(float64(got.Level)+3) > 0.1 || math.Abs(float64(got.Centroid)-1000) > 10 {
		t.Errorf("a full-scale 1 kHz tone is %+v", got)
	}
	for _, format := range formats {
		for _, signal := range [][]float64{voicetest.Vowel(20, 100, 3000), voicetest.Vowel(20, 220, 300), voicetest.Noise(20, 500), voicetest.Tones(20, 3000, 1000)} {
			want, got := measure(record(t, signal)), measure(record(t, signal).to(format, 0))
			if math.Abs(float64(got.Level-want.Level)) > 3 || math.Abs(float64(got.Centroid/want.Centroid)-1) > 0.15 {
				t.Errorf("%s: got %+v, want %+v", format, got, want)
			}
		}
		if got := measure(stream{t, format, slices.Repeat([][]byte{format.Silence()}, 20)}); got.Level > -80 || got.Level < codec.MinLevel {
			t.Errorf("%s silence is %+v", format, got)
		}
	}
}

func TestConverterHoldsOneFrame(t *testing.T) {
	c, frame := openConverter(t, codec.PCMU, codec.PCMA, 0), codec.PCMU.Silence()
	_, early := c.Get()
	first, second := c.Put(frame), c.Put(frame)
	_, ready := c.Get()
	if _, again := c.Get(); early || !first || second || !ready || again {
		t.Errorf("Get %v, Put %v, Put %v, Get %v, Get %v", early, first, second, ready, again)
	}
}

func TestRefusals(t *testing.T) {
	for _, bad := range []struct {
		from, to codec.Format
		gain     codec.Gain
	}{{0, codec.L16, 0}, {codec.L16, 99, 0}, {codec.L16, codec.L16, 500}, {codec.L16, codec.IMBE, codec.Gain(math.NaN())}} {
		if _, err := (Software{}).Convert(bad.from, bad.to, bad.gain, nil); err == nil {
			t.Errorf("accepted %d to %d at %v dB", bad.from, bad.to, bad.gain)
		}
	}
}

func TestNoAllocation(t *testing.T) {
	signal := phrase()
	eachPair(t, formats, func(t *testing.T, from, to codec.Format) {
		frames := record(t, signal).to(from, 0).frames
		if from != codec.Opus { // the Opus library allocates to conceal a loss
			frames[20] = codec.Conceal(nil, from, frames[19], 0)
		}
		c, meter := openConverter(t, from, to, 3), Software{}.Meter(from)
		if n := heaptest.AllocsPerRun(10, func() {
			for _, frame := range frames {
				c.Put(frame)
				c.Get()
				meter.Measure(frame)
			}
		}); n != 0 {
			t.Errorf("%v allocations in %d frames", n, len(frames))
		}
	})
}

// FuzzConvert gives every converter and meter frames of any content and size.
func FuzzConvert(f *testing.F) {
	for i, format := range formats {
		f.Add(uint8(i), uint8(i+1), int8(30), uint16(format.FrameSize()), bytes.Repeat([]byte{0x08, 0x7F, 0xF3}, 200))
		f.Add(uint8(i), uint8(i), int8(-120), uint16(4), []byte("odd sizes"))
	}
	f.Fuzz(func(t *testing.T, from, to uint8, gain int8, size uint16, data []byte) {
		s := stream{t, formats[int(from)%len(formats)], slices.Collect(slices.Chunk(data, max(1, int(size))))}
		s.frames = s.frames[:min(len(s.frames), 20)]
		s.to(formats[int(to)%len(formats)], max(-maxGain, min(maxGain, codec.Gain(gain))))
		meter := Software{}.Meter(s.format)
		for _, frame := range s.frames {
			if m := meter.Measure(frame); !(m.Level >= codec.MinLevel && m.Level <= 0 && m.Centroid >= 0 && m.Centroid <= codec.SampleRate/2) {
				t.Fatalf("%x measures %+v", frame, m)
			}
		}
	})
}

func benchmarkPairs(b *testing.B, signal []float64) {
	for _, from := range formats {
		frames := record(b, signal).to(from, 0).frames
		for _, to := range formats {
			if from == to || from != codec.L16 && to != codec.L16 && (!isVocoder(from) || !isVocoder(to)) {
				continue
			}
			b.Run(from.String()+"-"+to.String(), func(b *testing.B) {
				c := openConverter(b, from, to, 0)
				for n := 0; b.Loop(); n++ {
					c.Put(frames[n%len(frames)])
					c.Get()
				}
			})
		}
		b.Run(from.String()+"-meter", func(b *testing.B) {
			meter := Software{}.Meter(from)
			for n := 0; b.Loop(); n++ {
				meter.Measure(frames[n%len(frames)])
			}
		})
	}
}

func BenchmarkFrame(b *testing.B) { benchmarkPairs(b, phrase()) }
